"""Sharing the measurements and the energy among the rounds."""

from typing import NamedTuple

import numpy as np

from cassimg.arrays import Floats

# Tuned on MSRC.
_ROUNDS = 18
_GROWTH = 0.5
_DECAY = 1.1
_WORTH = 1.5
_FAINTEST = 0.3
_HORIZON = 64


class Plan(NamedTuple):
    """How to spend what is left."""

    rows: int
    """How many more coefficients are worth measuring."""
    affordable: int
    """How many the energy would pay for, were all as strong as the next should be."""


def round_size(done: int, to_come: int) -> int:
    """Return how many coefficients to measure next: a steady share, but few while few are known."""
    return max(1, min(round(_GROWTH * done), -(-(done + to_come) // _ROUNDS), to_come))


def no_fainter(plan: Plan, at_usual_energy: float) -> Plan:
    """Keep a plan from trailing off into ever fainter rows, which read little but noise.

    `at_usual_energy` is how many rows the energy left would pay for, at the mean so far.
    """
    most = max(1, round(at_usual_energy / _FAINTEST))
    return plan if plan.affordable <= most else Plan(most, most)


def plan_energy(snr: float, done: int, allowed: int) -> Plan:
    """Trade the number of measurements against their strength.

    Parameters
    ----------
    snr
        The variance of the next coefficients, over that of the noise at an even share of energy.
    done, allowed
        How many coefficients have been measured, and how many more may be.

    Notes
    -----
    A Gaussian coefficient of variance v, measured with energy e, keeps an error of
    ``1 / (1 / v + e)``. The total is least under water-filling: ``e = max(0, level - 1 / v)``. The
    variances to come are extrapolated by a power law in their rank, and the level is the one that
    spends the energy left. Planning anew in each round corrects the extrapolation.
    """
    ranks = done + allowed / _HORIZON * np.arange(_HORIZON)
    floors: Floats = (ranks / done) ** _DECAY / (_WORTH * snr)
    floors -= floors[0]
    levels = (_HORIZON + floors.cumsum()) / np.arange(1, _HORIZON + 1)
    steps = int(np.count_nonzero(levels > floors))
    rows = max(1, round(steps * allowed / _HORIZON))
    return Plan(rows, min(rows, max(1, round(allowed / levels[steps - 1]))))
