import numpy as np
import pytest
from scipy import integrate, stats

import cassimg

PAPER = {
    "cass": [(25.5, 736), (24.6, 1100), (22.7, 1836)],
    "direct": [(26.2, 316), (25.3, 714), (21.4, 1694)],
    "lasso": [(21.8, 1504), (21.3, 1774), (20.5, 2304)],
}


@pytest.mark.parametrize(
    ("method", "trials", "tolerance"),
    [("cass", 20, 0.08), ("direct", 20, 0.08), ("lasso", 5, 0.05)],
)
def test_cameraman(cameraman, method, trials, tolerance):
    cells = cassimg.compare(cameraman, method=method, snr=[16, 10, 4], k=2048, trials=trials).cells
    for cell, (psnr, set_difference) in zip(cells, PAPER[method], strict=True):
        assert cell.mean("psnr_db") == pytest.approx(psnr, abs=0.3)
        assert cell.mean("set_difference") == pytest.approx(set_difference, rel=tolerance)
        assert cell.mean("measurements") == (65536 if method == "direct" else 20480)


def test_cass_has_the_papers_floor_of_a_tenth(sparse_vector):
    vectors = [sparse_vector(2048, 32, seed) for seed in range(150)]
    results = [cassimg.recover(x, k=32, snr=30, seed=seed) for seed, x in enumerate(vectors)]
    assert np.mean([r.set_difference for r in results]) / 64 == pytest.approx(0.1, abs=0.025)


def test_direct_sensing_fails_as_often_as_the_normal_law_says(sparse_vector):
    n, snr, trials = 256, 9.5, 800

    def density_of_winning(reading):
        beats_the_rest = (2 * stats.norm.cdf(abs(reading)) - 1) ** (n - 1)
        return stats.norm.pdf(reading - 10 ** (snr / 20)) * beats_the_rest

    x = sparse_vector(n, 1, 0)
    results = [cassimg.recover(x, k=1, snr=snr, method="direct", seed=s) for s in range(trials)]
    successes = sum(result.set_difference == 0 for result in results)
    chance = integrate.quad(density_of_winning, -10, 12)[0]
    assert stats.binomtest(successes, trials, chance).pvalue > 0.01
