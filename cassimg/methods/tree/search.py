"""The rounds of the search: forecast, measure the most promising coefficients, and repeat."""

import math
from collections.abc import Iterator

import numpy as np

from cassimg import memory
from cassimg.arrays import Floats, Integers
from cassimg.bases import Basis
from cassimg.decoders.refine.evidence import typical_size
from cassimg.methods.cass import cass, largest_k
from cassimg.methods.problem import Problem
from cassimg.methods.tree.allocation import Plan, no_fainter, plan_energy, round_size
from cassimg.methods.tree.forecast import Forecast, Forecaster, fitted_forecaster
from cassimg.methods.tree.survey import Survey
from cassimg.selection import largest
from cassimg.sensing import Batch, Query, Sensor, Terms
from cassimg.threads import one_blas_thread

_OPENING_SHARE = 1 / 128
_LAST_ROUND_SHARE = 0.6
_NEGLIGIBLE = 1e-6
_OUTLIER_RATIO = 8
_BYTES_PER_COEFFICIENT = 80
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
    if not problem.basis.level:
        allowed = sensor.budget.measurements
        if k := min(problem.k, largest_k(problem.n, allowed, problem.epsilon)):
            return cass(sensor, problem._replace(k=k))
    memory.require(
        _BYTES_PER_COEFFICIENT * problem.n, "the search of tree", "use a smaller image (--size)"
    )
    search = Search(sensor, problem.basis, fitted_forecaster())
    with one_blas_thread():
        for _ in search.rounds():
            pass
    return search.terms()


class Search:
    """The readings so far, and the choice of the next."""

    def __init__(self, sensor: Sensor, basis: Basis, forecaster: Forecaster) -> None:
        self._sensor, self._basis, self._forecaster = sensor, basis, forecaster
        self._batches: list[Batch] = []
        self._done = 0

    def terms(self) -> Terms:
        """Return every coefficient that was measured, shrunk by how noisy its round was."""
        indices = np.concatenate([batch.query.starts for batch in self._batches])
        return Terms(indices, np.concatenate([_shrunk(batch) for batch in self._batches]))

    def rounds(self) -> Iterator[Survey]:
        """Spend the budget, and yield what is known before each choice."""
        sensor, basis = self._sensor, self._basis
        allowed = min(sensor.remaining.measurements, basis.size)
        batch = self._measure(_opening(basis, allowed), sensor.remaining.energy / allowed)
        if self._done == allowed:
            return
        survey = Survey(basis)
        while True:
            survey.add(batch.query.starts, batch.sums, typical_size(batch.sum_noise))
            yield survey
            forecast, rows = self._forecaster(survey), allowed - self._done
            energy = sensor.remaining.energy
            plan = self._plan(forecast, rows, survey.unit, typical_size(batch.noise))
            plan = no_fainter(plan, energy / (sensor.budget.energy - energy) * self._done)
            count = round_size(self._done, plan.rows)
            # A last round of scraps would return little but noise.
            is_last = count > _LAST_ROUND_SHARE * plan.affordable
            count = plan.affordable if is_last else count
            chosen = np.sort(forecast.indices[largest(forecast.variances, count)])
            batch = self._measure(chosen, energy / plan.affordable)
            if len(chosen) == plan.affordable:
                return

    def _plan(self, forecast: Forecast, rows: int, unit: float, noise: float) -> Plan:
        signal = unit * math.sqrt(self._sensor.remaining.energy / rows)
        if noise <= _NEGLIGIBLE * signal or not signal:
            return Plan(rows, rows)
        variances = forecast.variances
        middle = min(round_size(self._done, rows), len(variances)) // 2 + 1
        variance = float(np.partition(variances, -middle)[-middle])
        return plan_energy(variance * max(signal / noise, _NEGLIGIBLE) ** 2, self._done, rows)

    def _measure(self, indices: Integers, energy: float) -> Batch:
        batch = self._sensor.measure(Query.singles(indices, math.sqrt(energy)))
        self._batches.append(batch)
        self._done += len(indices)
        return batch


def _shrunk(batch: Batch) -> Floats:
    """Apply a Wiener filter, so that the noise of a faint round does not pass for large terms."""
    scale = float(np.abs(batch.sums).max()) or 1.0
    squares = (batch.sums / scale) ** 2
    powers = np.maximum(squares.mean(), squares / _OUTLIER_RATIO) + _NEGLIGIBLE**4
    shrunk: Floats = batch.sums * (1 - (batch.sum_noise / scale) ** 2 / powers).clip(0)
    return shrunk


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
