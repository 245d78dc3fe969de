"""The estimate under a natural-image prior: denoise, agree with the readings, and repeat."""

import math
from typing import NamedTuple

import numpy as np

from cassimg.arrays import Floats
from cassimg.bases import Basis
from cassimg.decoders.low_rank import LowRankDenoiser
from cassimg.decoders.refine.agreement import LAST_DOUBT, Agreement
from cassimg.decoders.refine.coverage import describe
from cassimg.decoders.refine.evidence import Evidence, typical_size
from cassimg.decoders.refine.model import Model
from cassimg.decoders.refine.planes import analyze_planes, planes_of
from cassimg.decoders.refine.restorer import Restorer
from cassimg.progress import Advance

_PATCH_SHARE, _PATCH_SIGMA, _PATCH_NOISE = 0.3, 0.22, 0.3
_LARGE = 1 << 20
_BEYOND_FLOAT32 = 1e-10


class Effort(NamedTuple):
    """How often the network runs."""

    passes: int
    colour_passes: int
    """How many of them, the last ones, take in the colour differences too."""
    views: int
    """How many mirror images each pass averages."""
    patch_passes: int
    """How many passes, the last ones, also compare similar patches."""


QUICK = Effort(2, 2, 1, 0)
"""For a step of some other solver."""

_CHOSEN, _OTHER, _WHITE = Effort(7, 7, 1, 2), Effort(9, 9, 2, 3), Effort(3, 3, 4, 2)
_LARGE_CHOSEN, _LARGE_OTHER = Effort(2, 1, 1, 0), Effort(5, 5, 1, 0)


class Belief:
    """An estimate of an image, in the evidence's unit, that improves with each pass.

    Notes
    -----
    This is half-quadratic splitting with a denoiser in place of the prior [1]_. The denoiser is a
    network that remembers its last pass, and sees how the readings have pulled on its result.

    References
    ----------
    .. [1] Venkatakrishnan, Bouman and Wohlberg, "Plug-and-play priors for model based
       reconstruction", 2013.
    """

    def __init__(self, evidence: Evidence, model: Model, views: int = 1) -> None:
        self.basis = evidence.basis
        self.restorer = Restorer(model.restorer, self.basis, views)
        self._agreement = Agreement(evidence)
        self._coverage = describe(self._agreement)
        self.planes = planes_of(self._agreement.opening(), self.basis)
        self.pull = np.zeros_like(self.planes)

    @property
    def evidence(self) -> Evidence:
        return self._agreement.evidence

    def denoise(self, *, colour: bool = True) -> None:
        """Take out what looks like error; without `colour`, from the brightness alone."""
        planes = self.basis.channels if colour else 1
        self.planes = self.restorer(self.planes, self.pull, self._coverage, planes)

    def hear(self, evidence: Evidence) -> None:
        """Replace the evidence by more."""
        self.planes *= self.evidence.unit / evidence.unit
        del self._agreement, self._coverage
        self._agreement = Agreement(evidence)
        self._coverage = describe(self._agreement)

    def agree(self) -> None:
        """Move the estimate towards the readings."""
        denoised = self.planes
        agreed = self._agreement(analyze_planes(denoised, self.basis), self.restorer.forecast)
        self.planes = planes_of(agreed, self.basis)
        np.subtract(self.planes, denoised, out=self.pull)

    def conclude(self) -> Floats:
        """Agree a last time, more closely, and return the coefficients in the scene's units."""
        evidence, denoised = self.evidence, analyze_planes(self.planes, self.basis)
        self._agreement = Agreement(evidence, LAST_DOUBT)
        self._agreement.steps *= 3
        coefficients = self._agreement(denoised, self.restorer.forecast).astype(np.float64)
        exact = evidence.variances < _BEYOND_FLOAT32
        coefficients[evidence.indices[exact]] = evidence.values[exact]
        coefficients *= evidence.unit
        return coefficients


def is_large(basis: Basis) -> bool:
    """Whether an image has so many pixels that it takes the lighter path."""
    return basis.size > _LARGE * basis.channels


def choose_effort(evidence: Evidence) -> Effort:
    """Return how much work is worth its time."""
    basis, sums = evidence.basis, evidence.sums
    is_white = len(evidence.indices) == basis.size
    # Coefficients that were chosen one by one leave the least to infer.
    is_chosen = basis.level and not (sums and sums.all_at_home)
    if is_large(basis):
        return _LARGE_CHOSEN if is_chosen and not is_white else _LARGE_OTHER
    return _WHITE if is_white else _CHOSEN if is_chosen else _OTHER


def restore_image(
    evidence: Evidence, model: Model, effort: Effort, advance: Advance = lambda steps: None
) -> Floats:
    """Return all the coefficients, in the evidence's basis and the scene's own units."""
    belief = Belief(evidence, model, effort.views)
    by_patches = [LowRankDenoiser(np.ones(evidence.basis.plane_shape, bool)) for _ in belief.planes]
    sigma = math.hypot(_PATCH_SIGMA, _PATCH_NOISE * typical_size(np.sqrt(evidence.variances)))
    for left in range(effort.passes, 0, -1):
        before = belief.planes
        belief.denoise(colour=left <= effort.colour_passes)
        if left <= effort.patch_passes:
            for plane, old, low_rank in zip(belief.planes, before, by_patches, strict=True):
                plane += _PATCH_SHARE * (low_rank(old, sigma) - plane)
        del before
        if left > 1:
            belief.agree()
        advance(1)
    return belief.conclude()
