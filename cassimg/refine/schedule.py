"""The fitted constants of the image prior, round by round."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

from cassimg.arrays import Floats
from cassimg.refine.constants import read_constants
from cassimg.refine.denoiser import Shrinkage, patch_side

SCHEDULE_FILE = Path(__file__).with_name("schedule.json")


class Round(NamedTuple):
    """One pass of the denoiser, and the fit to the readings that follows it."""

    shrinkage: Shrinkage
    trust: Floats
    """Weights of the log-odds that a reading is better than the denoised coefficient."""
    momentum: float
    overshoot: float


@cache
def fitted_schedule() -> tuple[Round, ...]:
    """Return the rounds that ``tuning/fit_refine.py`` fitted."""
    return make_schedule(read_constants(SCHEDULE_FILE))


def make_schedule(constants: Mapping[str, Floats]) -> tuple[Round, ...]:
    """Combine the constants that all rounds share with those of each."""
    filters = constants["filters"] - constants["filters"].mean(axis=1, keepdims=True)
    rounds = []
    for index, offsets in enumerate(constants["mixing_offsets"]):
        mixing, unmixing = constants["mixing"].copy(), constants["unmixing"].copy()
        mixing[:, -1] += offsets
        unmixing[:, -1] += constants["unmixing_offsets"][index]
        slope, step, momentum, overshoot = (
            float(constants[name][index]) for name in ("slopes", "steps", "momenta", "overshoots")
        )
        shrinkage = Shrinkage(turned(filters, index), mixing, unmixing, slope, step)
        rounds.append(Round(shrinkage, constants["trust"][index], momentum, overshoot))
    return tuple(rounds)


def turned(filters: Floats, index: int) -> Floats:
    """Mirror the filters differently in each round, so that their blind spots do not add up."""
    side = patch_side(filters)
    down, across = ((1, 1), (-1, -1), (1, -1), (-1, 1))[index % 4]
    return filters.reshape(-1, side, side)[:, ::down, ::across].reshape(filters.shape).copy()
