"""An evaluation's folder: one run at a time, one set of settings, and nothing lost."""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

from cassimg.datasets import Dataset, Item
from cassimg.errors import ImageError, OutputError, note
from cassimg.files import PathLike, check_writable, make_folder, replacing
from cassimg.studies.findings import Evaluation
from cassimg.studies.outcomes import Scores
from cassimg.studies.plan import Plan
from cassimg.studies.store import layout, settings, tables
from cassimg.studies.store.journal import Journal
from cassimg.studies.task import Task


@contextmanager
def claim_folder(out: PathLike, plan: Plan, dataset: Dataset) -> Iterator["Folder"]:
    """Lock a folder for this run, or refuse it and leave it as it was."""
    from filelock import FileLock, Timeout

    path = make_folder(out)
    taken = [name for name in layout.OWN_FILES if os.path.lexists(path / name)]
    if taken and layout.SETTINGS not in taken:
        raise OutputError(
            f"{path / taken[0]} would be replaced, and {path} holds no evaluation to go on with; "
            "choose another --out"
        )
    if taken:
        settings.read_settings(path / layout.SETTINGS)
    for name in layout.OWN_FILES:
        check_writable(path / name)
    lock = FileLock(path / layout.LOCK)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise OutputError(
            f"another evaluation is running in {path}; let it end, or choose another --out"
        ) from None
    except (OSError, NotImplementedError) as error:
        raise OutputError(f"cannot lock {path} ({error}); choose another --out") from error
    try:
        yield Folder(path, plan, dataset)
    finally:
        lock.release()


class Folder:
    """A locked evaluation folder.

    Attributes
    ----------
    finished
        The scores that earlier runs left, for the dataset's files as they are now.
    settings, history
        As in settings.json.
    """

    def __init__(self, path: Path, plan: Plan, dataset: Dataset) -> None:
        self.path = path
        self.settings = settings.describe_plan(plan)
        self.history: list[settings.Settings] = []
        self.finished: dict[str, Scores] = {}
        self._journal = Journal(path / layout.JOURNAL)
        now = {"source": dataset.location, "versions": settings.current_versions()}
        # Without rows there is nothing to protect, so a first attempt can be corrected.
        if self._journal.images:
            self._check_settings()
            self._find_finished(dataset, plan)
            self._note_versions(now["versions"])
        if self.history[-1:] != [now]:
            self.history.append(now)
            settings.write_settings(path / layout.SETTINGS, self.settings, self.history)

    def keep(self, task: Task, scores: Scores) -> None:
        """Store an image's rows, so that no later run need repeat them."""
        self._journal.add_image(task.name, hashlib.sha256(task.data).hexdigest(), scores)

    def write_results(self, evaluation: Evaluation) -> None:
        """Write results.csv."""
        self._publish(
            layout.RESULTS, tables.write_table, tables.RESULT_COLUMNS, evaluation.iter_rows()
        )

    def write_tables(self, evaluation: Evaluation) -> None:
        """Write all the CSV files."""
        self.write_results(evaluation)
        for name, columns, rows in (
            (layout.SUMMARY, list(evaluation.summary[0]), evaluation.summary),
            (layout.SKIPPED, tables.SKIPPED_COLUMNS, evaluation.skipped),
            (layout.NOTES, tables.NOTE_COLUMNS, evaluation.notes),
        ):
            self._publish(name, tables.write_table, columns, rows)

    def write_report(self, page: str) -> None:
        """Write report.html."""
        self._publish(
            layout.REPORT, lambda file: file.write(page.encode(errors="backslashreplace"))
        )

    def _check_settings(self) -> None:
        stored, self.history = settings.read_settings(self.path / layout.SETTINGS)
        if differences := settings.find_differences(stored, self.settings):
            raise OutputError(
                f"{self.path} holds an evaluation with other settings ({'; '.join(differences)}); "
                "use those to go on with it, or choose another --out"
            )

    def _find_finished(self, dataset: Dataset, plan: Plan) -> None:
        known = self._journal.images
        for item in dataset.items:
            scores = known[item.name].get(_digest(item)) if item.name in known else None
            if scores and _is_whole(scores, plan):
                self.finished[item.name] = scores
        stale = len(known) - len(self.finished)
        sources = [entry["source"] for entry in self.history]
        if stale and not (self.finished and dataset.location in sources):
            raise OutputError(
                f"{self.path} holds an evaluation of other images ({stale} of its {len(known)} "
                f"are not in {dataset.title}, or differ); choose another --out"
            )
        if stale:
            note(
                f"{stale} of the {len(known)} images evaluated earlier changed or went; their old "
                f"rows stay in {layout.JOURNAL}, and are left out of the results"
            )

    def _note_versions(self, versions: Any) -> None:
        earlier = self.history[-1]["versions"] if self.history else versions
        if others := [
            f"{name} {was}" for name, was in earlier.items() if versions.get(name) != was
        ]:
            note(f"the rows already in {self.path} were made with {', '.join(others)}")

    def _publish(self, name: str, write: Callable[..., object], *contents: object) -> None:
        with replacing(self.path / name) as file:
            write(file, *contents)
            file.seek(0)
            self._set_aside_if_edited(self.path / name)
            self._journal.add_written(name, _file_digest(file))

    def _set_aside_if_edited(self, path: Path) -> None:
        if not path.exists():
            return
        with path.open("rb") as file:
            if (path.name, _file_digest(file)) in self._journal.written:
                return
        names = (layout.edited_name(path, number) for number in count(1))
        kept = path.rename(next(name for name in names if not os.path.lexists(name)))
        note(f"{path} was changed by another program, so that version is kept as {kept.name}")


def _is_whole(scores: Scores, plan: Plan) -> bool:
    found = [(run, row.get("trial")) for run, row in scores.rows()]
    wanted = {(run, trial) for run in plan.runs for trial in range(plan.trials)}
    return len(found) == len(wanted) and set(found) == wanted


def _digest(item: Item) -> str:
    try:
        return hashlib.sha256(item.read()).hexdigest()
    except ImageError:
        return ""


def _file_digest(file: BinaryIO) -> str:
    digest = hashlib.sha256()
    while block := file.read(1 << 20):
        digest.update(block)
    return digest.hexdigest()
