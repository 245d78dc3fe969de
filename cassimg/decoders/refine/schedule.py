"""The fitted constants of the image prior, round by round."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

from cassimg.arrays import Floats
from cassimg.decoders.refine.constants import read_constants
from cassimg.decoders.refine.denoiser import Shrinkage

SCHEDULE_FILE = Path(__file__).with_name("schedule.npz")
BANKED = ("analysis", "first_layer", "second_layer", "gate", "synthesis")
"""The constants of which there are two sets, one for the even rounds and one for the odd."""


class Round(NamedTuple):
    """One pass of the denoiser, and the fit to the readings that follows it."""

    shrinkage: Shrinkage
    moves: Floats
    """Turns the traits into the denoiser's step, the momentum and the overshoot."""
    trust: Floats
    """Turns the traits into the weights of `Fit`'s clues."""


@cache
def fitted_schedule() -> tuple[Round, ...]:
    """Return the rounds that ``tuning/fit_refine.py`` fitted."""
    return make_schedule(read_constants(SCHEDULE_FILE))


def make_schedule(constants: Mapping[str, Floats]) -> tuple[Round, ...]:
    """Combine the constants that the rounds share with those of each."""
    rounds = []
    for index, slope in enumerate(constants["slopes"]):
        analysis, *layers = (constants[name][index % 2] for name in BANKED)
        first_layer, second_layer, gate, synthesis = layers
        shrinkage = Shrinkage(
            staggered=bool(index % 2),
            analysis=analysis - analysis.mean(axis=1, keepdims=True),
            first_layer=first_layer,
            second_layer=second_layer,
            gate=gate,
            synthesis=synthesis,
            trait_layer=constants["trait_layers"][index],
            slope=float(slope),
        )
        rounds.append(Round(shrinkage, constants["moves"][index], constants["trust"][index]))
    return tuple(rounds)
