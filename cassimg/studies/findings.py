"""What an evaluation returns."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from cassimg.studies.grid import Row
from cassimg.studies.outcomes import Failure, Scores
from cassimg.studies.plan import Plan
from cassimg.studies.statistics import ImageMeans

if TYPE_CHECKING:
    from cassimg.datasets import Dataset


class Evaluation:
    """What `evaluate` found. The tables are lists of dicts, ready for ``pandas.DataFrame``.

    An infinite value is ``inf``, and an undefined one is None.

    Attributes
    ----------
    title
        The name of the dataset.
    images
        How many images were evaluated.
    resumed
        How many of them an earlier run had finished.
    classes
        The classes in the dataset's order; "" stands for the images outside any.
    skipped
        The ``image``, ``class`` and ``reason`` of each file that could not be evaluated.
    notes
        The ``image``, ``class`` and ``note`` of whatever was noticed about the others.
    out
        The folder that was written, if any.
    """

    def __init__(
        self,
        dataset: "Dataset",
        plan: Plan,
        scores: dict[str, Scores],
        failures: dict[str, Failure],
        *,
        resumed: int,
        out: Path | None,
    ) -> None:
        files = [(item.name, item.category) for item in dataset.items]
        self._runs, self._trials = plan.runs, plan.trials
        self._scored = [(name, group, scores[name]) for name, group in files if name in scores]
        self.title, self.images, self.resumed, self.out = dataset.title, len(scores), resumed, out
        classes = list(dict.fromkeys(group for _, group in files))
        self.classes = classes if any(classes) else []
        self.skipped: list[Row] = [
            {"image": name, "class": group, "reason": failures[name].reason}
            for name, group in files
            if name in failures
        ]
        self.notes: list[Row] = [
            {"image": name, "class": group, "note": message}
            for name, group, found in self._scored
            for message in found.notes
        ]

    def __repr__(self) -> str:
        return f"<evaluation of {self.title}: {self.images} images, {len(self.skipped)} skipped>"

    def iter_rows(self) -> Iterator[Row]:
        """Yield the `rows` without holding them all in memory."""
        places = {run: place for place, run in enumerate(self._runs)}
        for name, group, scores in self._scored:
            # An earlier run may have listed the same methods and SNRs in another order.
            for _, row in sorted(scores.rows(), key=lambda pair: places[pair[0]]):
                yield {"image": name, "class": group} | row

    @cached_property
    def rows(self) -> list[Row]:
        """The lines of results.csv: one for each image, SNR, method and trial, in that order."""
        return list(self.iter_rows())

    @cached_property
    def summary(self) -> list[Row]:
        """The lines of summary.csv: for each SNR and method, overall and then for each class."""
        return self.image_means.summarise(self.classes, self.skipped)

    @property
    def overall(self) -> list[Row]:
        """The lines of `summary` that cover all images."""
        return [row for row in self.summary if row["scope"] == "overall"]

    @cached_property
    def differences(self) -> list[Row]:
        """Each method against each later one at each SNR, image by image, with 95% intervals."""
        return self.image_means.pair_methods()

    @cached_property
    def image_means(self) -> ImageMeans:
        """Each image's scores averaged over its trials, on which all statistics rest."""
        return ImageMeans(self.iter_rows(), self._runs, self._trials)
