"""Which of a folder's runs stand beside those that are asked for, and which give way to them."""

from collections.abc import Iterable, Iterator

from cassimg.figures.labels import listed
from cassimg.studies.fingerprint import Fingerprint, changed_parts
from cassimg.studies.grid import Run


def in_force(stored: list[Run], asked: list[Run]) -> list[Run]:
    """Return the runs of the results, by condition and then by method.

    They have the order that was asked for, unless the folder has further runs.
    """
    kept = [old for old in stored if not any(new.replaces(old) for new in asked)]
    runs = list(dict.fromkeys(asked if set(kept) <= set(asked) else kept + asked))
    conditions = list(dict.fromkeys(run.condition for run in runs))
    labels = list(dict.fromkeys(run.label for run in runs))
    return sorted(runs, key=lambda run: (conditions.index(run.condition), labels.index(run.label)))


def explain_changes(
    stored: Iterable[Run], asked: list[Run], fingerprints: dict[str, Fingerprint]
) -> Iterator[str]:
    """Say, for each stored method that gives way, what has changed."""
    reasons = {}
    for old, new in ((old, new) for old in stored for new in asked if new.replaces(old)):
        parts = ["its fitted constants"] * (
            old.constants != new.constants and old.label == new.label
        )
        for name, code in (("method", "method_code"), ("decoder", "decoder_code")):
            then, now = getattr(old, code), getattr(new, code)
            if getattr(old, name) == getattr(new, name) and then != now:
                parts += changed_parts(fingerprints.get(then, {}), fingerprints.get(now, {"": ""}))
        reasons[old.label] = listed(list(dict.fromkeys(parts)) or ["its decoder"])
    return (f"{label} ({reason})" for label, reason in reasons.items())
