"""Means, standard errors and paired differences. The unit is the image, not the trial."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import combinations

import numpy as np

from cassimg.arrays import Floats
from cassimg.studies.grid import Row, Run

_WITH_ERRORS = ("psnr_db", "psnr_clipped_db", "best_k_psnr_db", "ssim", "set_difference")
_SCORES = (*_WITH_ERRORS, "measurements", "seconds")
_PAIRED = ("psnr_db", "ssim", "set_difference")
_CONFIDENCE = 0.95


class ImageMeans:
    """Each image's scores in each run, averaged over the trials. NaN stands for undefined.

    Attributes
    ----------
    names
        The images.
    scores
        For each score, an array of shape (images, runs).
    """

    def __init__(self, rows: Iterable[Row], runs: list[Run], trials: int) -> None:
        self.runs, self._trials = runs, trials
        self.names: list[str] = []
        self._members: dict[str, list[int]] = defaultdict(list)
        values = array("d")
        for number, row in enumerate(rows):
            if number % (len(runs) * trials) == 0:
                self._members[row["class"]].append(len(self.names))
                self.names.append(row["image"])
            values.extend(math.nan if row[score] is None else row[score] for score in _SCORES)
        with np.errstate(invalid="ignore"):
            means = np.reshape(values, (-1, len(runs), trials, len(_SCORES))).mean(axis=2)
        self.scores: dict[str, Floats] = dict(zip(_SCORES, np.moveaxis(means, 2, 0), strict=True))

    def summarise(self, classes: list[str], skipped: list[Row]) -> list[Row]:
        """Return a line for each run over all images, and then for each class."""
        skips = Counter(row["class"] for row in skipped)
        groups = [("overall", "all", list(range(len(self.names))), len(skipped))]
        groups += [("class", name, self._members[name], skips[name]) for name in classes]
        return [
            {"scope": scope, "class": name, **run._asdict()}
            | {"images": len(members), "skipped": skip_count, "trials": self._trials}
            | _describe({score: table[members, place] for score, table in self.scores.items()})
            for scope, name, members, skip_count in groups
            for place, run in enumerate(self.runs)
        ]

    def pair_methods(self) -> list[Row]:
        """Return, for each score and two methods at one SNR, the first minus the second."""
        return [
            {"score": score, "snr_db": first.snr_db, "first": first.label, "second": second.label}
            | _pair(self.scores[score][:, i], self.scores[score][:, j])
            for score in _PAIRED
            for (i, first), (j, second) in combinations(enumerate(self.runs), 2)
            if first.snr_db == second.snr_db
        ]


def mean_and_error(values: Floats) -> tuple[float | None, float | None]:
    """Return the mean of the defined values and its standard error, where they exist.

    >>> mean_and_error(np.array([1.0, 3.0, np.nan])), mean_and_error(np.array([1.0, np.inf]))
    ((2.0, 1.0), (inf, None))
    """
    values = _defined(values)
    with np.errstate(invalid="ignore"):
        mean = float(values.mean()) if len(values) else math.nan
    if len(values) < 2 or not math.isfinite(mean):
        return (None if math.isnan(mean) else mean), None
    return mean, float(values.std(ddof=1)) / math.sqrt(len(values))


def _describe(scores: dict[str, Floats]) -> Row:
    line: Row = {}
    for score, values in scores.items():
        line[score], error = mean_and_error(values)
        if score in _WITH_ERRORS:
            line[f"{score}_se"] = error
    psnr = _defined(scores["psnr_db"])
    return line | {
        "psnr_db_median": float(np.median(psnr)) if len(psnr) else None,
        "exact_images": int(np.isposinf(psnr).sum()),
        "ssim_images": len(_defined(scores["ssim"])),
    }


def _pair(first: Floats, second: Floats) -> Row:
    """Give Student's interval over the images on which both scores are finite."""
    from scipy.special import stdtrit

    finite = np.isfinite(first) & np.isfinite(second)
    count = int(finite.sum())
    mean, error = mean_and_error(first[finite] - second[finite])
    low = high = None
    if mean is not None and error is not None:
        reach = float(stdtrit(count - 1, (1 + _CONFIDENCE) / 2)) * error
        low, high = mean - reach, mean + reach
    return {
        "difference": mean,
        "low": low,
        "high": high,
        "images": count,
        "first_higher": int((first > second).sum()),
        "second_higher": int((first < second).sum()),
    }


def _defined(values: Floats) -> Floats:
    return values[~np.isnan(values)]
