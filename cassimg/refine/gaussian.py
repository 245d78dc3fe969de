"""Estimates from readings through a Gaussian matrix, with few products by it."""

import math
from collections.abc import Sequence

import numpy as np

from cassimg.arrays import Floats
from cassimg.bases import Basis
from cassimg.progress import Advance
from cassimg.refine.evidence import typical_size, white_evidence
from cassimg.refine.natural import restore_image
from cassimg.refine.schedule import Round
from cassimg.refine.sums import conjugate_gradients
from cassimg.sensing import GaussianBatch, Terms

PASSES = 14
QUICK_ROUNDS = 2
_LEAST_SQUARES_STEPS = 16
_PROBE_SIZE = 0.1


def pass_messages(
    batch: GaussianBatch, basis: Basis, schedule: Sequence[Round], advance: Advance
) -> Floats:
    """Estimate an image by denoising approximate message passing [1]_.

    Notes
    -----
    With A scaled to unit columns, ``x + A' z`` is the image plus white noise of variance
    ``|z|**2 / m``, provided that the residual z carries the Onsager term ``z div / m``. The
    denoiser's divergence, div, is measured along a random probe. On very small problems the
    iteration may wander, so the pass with the least noise is the one that is finished.

    References
    ----------
    .. [1] Metzler, Maleki and Baraniuk, "From denoising to compressed sensing", 2016.
    """
    ensemble, m = batch.ensemble, len(batch.readings)
    gain = math.sqrt(ensemble.column_energy)
    probes = np.random.default_rng(0)
    estimate: Floats = np.zeros(basis.size)
    residual = readings = batch.readings / gain
    best, least_noise = estimate, math.inf

    def denoise(values: Floats, noise: float, unit: float, rounds: Sequence[Round]) -> Floats:
        return restore_image(white_evidence(basis, values, noise, unit), rounds)

    for _ in range(PASSES):
        noisy = estimate + ensemble.adjoint(residual) / gain
        noise, unit = math.sqrt(residual @ residual / m), typical_size(noisy)
        if noise < least_noise:
            best, least_noise = noisy, noise
        if not noise or not unit:
            break
        probe = probes.choice([-1.0, 1.0], basis.size)
        estimate = denoise(noisy, noise, unit, schedule[:QUICK_ROUNDS])
        nudged = denoise(noisy + _PROBE_SIZE * noise * probe, noise, unit, schedule[:QUICK_ROUNDS])
        divergence = probe @ (nudged - estimate) / (_PROBE_SIZE * noise)
        onsager = min(max(divergence / m, 0.0), 0.95)
        residual = readings - ensemble.apply(estimate) / gain + onsager * residual
        advance(1)
    return denoise(best, least_noise, typical_size(best) or 1.0, schedule)


def refit_support(batch: GaussianBatch, terms: Terms, n: int) -> Floats:
    """Undo a method's shrinkage by ridge regression on its terms.

    The ridge is the ratio of what the terms leave unexplained to their own mean square. It is next
    to nothing for a clearly sparse signal, and keeps wrongly chosen terms from fitting the noise.
    """
    ensemble, support = batch.ensemble, terms.indices[terms.values != 0]
    estimate = terms.dense(n)
    if not len(support):
        return estimate
    residual = batch.readings - ensemble.apply(estimate)
    ridge = np.mean(residual**2) / np.mean(estimate[support] ** 2)

    def normal_equations(values: Floats) -> Floats:
        readings = ensemble.apply(Terms(support, values).dense(n))
        return ensemble.adjoint(readings)[support] + float(ridge) * values

    estimate[support] += conjugate_gradients(
        normal_equations,
        ensemble.adjoint(residual)[support],
        ensemble.column_energy,
        _LEAST_SQUARES_STEPS,
    )
    return estimate
