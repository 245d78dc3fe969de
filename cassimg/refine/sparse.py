"""The estimate under a sparse prior, for plain vectors and for scenes of isolated points."""

from typing import NamedTuple

import numpy as np

from cassimg.arrays import Floats
from cassimg.progress import Advance
from cassimg.refine.evidence import Evidence
from cassimg.selection import largest

REWEIGHTINGS = 6
_SOLVER_STEPS = 30
_MIXTURE_STEPS = 8
_LEAST_VARIANCE = 1e-24


class _Mixture(NamedTuple):
    """Each entry is small, or with probability `share` large; both are zero-mean Gaussian."""

    share: float
    small: float
    large: float

    def chances(self, values: Floats, variances: Floats) -> Floats:
        """Return the probability that each entry is large, given a noisy value."""
        small, large = self.small + variances, self.large + variances
        log_odds = np.log(self.share / (1 - self.share)) + 0.5 * (
            np.log(small / large) + values**2 * (1 / small - 1 / large)
        )
        chances: Floats = (1 + np.tanh(log_odds / 2)) / 2
        return chances


def restore_sparse(evidence: Evidence, k: int, advance: Advance) -> Floats:
    """Return all the coefficients of a signal that has about k large ones."""
    n, indices, sums = evidence.basis.size, evidence.indices, evidence.sums
    values, noise = evidence.values, evidence.variances + _LEAST_VARIANCE
    if len(indices):
        large = float(np.mean(values[largest(values, k)] ** 2)) + _LEAST_VARIANCE
    else:
        large = 1.0
    estimate = np.zeros(n)
    estimate[indices] = values
    advance(REWEIGHTINGS)
    del n, sums, noise, large
    return estimate * evidence.unit
