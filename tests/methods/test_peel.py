import numpy as np
import pytest

import cassimg


def mean_error(sparse_vector, method, snr, n=65536, trials=40):
    results = [
        cassimg.recover(sparse_vector(n, 32, seed), k=32, snr=snr, method=method, seed=seed)
        for seed in range(trials)
    ]
    assert max(result.measurements for result in results) <= 64 * np.log2(n / 32)
    return np.mean([result.set_difference for result in results]) / 64


@pytest.mark.parametrize(("snr", "most"), [(15.5, 0.03), (20, 0.004), (np.inf, 0.002)])
def test_peel_has_no_floor(sparse_vector, snr, most):
    assert mean_error(sparse_vector, "peel", snr) <= most


def test_peel_is_no_worse_than_cass_in_heavy_noise(sparse_vector):
    peel, cass = (mean_error(sparse_vector, method, 9, n=4096) for method in ("peel", "cass"))
    assert peel < cass


def test_unequal_entries_come_back_exactly_without_noise(sparse_vector):
    x = sparse_vector(10_000, 20, 0) * np.geomspace(0.1, 100, 10_000)
    np.testing.assert_allclose(cassimg.recover(x, k=20, snr=np.inf, method="peel").estimate, x)
