"""The rounds of the search: forecast, measure the most promising coefficients, and repeat."""

import math
from collections.abc import Iterator

import numpy as np

from cassimg.arrays import Floats, Integers
from cassimg.bases import Basis
from cassimg.methods.cass import cass, largest_k
from cassimg.methods.problem import Problem
from cassimg.methods.tree.allocation import plan_energy, round_size
from cassimg.methods.tree.forecast import Forecaster, fitted_forecaster
from cassimg.refine.evidence import typical_size
from cassimg.selection import largest
from cassimg.sensing import Query, Sensor, Terms

_OPENING_SHARE = 1 / 128
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def tree(sensor: Sensor, problem: Problem) -> Terms:
    """Measure single wavelet coefficients, coarse ones first, where those so far show detail.

    Notes
    -----
    Large coefficients cluster along edges and persist across scales. Each round forecasts the
    variance of every unmeasured coefficient from its neighbours, siblings and parent and from the
    running reconstruction, and measures those with the most. In heavy noise it stops short of the
    measurements allowed, and spends the energy on fewer, stronger ones.

    A basis without levels has no tree to follow. There the search is CASS, for as many terms as
    the measurements allow.
    """
    from threadpoolctl import threadpool_limits

    if not problem.basis.level:
        allowed = sensor.budget.measurements
        if k := min(problem.k, largest_k(problem.n, allowed, problem.epsilon)):
            return cass(sensor, problem._replace(k=k))
    search = Search(sensor, problem.basis, fitted_forecaster())
    # The products are small, and a threaded BLAS would make them depend on its thread count.
    with threadpool_limits(1, "blas"):
        for _ in search.rounds():
            pass
    return search.terms()


class Search:
    """The readings so far, and the choice of the next."""

    def __init__(self, sensor: Sensor, basis: Basis, forecaster: Forecaster) -> None:
        self._sensor, self._basis, self._forecaster = sensor, basis, forecaster
        self._values = np.zeros(basis.size)
        self.measured = np.zeros(basis.size, np.float32)
        self.unit = 0.0
        """The typical size of the latest readings."""
        self.noise = 0.0
        """The deviation of their noise, in that unit."""
        self._done = 0
        self._noise_at_unit_energy = 0.0

    @property
    def scaled_values(self) -> Floats:
        """The readings in units of `unit`, and zeros for the rest."""
        return np.divide(self._values, self.unit, out=np.empty_like(self.measured))

    def terms(self) -> Terms:
        """Return every coefficient that was measured."""
        indices = np.flatnonzero(self.measured)
        return Terms(indices, self._values[indices])

    def rounds(self) -> Iterator[Floats]:
        """Spend the budget, and yield each round's forecast before it is acted on."""
        sensor, basis = self._sensor, self._basis
        allowed = min(sensor.budget.measurements, basis.size)
        self._measure(_opening(basis, allowed), sensor.budget.energy / allowed)
        while (rows := min(sensor.remaining.measurements, basis.size - self._done)) > 0:
            left = sensor.remaining._replace(measurements=rows)
            forecast = self._forecaster.variances(
                basis, self.scaled_values, self.measured, self.noise
            )
            yield forecast
            energy, worthwhile = left.energy / rows, rows
            chosen = largest(forecast, min(rows, round_size(self._done, self._done + rows)))
            if self._noise_at_unit_energy:
                signal = (self.unit / self._noise_at_unit_energy) ** 2
                variance = float(np.median(forecast[chosen])) * signal
                energy, worthwhile = plan_energy(variance, self._done, left)
                count = min(worthwhile, round_size(self._done, self._done + worthwhile))
                chosen = chosen[largest(forecast[chosen], count)]
            if len(chosen) == worthwhile or energy * len(chosen) > 0.9 * left.energy:
                self._measure(chosen, left.energy / len(chosen))
                return
            self._measure(chosen, energy)

    def _measure(self, indices: Integers, energy: float) -> None:
        batch = self._sensor.measure(Query.singles(indices, math.sqrt(energy)))
        self._values[indices], self.measured[indices] = batch.sums, 1
        self._done += len(indices)
        self._noise_at_unit_energy = typical_size(batch.noise)
        # Where a round reads only zeros, the unit falls by a bounded step.
        floor = max(self.unit / 2, 1e-7 * abs(self._values[0]))
        self.unit = max(typical_size(batch.sums), floor) or 1.0
        self.noise = typical_size(batch.sum_noise) / self.unit


def _opening(basis: Basis, allowed: int) -> Integers:
    """Return the coefficients to measure unseen: the approximation, and the coarsest levels."""
    approximation = basis.band_indices(basis.bands[0]).reshape(basis.channels, -1)
    if approximation.size > allowed:
        # Multiples of the golden ratio spread evenly, and do not line up with the image's rows.
        spread = np.argsort(np.arange(approximation.shape[1]) * _GOLDEN_RATIO % 1, kind="stable")
        return np.sort(approximation[:, spread].T.ravel()[:allowed])
    ends = [band.span.stop for band in basis.bands[::3]]
    count = max(
        end for end in ends if end == ends[0] or end * basis.channels <= _OPENING_SHARE * allowed
    )
    return np.add.outer(approximation[:, 0], np.arange(count)).ravel()
