"""Local averages within the bands of a basis, which say how large a coefficient may be."""

from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from cassimg.arrays import Floats, Integers
from cassimg.bases import Band, Basis
from cassimg.bases.filters import split

Number = TypeVar("Number", bound=np.number[Any])

_PARENT_SHARE = 0.1
_LEVEL_GROWTH = 5.0


def band_view(coefficients: Floats, basis: Basis, band: Band) -> Floats:
    """Return a band's part of the coefficients, shaped (channels, height, width)."""
    by_plane = coefficients.reshape(basis.channels, -1)
    return by_plane[:, band.span].reshape(basis.channels, *band.shape)


def band_levels(basis: Basis) -> Integers:
    """Return the level of each coefficient."""
    levels = np.array([band.level for band in basis.bands], np.int8)
    counts = [band.span.stop - band.start for band in basis.bands]
    return np.tile(levels.repeat(counts), basis.channels)


def blur(planes: Floats) -> Floats:
    """Average each 3 x 3 neighbourhood, repeating the edges."""
    for _ in range(2):
        total = planes.copy(order="K")
        total[:, 1:] += planes[:, :-1]
        total[:, :-1] += planes[:, 1:]
        total[:, :1] += planes[:, :1]
        total[:, -1:] += planes[:, -1:]
        planes = total.swapaxes(1, 2)
    return planes / 9


def enlarge(planes: NDArray[Number], factor: int, shape: tuple[int, ...]) -> NDArray[Number]:
    """Repeat each entry `factor` times along both axes, and crop or extend to `shape`."""
    for axis, length in zip((-1, -2), shape[::-1], strict=True):
        planes = planes.take(np.arange(length) // factor, axis, mode="clip")
    return planes


def local_mean(values: Floats, basis: Basis) -> Floats:
    """Average n values over about 5 x 5 neighbours within each band."""
    means = np.empty_like(values)
    for band in basis.bands:
        band_view(means, basis, band)[...] = blur(blur(band_view(values, basis, band)))
    return means


def expected_energy(coefficients: Floats, basis: Basis) -> Floats:
    """Guess each coefficient's square from its neighbours, its parent and its level."""
    magnitudes = np.abs(coefficients)
    expected = np.empty_like(coefficients)
    parents: dict[tuple[bool, bool], Floats] = {}
    for band in basis.bands:
        if 0 in band.shape:
            continue
        local = blur(band_view(magnitudes, basis, band)) ** 2
        energy = local + 1e-3 * _LEVEL_GROWTH**band.level
        if band.high in parents:
            energy += _PARENT_SHARE * enlarge(parents[band.high], 2, band.shape)
        parents[band.high] = local
        band_view(expected, basis, band)[...] = energy
    return expected


@cache
def delays(wavelet: str) -> tuple[float, float]:
    """Return how far the low-pass and high-pass functions lie from their pair of samples."""
    length = 256
    positions = np.arange(length) - (length / 2 + 0.5)
    low, high = (half[length // 4] ** 2 @ positions for half in split(np.eye(length), wavelet, 0))
    return float(low), float(high)


def seam_distances(length: int, shift: int = 0) -> Integers:
    """Return how far each position, once moved by `shift`, is from the nearer end of an axis."""
    positions = (np.arange(length) + shift) % length
    return np.minimum(positions, length - 1 - positions)
