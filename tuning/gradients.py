"""The gradient of the refined image's error with respect to the constants of the image prior.

It is the chain rule, applied to `restore_image` from the last round to the first. The variances
that share a sum among its members, and the brightness that guides the colour, are held fixed.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cassimg.arrays import Floats
from cassimg.decoders.refine.context import Context, describe
from cassimg.decoders.refine.denoiser import NOTES, Denoiser, Judgement, Shrinkage, without
from cassimg.decoders.refine.evidence import Evidence
from cassimg.decoders.refine.fitting import SOLVER_STEPS, Fit
from cassimg.decoders.refine.planes import analyze_planes, planes_of
from cassimg.decoders.refine.schedule import make_schedule


class Example:
    """Readings, the true coefficients in the same basis and unit, and what no constant changes."""

    def __init__(
        self, evidence: Evidence, truth: Floats, judged_rounds: tuple[int, ...], floor: float
    ) -> None:
        self.context, self.fit, self.truth = describe(evidence), Fit(evidence), truth
        self.opening = self.fit.opening()
        self.judged_rounds = judged_rounds
        """After how many rounds the error counts."""
        self.floor = floor
        """A mean squared error below which nothing is gained."""


def loss_and_gradients(
    example: Example, constants: Mapping[str, Floats]
) -> tuple[float, dict[str, Floats]]:
    """Return the log of the mean squared error, and its gradient."""
    fit, context, schedule = example.fit, example.context, make_schedule(constants)
    basis, traits = fit.evidence.basis, context.traits[0]
    denoiser = Denoiser(context, basis.plane_shape)
    start = example.opening
    estimates, passes = [start], []
    for shrinkage, moves, trust in schedule:
        step, momentum, overshoot = moves @ traits
        taped = _TapedPass(denoiser, context, planes_of(start, basis), shrinkage)
        errors = analyze_planes(taped.errors, basis)
        denoised = start - step * errors
        estimate = fit(denoised, trust @ traits)
        start = estimate + momentum * (estimate - estimates[-1]) + overshoot * (estimate - denoised)
        estimates.append(estimate)
        passes.append((taped, errors, denoised))

    gradients = {name: np.zeros_like(array) for name, array in constants.items()}
    by_start, from_next, loss = np.zeros_like(start), np.zeros_like(start), 0.0
    by_notes: Floats = np.zeros_like(denoiser.notes)
    for index in reversed(range(len(schedule))):
        (taped, errors, denoised), estimate = passes[index], estimates[index + 1]
        step, momentum, overshoot = schedule[index].moves @ traits
        by_estimate = from_next + (1 + momentum + overshoot) * by_start
        from_next = -momentum * by_start
        if index + 1 in example.judged_rounds:
            error = estimate - example.truth
            total = float(error @ error) + example.floor * len(error)
            by_estimate += 2 / total / len(example.judged_rounds) * error
            loss += np.log(total / len(error)) / len(example.judged_rounds)
        by_trust = _back_through_fit(fit, denoised, schedule[index].trust @ traits, by_estimate)
        by_denoised = by_estimate - overshoot * by_start
        by_moves = [
            -by_denoised @ errors,
            by_start @ (estimate - estimates[index]),
            by_start @ (estimate - denoised),
        ]
        gradients["moves"][index] = np.outer(by_moves, traits)
        gradients["trust"][index] = np.outer(by_trust, traits)
        by_errors = planes_of(-step * by_denoised, basis)
        by_planes, by_notes = taped.backward(by_errors, by_notes, gradients, index)
        by_start = by_denoised + analyze_planes(by_planes, basis)
    gradients["analysis"] -= gradients["analysis"].mean(axis=-1, keepdims=True)
    return loss, gradients


def _back_through_fit(fit: Fit, denoised: Floats, trust: Floats, gradient: Floats) -> Floats:
    """Turn the gradient at the fit's output into that at its input, and return that of `trust`."""
    evidence, weights = fit.evidence, fit.weights(trust)
    misfit = (evidence.values - denoised[evidence.indices]).astype(np.float32)
    if sums := evidence.sums:
        doubts = fit.doubts(denoised + evidence.spread(weights * misfit), weights)
        gradient -= sums.adjoint(sums.solve(sums.apply(doubts * gradient), doubts, SOLVER_STEPS))
    by_trust: Floats = fit.clues @ (gradient[evidence.indices] * misfit * weights * (1 - weights))
    gradient[evidence.indices] *= 1 - weights
    return by_trust


class _Tape(NamedTuple):
    patches: Floats
    responses: Floats
    judgement: Judgement
    removed: Floats


class _TapedPass:
    """One pass of the denoiser that keeps what its gradient needs."""

    def __init__(
        self, denoiser: Denoiser, context: Context, planes: Floats, shrinkage: Shrinkage
    ) -> None:
        self._grid, self._traits, self._shrinkage = denoiser.grid, context.traits, shrinkage
        self._run = slice(0, self._grid.count)
        self._own_notes = denoiser.own_notes(self._run)
        phases = self._grid.split(planes, shrinkage.staggered)
        errors, notes = np.zeros_like(phases), np.zeros_like(denoiser.notes)
        self._tapes: list[_Tape] = []
        for channel, plane in enumerate(phases):
            patches = self._grid.cut(plane, self._run)
            responses = self._unguided(shrinkage.analysis @ patches, channel)
            judgement = denoiser.judge(responses, channel, self._run, shrinkage)
            notes[channel, :, self._own_notes] = judgement.second[:NOTES]
            removed = judgement.shares * responses
            self._grid.add(errors[channel], shrinkage.synthesis @ removed)
            self._tapes.append(_Tape(patches, responses, judgement, removed))
        denoiser.notes = notes
        self.errors = self._grid.join(errors, shrinkage.staggered)

    def backward(
        self, by_errors: Floats, by_notes: Floats, gradients: dict[str, Floats], index: int
    ) -> tuple[Floats, Floats]:
        """Add to `gradients`, and return those of the planes and of the notes that were read."""
        grid, shrinkage, bank = self._grid, self._shrinkage, index % 2
        pixels = np.arange(by_errors[0].size, dtype=np.float32).reshape(1, *by_errors.shape[1:])
        sources = grid.split(pixels, shrinkage.staggered).astype(np.intp).ravel()
        places = np.arange(len(sources), dtype=np.float32).reshape(1, 4, -1)
        inside = grid.join(places, shrinkage.staggered).astype(np.intp)[0]
        by_planes, by_read_notes = np.empty_like(by_errors), np.zeros_like(by_notes)
        for channel, (patches, responses, judgement, removed) in enumerate(self._tapes):
            inputs, first, second, shares = judgement
            by_phases = np.zeros(len(sources), np.float32)
            by_phases[inside] = by_errors[channel]
            by_patches = grid.cut(by_phases.reshape(4, -1), self._run)
            by_removed = shrinkage.synthesis.T @ by_patches
            by_odds = 2 - shares
            by_odds *= removed
            by_odds *= by_removed
            by_second = shrinkage.gate.T @ by_odds
            by_second[:NOTES] += by_notes[channel, :, self._own_notes]
            by_first = shrinkage.second_layer.T @ back_through_rectify(by_second, second)
            row = len(responses)
            read = shrinkage.first_layer[:, : row + 4 * NOTES]
            by_inputs = read.T @ back_through_rectify(by_first, first)
            for neighbours in grid.neighbours(self._run, shrinkage.staggered):
                by_read_notes[channel, :, neighbours] += by_inputs[row : (row := row + NOTES)]

            gradients["synthesis"][bank] += by_patches @ removed.T
            gradients["gate"][bank] += by_odds @ second.T
            gradients["second_layer"][bank] += by_second @ first.T
            gradients["first_layer"][bank] += by_first @ inputs.T
            gradients["trait_layers"][index] += np.outer(by_first.sum(1), self._traits[channel])
            gradients["slopes"][index] -= np.vdot(by_odds, inputs[: len(responses)])

            by_odds *= -shrinkage.slope
            by_odds += by_inputs[: len(responses)]
            by_odds *= responses
            halves = np.square(responses, out=by_inputs[: len(responses)])
            halves += 1
            halves *= 0.5
            by_odds /= halves
            by_removed *= shares
            by_removed += by_odds
            by_responses = self._unguided(by_removed, channel)
            gradients["analysis"][bank] += by_responses @ patches.T
            by_phases.fill(0)
            grid.add(by_phases.reshape(4, -1), shrinkage.analysis.T @ by_responses)
            by_planes[channel] = np.bincount(sources, by_phases).reshape(by_errors.shape[1:])
        return by_planes, by_read_notes

    def _unguided(self, responses: Floats, channel: int) -> Floats:
        """Apply `without`, which is its own adjoint, in a colour-difference plane."""
        return without(responses, self._tapes[0].responses) if channel else responses


def back_through_rectify(gradient: Floats, layer: Floats) -> Floats:
    """Turn, in place, the gradient of a rectified layer into that of its input."""
    gradient *= layer > 0
    gradient[-1] = 0
    return gradient
