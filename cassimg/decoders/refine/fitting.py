"""Pulling an estimate of an image towards the readings."""

import numpy as np

from cassimg.arrays import Floats
from cassimg.decoders.refine.activity import band_levels, expected_energy, local_mean
from cassimg.decoders.refine.evidence import Evidence
from cassimg.decoders.refine.filling import fill_unmeasured
from cassimg.decoders.refine.sums import Sums

CLUES = 5
SOLVER_STEPS = 6
_OPENING_FITS = 3
_DOUBT_POWER = 0.8
_EVEN_DOUBT_POWER = 0.3
_TINY = 1e-30


class Fit:
    """The step that weighs a denoised estimate against the evidence.

    Notes
    -----
    A coefficient z with a reading y of its own becomes ``z + w (y - z)``. The log-odds of w are
    minus the log of the reading's variance, plus a fitted estimate of the log of z's, so a
    noiseless reading is kept exactly. What the sums still miss is then shared among their members,
    in proportion to the energy that each is expected to have.
    """

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        basis, indices = evidence.basis, evidence.indices
        energies = local_mean(evidence.spread(evidence.values**2), basis)[indices]
        self._energies = energies / local_mean(evidence.spread(1.0), basis)[indices]
        self._variances = np.minimum(evidence.variances, 1 / _TINY).astype(np.float32)
        levels = band_levels(basis)[indices]
        sizes = np.log(self._energies + 0.1) / 4
        self.clues = np.array(
            [np.ones_like(sizes), sizes, levels == 1, levels == 2, levels > 3], np.float32
        )
        self._missing_energy = 0.0

    def opening(self) -> Floats:
        """Return a first estimate: local Wiener filtering, and a fit to the sums."""
        evidence, basis = self.evidence, self.evidence.basis
        weights = np.maximum(0, 1 - self._variances / (self._energies + _TINY))
        singles = evidence.spread(weights * evidence.values)
        if evidence.sums is None:
            return fill_unmeasured(singles, evidence.spread(1.0), basis) if basis.level else singles
        self._missing_energy = self._estimate_missing_energy(evidence.sums, singles)
        estimate = singles
        for _ in range(_OPENING_FITS):
            doubts = self.doubts(estimate, weights)
            estimate = evidence.sums.fit(singles, doubts, 3 * SOLVER_STEPS)
        return estimate

    def __call__(self, denoised: Floats, trust: Floats) -> Floats:
        """Return the coefficients that best agree with both `denoised` and the readings."""
        indices, sums = self.evidence.indices, self.evidence.sums
        weights = self.weights(trust)
        estimate = denoised.copy()
        estimate[indices] += weights * (self.evidence.values - denoised[indices])
        if sums is None:
            return estimate
        return sums.fit(estimate, self.doubts(estimate, weights), SOLVER_STEPS)

    def weights(self, trust: Floats) -> Floats:
        """Return the weight of each single reading."""
        errors: Floats = np.exp(np.minimum(trust @ self.clues, 30))
        return errors / (errors + self._variances)

    def doubts(self, estimate: Floats, weights: Floats) -> Floats:
        """Return the variance of each coefficient before the sums are heard."""
        indices, sums, n = self.evidence.indices, self.evidence.sums, len(estimate)
        # Rows in another basis all overlap here, and uneven doubts would stall the solver.
        power = _DOUBT_POWER if sums and sums.all_at_home else _EVEN_DOUBT_POWER
        doubts = expected_energy(estimate, self.evidence.basis) ** power
        doubts[indices] = 0
        typical = float(np.sqrt(doubts).sum() / max(1, n - len(indices))) ** 2
        doubts *= self._missing_energy / (typical + _TINY)
        doubts[indices] = weights * self._variances
        return doubts

    def _estimate_missing_energy(self, sums: Sums, singles: Floats) -> float:
        """Return the typical square of a coefficient that was not measured alone."""
        counts = sums.row_variances(1 - self.evidence.spread(1.0))
        rows = counts > 0
        if not rows.any():
            return 0.0
        energies = (sums.values - sums.apply(singles))[rows] ** 2
        signal = max(energies.mean() - sums.variances[rows].mean(), 0.05 * energies.mean())
        return 0.3 * float(signal / counts[rows].mean())
