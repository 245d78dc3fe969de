"""The estimate under a natural-image prior: denoise, fit to the readings, and repeat."""

from collections.abc import Sequence

import numpy as np

from cassimg.arrays import Floats
from cassimg.decoders.refine.context import describe
from cassimg.decoders.refine.denoiser import Denoiser
from cassimg.decoders.refine.evidence import Evidence
from cassimg.decoders.refine.fitting import Fit
from cassimg.decoders.refine.planes import analyze_planes, planes_of
from cassimg.decoders.refine.schedule import Round
from cassimg.progress import Advance


def restore_image(
    evidence: Evidence, schedule: Sequence[Round], advance: Advance = lambda steps: None
) -> Floats:
    """Return all the coefficients, in the evidence's basis and the scene's own units.

    Notes
    -----
    This is half-quadratic splitting with a denoiser in place of the prior [1]_. Each round starts
    a little beyond the last estimate, along its last move and along the pull of the readings,
    which does the work of several plain rounds.

    References
    ----------
    .. [1] Venkatakrishnan, Bouman and Wohlberg, "Plug-and-play priors for model based
       reconstruction", 2013.
    """
    basis, context = evidence.basis, describe(evidence)
    denoiser, fit = Denoiser(context, basis.plane_shape), Fit(evidence)
    estimate = start = fit.opening()
    for shrinkage, moves, trust in schedule:
        step, momentum, overshoot = moves @ context.traits[0]
        errors = denoiser(planes_of(start, basis), shrinkage)
        denoised = start - step * analyze_planes(errors, basis)
        previous, estimate = estimate, fit(denoised, trust @ context.traits[0])
        start = estimate + momentum * (estimate - previous) + overshoot * (estimate - denoised)
        advance(1)
    coefficients = estimate.astype(np.float64)
    beyond_float32 = evidence.variances < 1e-10
    coefficients[evidence.indices[beyond_float32]] = evidence.values[beyond_float32]
    coefficients *= evidence.unit
    return coefficients
