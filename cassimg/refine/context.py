"""What the denoiser is told about the readings: which detail they cover, where, and how well."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cassimg.arrays import Floats
from cassimg.bases import Basis, CosineBasis, HadamardBasis
from cassimg.bases.filters import HAAR_NAMES
from cassimg.refine.activity import band_view, blur, enlarge
from cassimg.refine.evidence import Evidence, typical_size

_ORIENTATIONS = ((True, False), (False, True), (True, True))
_BANDS = [(level, high) for level in (1, 2) for high in _ORIENTATIONS] + [(3, (True, True))]

COVERAGE_MAPS = len(_BANDS)
TRAITS = 7


class Context(NamedTuple):
    """The side information of one record."""

    coverage: NDArray[np.uint8]
    """(channels, maps, H, W): the share of each fine band measured near a pixel, out of 255."""
    traits: Floats
    """(channels, TRAITS): the noise, the share measured, the kinds of row and plane, and 1."""
    log_noise: float


def describe(evidence: Evidence) -> Context:
    """Summarise the evidence for the denoiser."""
    basis = evidence.basis
    noise = typical_size(np.sqrt(evidence.variances)) ** 2
    log_noise = math.log(min(noise, 4.0) + 0.01)
    traits = [
        [
            log_noise / 2,
            math.log(len(evidence.indices) / basis.size + 0.02) / 2,
            basis.name in (*HAAR_NAMES, HadamardBasis.name),
            not basis.level,
            evidence.sums is not None,
            channel > 0,
            1,
        ]
        for channel in range(basis.channels)
    ]
    measured = evidence.spread(1.0)
    coverage = np.empty((basis.channels, COVERAGE_MAPS, *basis.plane_shape), np.uint8)
    for index, (level, high) in enumerate(_BANDS):
        coverage[:, index] = 255 * _coverage(measured, basis, level, high) + 0.5
    return Context(coverage, np.array(traits, np.float32), log_noise)


def _coverage(measured: Floats, basis: Basis, level: int, high: tuple[bool, bool]) -> Floats:
    for band in basis.bands:
        if (band.level, band.high) == (level, high) and 0 not in band.shape:
            shares = band_view(measured, basis, band)
            return enlarge((shares + blur(shares)) / 2, 1 << level, basis.plane_shape)
    shares = band_view(measured, basis, basis.bands[0])
    if isinstance(basis, CosineBasis | HadamardBasis):
        for axis, length in enumerate(basis.plane_shape):
            octave = np.floor(basis.frequencies(length) * 2**level)
            shares = shares.compress(octave == high[axis], axis + 1)
    totals: Floats = shares.sum((1, 2), keepdims=True)
    return totals / max(1, shares[0].size)
