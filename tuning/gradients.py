"""The gradient of the refined image's error with respect to the constants of the image prior.

It is the chain rule, applied by hand to `restore_image` from the last round to the first. The
variances that share a sum among its members, and the brightness that guides the colour, are held
fixed.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cassimg.arrays import Floats
from cassimg.refine.context import describe
from cassimg.refine.denoiser import Denoiser, Shrinkage, Shrunk, patch_side, without
from cassimg.refine.evidence import Evidence
from cassimg.refine.fitting import SOLVER_STEPS, Fit
from cassimg.refine.natural import analyze_planes, planes_of
from cassimg.refine.schedule import make_schedule, turned


class Example(NamedTuple):
    """Readings, and the true coefficients in the same basis and unit."""

    evidence: Evidence
    truth: Floats
    judged_rounds: tuple[int, ...]
    """After how many rounds the error counts."""
    floor: float
    """A mean squared error below which nothing is gained."""


def loss_and_gradients(
    example: Example, constants: Mapping[str, Floats]
) -> tuple[float, dict[str, Floats]]:
    """Return the log of the mean squared error, and its gradient."""
    evidence, schedule = example.evidence, make_schedule(constants)
    basis, indices, context = evidence.basis, evidence.indices, describe(evidence)
    denoiser = Denoiser(context, patch_side(constants["filters"]))
    fit = Fit(evidence, context.log_noise)
    start = fit.opening()
    estimates, passes = [start], []
    for shrinkage, trust, momentum, overshoot in schedule:
        taped = _TapedPass(denoiser, planes_of(start, basis), shrinkage)
        denoised = start - analyze_planes(taped.errors, basis)
        estimate = fit(denoised, trust)
        start = estimate + momentum * (estimate - estimates[-1]) + overshoot * (estimate - denoised)
        estimates.append(estimate)
        passes.append((taped, denoised))

    gradients = {name: np.zeros_like(array) for name, array in constants.items()}
    by_start, from_next, loss = np.zeros_like(start), np.zeros_like(start), 0.0
    for index in reversed(range(len(schedule))):
        (taped, denoised), estimate = passes[index], estimates[index + 1]
        _, trust, momentum, overshoot = schedule[index]
        gradients["momenta"][index] = by_start @ (estimate - estimates[index])
        gradients["overshoots"][index] = by_start @ (estimate - denoised)
        by_estimate = from_next + (1 + momentum + overshoot) * by_start
        from_next = -momentum * by_start
        if index + 1 in example.judged_rounds:
            error = estimate - example.truth
            total = float(error @ error) + example.floor * len(error)
            by_estimate += 2 / total / len(example.judged_rounds) * error
            loss += np.log(total / len(error)) / len(example.judged_rounds)

        weights = fit.weights(trust)
        misfit = (evidence.values - denoised[indices]).astype(np.float32)
        if sums := evidence.sums:
            before_sums = denoised + evidence.spread(weights * misfit)
            doubts = fit.doubts(before_sums, weights)
            explained = sums.solve(sums.apply(doubts * by_estimate), doubts, SOLVER_STEPS)
            by_estimate -= sums.adjoint(explained)
        by_weight = by_estimate[indices] * misfit
        gradients["trust"][index] = fit.clues @ (by_weight * weights * (1 - weights))
        by_estimate[indices] *= 1 - weights
        by_denoised = by_estimate - overshoot * by_start
        by_planes = taped.backward(-planes_of(by_denoised, basis), gradients, index)
        by_start = by_denoised + analyze_planes(by_planes, basis)
    gradients["filters"] -= gradients["filters"].mean(axis=1, keepdims=True)
    return loss, gradients


class _TapedPass:
    """One pass of the denoiser that keeps what its gradient needs."""

    def __init__(self, denoiser: Denoiser, planes: Floats, shrinkage: Shrinkage) -> None:
        self._denoiser, self._shrinkage = denoiser, shrinkage
        self._run = slice(0, denoiser.count)
        padded = denoiser.pad(planes)
        errors = np.zeros_like(padded)
        self._tape: list[tuple[Floats, Shrunk, Floats]] = []
        for channel, plane in enumerate(padded):
            patches = denoiser.patches(plane, self._run)
            responses = self._unguided(shrinkage.filters @ patches, channel)
            shrunk = denoiser.shrink(responses, channel, self._run, shrinkage)
            removed = shrunk.shares * responses
            denoiser.add_patches(errors[channel], shrinkage.filters.T @ removed)
            self._tape.append((patches, shrunk, removed))
        self._unit_errors = denoiser.crop(errors) / denoiser.side**2
        self.errors = shrinkage.step * self._unit_errors

    def backward(self, by_errors: Floats, gradients: dict[str, Floats], index: int) -> Floats:
        """Add to `gradients`, and return the gradient with respect to the planes."""
        denoiser, shrinkage = self._denoiser, self._shrinkage
        gradients["steps"][index] = np.sum(by_errors * self._unit_errors)
        sources = denoiser.pad(np.arange(by_errors[0].size).reshape(1, *by_errors.shape[1:]))[0]
        by_padded = np.zeros((len(by_errors), len(sources)), np.float32)
        denoiser.crop(by_padded)[...] = by_errors * (shrinkage.step / denoiser.side**2)
        by_planes = np.empty_like(by_errors)
        for channel, (patches, shrunk, removed) in enumerate(self._tape):
            responses, inputs, patterns, shares = shrunk
            by_patches = denoiser.patches(by_padded[channel], self._run)
            by_removed = shrinkage.filters @ by_patches
            by_odds = 2 - shares
            by_odds *= removed
            by_odds *= by_removed
            by_patterns = shrinkage.unmixing.T @ by_odds
            by_patterns *= patterns > 0
            by_patterns[-1] = 0
            by_responses = (2 * shrinkage.mixing.T[: len(responses)]) @ by_patterns
            by_responses -= 2 * shrinkage.slope * by_odds
            by_responses *= responses
            by_responses /= 1 + np.square(responses)
            by_removed *= shares
            by_responses = self._unguided(by_responses + by_removed, channel)

            by_filters = removed @ by_patches.T + by_responses @ patches.T
            by_mixing, by_unmixing = by_patterns @ inputs.T, by_odds @ patterns.T
            gradients["filters"] += turned(by_filters, index)
            gradients["mixing"] += by_mixing
            gradients["mixing_offsets"][index] += by_mixing[:, -1]
            gradients["unmixing"] += by_unmixing
            gradients["unmixing_offsets"][index] += by_unmixing[:, -1].sum()
            gradients["slopes"][index] -= np.vdot(by_odds, inputs[: len(responses)])

            by_plane = np.zeros(len(sources), np.float32)
            denoiser.add_patches(by_plane, shrinkage.filters.T @ by_responses)
            by_planes[channel].flat = np.bincount(sources, by_plane)
        return by_planes

    def _unguided(self, responses: Floats, channel: int) -> Floats:
        """Apply `without`, which is its own adjoint, in a colour-difference plane."""
        return without(responses, self._tape[0][1].responses) if channel else responses
