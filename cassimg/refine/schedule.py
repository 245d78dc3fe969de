"""The fitted constants of the image prior, round by round."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

from cassimg.arrays import Floats
from cassimg.refine.constants import read_constants
from cassimg.refine.denoiser import Shrinkage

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
    return tuple(
        Round(
            Shrinkage(
                turned(filters, index),
                constants["mixing"],
                constants["coverage_mixing"],
                constants["trait_mixing"],
                constants["mixing_offsets"][index],
                constants["unmixing"],
                constants["filter_offsets"] + constants["round_offsets"][index],
                float(constants["slopes"][index]),
                float(constants["steps"][index]),
            ),
            constants["trust"][index],
            float(constants["momenta"][index]),
            float(constants["overshoots"][index]),
        )
        for index in range(len(constants["steps"]))
    )


def turned(filters: Floats, index: int) -> Floats:
    """Mirror the filters differently in each round, so that their blind spots do not add up."""
    side = round(filters.shape[1] ** 0.5)
    down, across = ((1, 1), (-1, -1), (1, -1), (-1, 1))[index % 4]
    return filters.reshape(-1, side, side)[:, ::down, ::across].reshape(filters.shape).copy()
