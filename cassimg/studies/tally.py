"""Taking a dataset through a back end, and into a folder."""

import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress

from cassimg.datasets import Dataset, Item, open_dataset
from cassimg.datasets.items import has_image_suffix
from cassimg.errors import DatasetError, ImageError, OutputError, note
from cassimg.files import PathLike
from cassimg.progress import Advance, progress_bar
from cassimg.studies.findings import Evaluation
from cassimg.studies.outcomes import Failure, Outcome, Scores
from cassimg.studies.plan import Plan
from cassimg.studies.store import layout
from cassimg.studies.store.folder import Folder, claim_folder
from cassimg.studies.task import Task
from cassimg.studies.workers.backends import Backend
from cassimg.studies.workers.feed import Runner

_MOST_NOTES = 10
_LEAST_SECONDS_BETWEEN_TABLES = 1.0
_SHARE_OF_TIME_FOR_TABLES = 0.01


def run_evaluation(
    source: PathLike, out: PathLike | None, plan: Plan, backend: Backend, *, progress: bool
) -> Evaluation:
    """Evaluate whatever `out` does not hold yet, and write the tables and the report there."""
    with ExitStack() as stack:
        dataset = stack.enter_context(open_dataset(source, exclude=layout.excluding_results(out)))
        folder = None if out is None else stack.enter_context(claim_folder(out, plan, dataset))
        runner = stack.enter_context(backend())
        tally = _Tally(dataset, plan, folder)
        try:
            tally.complete(runner, progress)
        except BaseException:
            tally.show_rows_so_far()
            raise
        evaluation = tally.evaluation()
        if folder:
            folder.write_tables(evaluation)
        if not evaluation.images:
            raise _nothing_evaluated(evaluation)
        if folder:
            from cassimg.studies.report import make_examples, render_report

            examples = make_examples(evaluation, dataset, runner)
            folder.write_report(
                render_report(evaluation, examples, folder.settings, folder.history)
            )
        return evaluation


class _Tally:
    """The outcomes so far."""

    def __init__(self, dataset: Dataset, plan: Plan, folder: Folder | None) -> None:
        self._dataset, self._plan, self._folder = dataset, plan, folder
        self._scores = dict(folder.finished) if folder else {}
        self._failures: dict[str, Failure] = {}
        self._resumed = len(self._scores)
        self._notes = 0
        self._table_due = 0.0

    def complete(self, runner: Runner, progress: bool) -> None:
        """Evaluate every file that has no scores. Those that failed before get another try."""
        items = [item for item in self._dataset.items if item.name not in self._scores]
        label = f"resuming after {self._resumed}" if self._resumed else "evaluating"
        with progress_bar(len(items), label, show=progress and bool(items), unit="image") as step:
            for task, outcome in runner(self._read(items, step)):
                if self._folder and isinstance(outcome, Scores):
                    self._folder.keep(task, outcome)
                self._add(task.name, outcome)
                step(1)
                if time.monotonic() > self._table_due:
                    self.show_rows_so_far()

    def show_rows_so_far(self) -> None:
        """Bring results.csv up to date, which is done less often as it grows."""
        if not self._folder or len(self._scores) == self._resumed:
            return
        started = time.monotonic()
        with suppress(OutputError):  # A spreadsheet may hold it open; the journal has the rows.
            self._folder.write_results(self.evaluation())
        pause = (time.monotonic() - started) / _SHARE_OF_TIME_FOR_TABLES
        self._table_due = time.monotonic() + max(pause, _LEAST_SECONDS_BETWEEN_TABLES)

    def evaluation(self) -> Evaluation:
        out = self._folder.path if self._folder else None
        return Evaluation(
            self._dataset, self._plan, self._scores, self._failures, resumed=self._resumed, out=out
        )

    def _read(self, items: Iterable[Item], step: Advance) -> Iterator[Task]:
        for item in items:
            try:
                yield Task(item.name, item.read())
            except ImageError as error:
                self._add(item.name, Failure(str(error)))
                step(1)

    def _add(self, name: str, outcome: Outcome) -> None:
        if isinstance(outcome, Failure):
            self._failures[name] = outcome
            self._tell(f"skipped {name}: {outcome.reason}")
        else:
            self._scores[name] = outcome
            for message in outcome.notes:
                self._tell(f"{name}: {message}")

    def _tell(self, message: str) -> None:
        self._notes += 1
        if self._notes <= _MOST_NOTES:
            note(message)
        elif self._notes == _MOST_NOTES + 1:
            places = (
                f"{layout.SKIPPED} and {layout.NOTES}" if self._folder else ".skipped and .notes"
            )
            note(f"there are more notes on single files; {places} will list them all")


def _nothing_evaluated(evaluation: Evaluation) -> DatasetError:
    skipped = evaluation.skipped
    telling = next((row for row in skipped if has_image_suffix(row["image"])), skipped[0])
    return DatasetError(
        f"no file of {evaluation.title} could be evaluated, out of {len(skipped)}; "
        f"{telling['image']}: {telling['reason']}"
    )
