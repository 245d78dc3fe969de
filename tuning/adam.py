"""Kingma and Ba's Adam, with a rate that warms up and then falls to zero."""

from collections.abc import Mapping

import numpy as np

from cassimg.arrays import Floats

_WARM_UP = 50


class Adam:
    """Updates named arrays in place."""

    def __init__(
        self, arrays: Mapping[str, Floats], rates: Mapping[str, float], steps: int
    ) -> None:
        self._arrays, self._rates, self._steps = arrays, rates, steps
        self._means = {name: np.zeros_like(array) for name, array in arrays.items()}
        self._squares = {name: np.zeros_like(array) for name, array in arrays.items()}
        self._count = 0

    def step(self, gradients: Mapping[str, Floats]) -> None:
        """Move against these gradients."""
        self._count += 1
        pace = min(self._count / _WARM_UP, 1, 1.5 * (1 - self._count / self._steps))
        for name, gradient in gradients.items():
            mean, square = self._means[name], self._squares[name]
            mean += 0.1 * (gradient - mean)
            square += max(0.005, 1 / self._count) * (gradient**2 - square)
            self._arrays[name][...] -= pace * self._rates[name] * mean / (np.sqrt(square) + 1e-12)
