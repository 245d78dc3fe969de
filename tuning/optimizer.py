"""Adam in the principal axes of each matrix's gradients: SOAP, by Vyas and colleagues (2024)."""

from collections.abc import Mapping

import numpy as np

from cassimg.arrays import Floats

_WARM_UP = 100
_STEPS_PER_AXES = 40


class Optimizer:
    """Updates named arrays in place, at a rate that warms up and then falls to zero."""

    def __init__(
        self, arrays: Mapping[str, Floats], rates: Mapping[str, float], steps: int
    ) -> None:
        self._states = {name: _State(array) for name, array in arrays.items()}
        self._arrays, self._rates, self._steps = arrays, rates, steps
        self._count = 0

    def step(self, gradients: Mapping[str, Floats]) -> None:
        """Move against these gradients."""
        self._count += 1
        pace = min(self._count / _WARM_UP, 1, 1.25 * (1 - self._count / self._steps))
        for name, gradient in gradients.items():
            direction = self._states[name].direction(np.atleast_2d(gradient), self._count)
            self._arrays[name][...] -= pace * self._rates[name] * direction.reshape(gradient.shape)


class _State:
    """The running moments of the gradient of one matrix, or of a stack of them."""

    def __init__(self, array: Floats) -> None:
        self._mean, self._square = np.zeros((2, *np.atleast_2d(array).shape), np.float32)
        *stack, rows, columns = self._mean.shape
        self._spreads = [np.zeros((*stack, size, size), np.float32) for size in (rows, columns)]
        self._axes: list[Floats] = []

    def direction(self, gradient: Floats, count: int) -> Floats:
        weight = max(0.005, 1 / count)
        for spread, side in zip(self._spreads, (gradient, gradient.mT), strict=True):
            spread += weight * (side @ side.mT - spread)
        if count < 10 or count % _STEPS_PER_AXES == 0:
            self._axes = [np.linalg.eigh(spread)[1] for spread in self._spreads]
        left, right = self._axes
        self._mean += 0.05 * (gradient - self._mean)
        self._square += max(0.01, 1 / count) * ((left.mT @ gradient @ right) ** 2 - self._square)
        scaled = left.mT @ self._mean @ right / (np.sqrt(self._square) + 1e-10)
        direction: Floats = left @ scaled.clip(-1, 1) @ right.mT
        return direction
