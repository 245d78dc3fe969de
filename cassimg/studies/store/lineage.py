"""Which of a folder's runs stand beside those that are asked for, and which give way to them."""

from cassimg.figures.labels import listed
from cassimg.studies.fingerprint import Fingerprint, changed_parts
from cassimg.studies.grid import Run


def in_force(stored: list[Run], asked: list[Run]) -> list[Run]:
    """Return the runs of the results, by condition and then by method.

    They have the order that was asked for, unless the folder has further runs.
    """
    kept = [old for old in stored if not _changes(old, asked, {})]
    runs = list(dict.fromkeys(asked if set(kept) <= set(asked) else kept + asked))
    conditions = list(dict.fromkeys(run.condition for run in runs))
    labels = list(dict.fromkeys(run.label for run in runs))
    return sorted(runs, key=lambda run: (conditions.index(run.condition), labels.index(run.label)))


def explain_changes(
    stored: list[Run], asked: list[Run], fingerprints: dict[str, Fingerprint]
) -> list[str]:
    """Say, for each stored method that gives way, what has changed."""
    changes = {old.label: _changes(old, asked, fingerprints) for old in stored}
    return [f"{label} ({listed(parts)})" for label, parts in changes.items() if parts]


def _changes(old: Run, asked: list[Run], fingerprints: dict[str, Fingerprint]) -> list[str]:
    """Name the parts of a run that now go by the same name, and are not as they were."""
    parts = []
    meanings = [_meanings(run) for run in {run.label: run for run in asked}.values()]
    for name, (what, then) in _meanings(old).items():
        now = [found[name][1] for found in meanings if name in found]
        if now and then not in now:
            before, after = fingerprints.get(then), fingerprints.get(now[0])
            parts += changed_parts(before, after) if before and after else [what]
    return list(dict.fromkeys(parts))


def _meanings(run: Run) -> dict[str, tuple[str, str]]:
    """Give, for each name in a run, what a note calls that part, and a digest of what it was."""
    meanings = {
        f"method {run.method}": ("its code", run.method_code),
        f"method of {run.label}": ("its code", run.method_code),
        f"decoder of {run.label}": ("its decoder", run.decoder_code or run.decoder),
        f"constants of {run.label}": ("its fitted constants", run.constants),
    }
    if run.label != run.method:  # A label of the user's keeps two versions of a denoiser apart.
        meanings[f"decoder {run.decoder}"] = "its decoder", run.decoder_code
    return meanings
