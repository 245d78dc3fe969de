"""Several methods and SNRs on one image."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cassimg.arrays import Floats
from cassimg.figures.labels import run_label
from cassimg.files import PathLike
from cassimg.images import Loading, open_picture
from cassimg.options import with_options
from cassimg.pipeline import simulate
from cassimg.progress import progress_bar
from cassimg.studies.grid import (
    DEFAULT_METHODS,
    Methods,
    Row,
    SharedOptions,
    Snrs,
    first_seed,
    make_grid,
)


class Cell(NamedTuple):
    """The trials of one method at one SNR."""

    trials: list[Row]
    """The keys of ``--json``, and ``trial``."""
    image: Floats
    """The reconstruction of the first trial."""

    @property
    def label(self) -> str:
        return run_label(self.trials[0])

    @property
    def snr(self) -> float | None:
        snr: float | None = self.trials[0]["snr_db"]
        return snr

    def mean(self, key: str) -> float:
        """Return the mean of a key over the trials."""
        return float(np.mean([trial[key] for trial in self.trials]))

    def deviation(self, key: str) -> float:
        """Return its sample standard deviation; NaN for one trial, or with an infinite value."""
        if len(self.trials) < 2 or not math.isfinite(self.mean(key)):
            return math.nan
        return float(np.std([trial[key] for trial in self.trials], ddof=1))


class Comparison(NamedTuple):
    """What `compare` found."""

    reference: Floats
    """The image as it was sensed."""
    cells: list[Cell]
    """One for each SNR and, within it, each method."""

    @property
    def rows(self) -> list[Row]:
        """Every trial, ready for ``pandas.DataFrame``."""
        return [trial for cell in self.cells for trial in cell.trials]


@with_options
def compare(
    image: PathLike | ArrayLike,
    *,
    method: Methods = DEFAULT_METHODS,
    snr: Snrs = None,
    trials: int = 1,
    sensing: SharedOptions,
    loading: Loading,
    progress: bool = False,
) -> Comparison:
    """Run each method at each SNR on one image.

    Parameters
    ----------
    method, snr
        One, a list, or a comma list in a string. ``"NAME+refine"`` refines that method alone.
    trials
        The repeats of each run. Trial t, counted from 0, has the seed ``seed + t``.
    image, progress
        As for `reconstruct`.

    Examples
    --------
    >>> cass, lasso = compare("sample:camera", method="cass,lasso", size=64, trials=2).cells
    >>> cass.mean("psnr_db") > lasso.mean("psnr_db")
    True
    """
    grid, seed = make_grid(method, snr, trials, sensing), first_seed(sensing.seed)
    picture = open_picture(image, loading=loading)
    for _, options in grid:
        options.fit(picture.pixels.size)

    cells: list[Cell] = []
    with progress_bar(len(grid) * trials, "comparing", show=progress, unit="run", delay=1) as step:
        for _, options in grid:
            for trial in range(trials):
                result = simulate(picture, replace(options, seed=seed + trial))
                if trial == 0:
                    cells.append(Cell([], np.asarray(result.image)))
                cells[-1].trials.append(result.to_dict() | {"trial": trial})
                step(1)
    return Comparison(picture.pixels, cells)
