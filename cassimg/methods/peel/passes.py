"""Sharing the budget among the passes."""

import math
from typing import NamedTuple

import numpy as np

from cassimg.methods.direct import direct
from cassimg.methods.peel.findings import Findings
from cassimg.methods.peel.search import Pass
from cassimg.methods.problem import Estimate, Problem
from cassimg.sensing import Budget, Query, Sensor, Shuffle, Terms


class _Shares(NamedTuple):
    """What a pass takes of the budget left, when another is to follow."""

    energy: float
    rows: float


# Tuned on random sparse vectors, and on photographs by ``benchmarks/tuning.py``.
_FIRST_SHARES = _Shares(0.55, 0.74)
_LATER_SHARES = _Shares(0.55, 0.65)
_AMPLE_DEVIATIONS = 6.5
_MOST_PASSES = 4
_CONFIRMING_DENSITY = 28
_CONFIRMING_ENERGY = 0.15
_CONFIRMING_ROWS = 1.6


def peel(sensor: Sensor, problem: Problem) -> Estimate:
    """Search, subtract what was found, and search the rest under a new permutation.

    Notes
    -----
    CASS misses entries that cancel inside a group, however weak the noise. Here a group is split
    by one measurement, left minus right, in place of two. The rows saved pay for further passes,
    in which the entries that cancelled are almost sure to be apart. What is left of the budget
    measures the best candidates directly.
    """
    n, k = problem.n, problem.k
    if sensor.budget.measurements >= n:
        return direct(sensor, problem)
    findings, reserve = Findings(n), _reserve(sensor.budget, problem)
    # A pass with fewer rows than this finds less than confirming with them would.
    least_rows = max(2 * math.log2(n), reserve.measurements)

    for index in range(_MOST_PASSES):
        energy, rows = np.subtract(sensor.remaining, reserve).tolist()
        if index:
            shares, beam = _LATER_SHARES, _beam_for_missing(findings, k)
            is_last = index == _MOST_PASSES - 1 or not _shows_twice(findings, energy, problem)
        else:
            shares, beam = _FIRST_SHARES, k + math.ceil(k / 10)
            is_last = k == 1  # One entry has nothing to cancel with.
        is_last |= (1 - shares.rows) * rows < least_rows
        if not is_last:
            energy, rows = shares.energy * energy, shares.rows * rows
        order = Shuffle.draw(n, problem.rng, signed=True)
        Pass(sensor, findings, order).run(Budget(energy, math.ceil(rows)), beam)
        if is_last:
            break

    if rows := min(sensor.remaining.measurements, 2 * k, len(findings.indices)):
        indices = findings.strongest(rows)
        batch = sensor.measure(Query.singles(indices, math.sqrt(sensor.remaining.energy / rows)))
        findings.add(indices, batch.sums, batch.sum_noise**2)
    return Terms(findings.indices, findings.values[findings.indices])


def _reserve(budget: Budget, problem: Problem) -> Budget:
    """Set something aside to confirm with. A long search needs little: its last steps are exact."""
    need = min(1.0, _CONFIRMING_DENSITY * problem.k / problem.n)
    rows = min(int(need * _CONFIRMING_ROWS * problem.k), budget.measurements // 5)
    return Budget((need * _CONFIRMING_ENERGY + 1e-3) * budget.energy, rows)


def _beam_for_missing(findings: Findings, k: int) -> int:
    missing = k - len(findings.clear_magnitudes(k))
    return 2 * missing + 2 if missing else k


def _shows_twice(findings: Findings, energy: float, problem: Problem) -> bool:
    """Whether entries like those found would stand out in each of two more passes."""
    clear = findings.clear_magnitudes(problem.k)
    typical = float(np.quantile(clear, 0.4)) if len(clear) else 0.0
    return typical * math.sqrt(energy / problem.n) > _AMPLE_DEVIATIONS * findings.noise
