"""The guarantees of the paper's two theorems. An SNR here is ``x_min**2 M / n``, not in dB."""

import math


def failure_bound(snr: float, k: int) -> float:
    """Return Theorem 1's bound on the chance of a wrong support, for entries of one sign.

    >>> round(failure_bound(20 * math.log(80), k=1), 6)
    0.1
    """
    return min(1.0, 8 * k * math.exp(-snr / 20))


def guaranteed_snr(k: int, epsilon: float) -> float:
    """Return the SNR from which Theorem 2 keeps the mean set difference within ``k * epsilon``."""
    return 20 * (math.log(k) + 2 * math.log(8 / epsilon))
