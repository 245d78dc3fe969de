import numpy as np
import pytest

import cassimg
from cassimg import Query
from cassimg.bases import make_basis
from cassimg.sensing import Budget, Shuffle
from cassimg.sensing.simulator import Simulator

X = np.arange(10.0)


@pytest.fixture
def sensor():
    basis = make_basis("pixel", X.shape)
    return Simulator(X, basis, Budget(100.0, 5), np.random.default_rng(0), noiseless=True)


def test_readings_are_the_signed_sums_and_are_charged(sensor):
    batch = sensor.measure(Query.groups([[1, 2, 3], [9]], [2, 3], signs=[[1, -1, 1], [-1]]))
    assert batch.readings.tolist() == [4, -27]
    assert sensor.remaining == (100 - 12 - 9, 3)


@pytest.mark.parametrize(
    ("query", "reason"),
    [(Query.singles([0], 10.001), "energy"), (Query.singles(range(6), 1), "6 measurements")],
)
def test_overspending_is_refused_and_costs_nothing(sensor, query, reason):
    with pytest.raises(cassimg.BudgetError, match=reason):
        sensor.measure(query)
    assert sensor.remaining == sensor.budget
    assert not len(sensor.record.readings)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: Query.singles([10], 1), "from 0 to 9"),
        (lambda: Query.singles([-1], 1), "from 0 to 9"),
        (lambda: Query.singles([0.5], 1), "type"),
        (lambda: Query.singles([0], np.nan), "positive and finite"),
        (lambda: Query.singles([0, 1], [1, 1, 1]), "shape"),
        (lambda: Query.singles([0], 1, basis="db4"), "basis"),
        (lambda: Query.groups([[3, 3]], 1), "twice"),
        (lambda: Query.groups([[1, 2]], 1, signs=[[1, 5]]), "sign"),
        (lambda: np.ones((1, 10)), "takes a cassimg.Query"),
    ],
)
def test_malformed_queries_are_refused(sensor, make, reason):
    with pytest.raises(cassimg.MethodError, match=reason):
        sensor.measure(make())


def test_the_record_does_not_follow_later_changes_to_a_methods_arrays(sensor):
    indices = np.array([1, 2])
    sensor.measure(Query.singles(indices, 1))
    indices[:] = 0
    assert sensor.record.matrix().indices.tolist() == [1, 2]


@pytest.mark.parametrize("n", [50, 700_000])
@pytest.mark.parametrize("even", [False, True])
def test_applying_a_query_is_multiplying_by_its_matrix(n, even):
    rng = np.random.default_rng(0)
    lengths = np.full(10, n // 10) if even else rng.integers(1, n // 10, 10)
    x, starts = rng.normal(size=n), np.arange(10) * (n // 10)
    for order in (None, Shuffle(n, 1), Shuffle(n, 1, signed=True)):
        for splits in (None, lengths // 2):
            query = Query(starts, lengths, rng.random(10) + 1, order=order, splits=splits)
            np.testing.assert_allclose(query.apply(x), query.matrix(n) @ x, atol=1e-9)
