"""Sharing the measurements and the energy among the rounds."""

import numpy as np

from cassimg.arrays import Floats
from cassimg.sensing import Budget

ROUNDS = 24
_GROWTH = 0.4
_DECAY = 1.3
_WORTH = 1.0
_HORIZON = 64


def round_size(done: int, planned: int) -> int:
    """Return how many coefficients to measure next: a steady share, but few while few are known."""
    return max(1, min(round(_GROWTH * done), -(-planned // ROUNDS)))


def plan_energy(variance: float, done: int, left: Budget) -> tuple[float, int]:
    """Return the energy for each of the next rows, and how many more rows are worth measuring.

    Parameters
    ----------
    variance
        That of the next coefficients, over that of the noise in a row of unit energy.
    done
        How many coefficients have been measured.

    Notes
    -----
    A Gaussian coefficient of variance v, measured with energy e, keeps an error of
    ``1 / (1 / v + e)``. The total is least under water-filling: ``e = max(0, level - 1 / v)``. The
    variances to come are extrapolated by a power law in their rank, and the level is the one that
    spends the energy left. Planning anew in each round corrects the extrapolation.
    """
    rows_per_step = left.measurements / _HORIZON
    ranks = done + rows_per_step * np.arange(_HORIZON)
    floors: Floats = (ranks / done) ** _DECAY / (_WORTH * variance)
    floors -= floors[0]
    levels = (left.energy / rows_per_step + floors.cumsum()) / np.arange(1, _HORIZON + 1)
    steps = int(np.count_nonzero(levels > floors))
    return float(levels[steps - 1]), max(1, round(steps * rows_per_step))
