import numpy as np

from cassimg.decoders.singles import join_singles
from cassimg.sensing import Batch, Query


def test_repeated_readings_give_their_weighted_least_squares():
    rng = np.random.default_rng(0)
    indices, readings = rng.integers(400, size=(3, 200)), rng.normal(size=(3, 200))
    noise = rng.uniform(0.1, 2, (3, 200))
    rows = zip(indices, readings, noise, strict=True)
    distinct, values, deviations = join_singles(
        [Batch(Query.singles(i, 1.0), *r) for i, *r in rows]
    )
    assert sorted(distinct) == sorted(set(indices.flat))
    design = (indices.reshape(-1, 1) == distinct) / noise.reshape(-1, 1)
    np.testing.assert_allclose(values, np.linalg.lstsq(design, (readings / noise).ravel())[0])
    np.testing.assert_allclose(deviations**2, np.linalg.inv(design.T @ design).diagonal())


def test_a_noiseless_reading_overrules_a_noisy_one():
    batch = Batch(Query.singles([7, 7], 1.0), np.array([3.0, 5.0]), np.array([0.0, 1.0]))
    np.testing.assert_allclose(np.ravel(join_singles([batch])), [7, 3, 0], atol=1e-12)
