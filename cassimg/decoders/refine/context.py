"""What the denoiser is told about the readings: which detail they cover, where, and how well."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cassimg.arrays import Floats
from cassimg.bases import Band, Basis, CosineBasis, HadamardBasis
from cassimg.bases.filters import HAAR_NAMES
from cassimg.decoders.refine.activity import band_view, blur, delays, enlarge, seam_distances
from cassimg.decoders.refine.evidence import Evidence, typical_size

_ORIENTATIONS = ((True, False), (False, True), (True, True))
_BANDS = [(level, high) for level in (1, 2, 3) for high in _ORIENTATIONS]

COVERAGE_MAPS = 2 * len(_BANDS) + 2
TRAITS = 8


class Context(NamedTuple):
    """The side information of one record."""

    coverage: NDArray[np.uint8]
    """(channels, maps, H / 2, W / 2): the share of each fine band that was measured at a place and
    around it, then the nearness of the edges where a long wavelet wraps; all out of 255."""
    traits: Floats
    """(channels, TRAITS): 1, the noise, the share measured, and the kinds of row and plane."""


def describe(evidence: Evidence) -> Context:
    """Summarise the evidence for the denoiser."""
    basis = evidence.basis
    noise = min(typical_size(np.sqrt(evidence.variances)), 2.0)
    share = len(evidence.indices) / basis.size
    traits = [
        [
            1,
            math.log(noise + 0.1) + 1,
            math.log(share + 0.02) / 2 + 0.7,
            share > 0.9,
            basis.name in (*HAAR_NAMES, HadamardBasis.name),
            not basis.level,
            evidence.sums is not None,
            channel > 0,
        ]
        for channel in range(basis.channels)
    ]
    measured = evidence.spread(1.0)
    blocks = [-(-length // 2) for length in basis.plane_shape]
    coverage = np.empty((basis.channels, COVERAGE_MAPS, *blocks), np.uint8)
    bands = {(band.level, band.high): band for band in basis.bands if 0 not in band.shape}
    for index, (level, high) in enumerate(_BANDS):
        maps = coverage[:, 2 * index : 2 * index + 2]
        if band := bands.get((level, high)):
            shares = 255 * band_view(measured, basis, band)
            both = (np.stack([shares, blur(shares)], axis=1) + 0.5).astype(np.uint8)
            enlarged = enlarge(both, 1 << (level - 1), maps.shape[2:])
            maps[...] = np.roll(enlarged, _offsets(basis, band), (2, 3))
        else:
            maps[...] = 255 * _overall_share(measured, basis, level, high)[:, None] + 0.5
    wraps = bool(basis.level) and basis.name not in HAAR_NAMES
    down, across = (wraps * 255 * 0.7 ** seam_distances(length) for length in blocks)
    coverage[:, -2], coverage[:, -1] = down[:, None], across
    return Context(coverage, np.array(traits, np.float32))


def _offsets(basis: Basis, band: Band) -> list[int]:
    """Return how many blocks a band's functions lie from their place in the band, by axis."""
    delay, scale = delays(basis.name), 1 << (band.level - 1)
    return [round((delay[high] * scale + delay[0] * (scale - 1)) / 2) for high in band.high]


def _overall_share(measured: Floats, basis: Basis, level: int, high: tuple[bool, bool]) -> Floats:
    """Return the share measured of an octave for which the basis has no band."""
    shares = band_view(measured, basis, basis.bands[0])
    if isinstance(basis, CosineBasis | HadamardBasis):
        for axis, length in enumerate(basis.plane_shape):
            octave = np.floor(basis.frequencies(length) * 2**level)
            shares = shares.compress(octave == high[axis], axis + 1)
    totals: Floats = shares.sum((1, 2), keepdims=True)
    return totals / max(1, shares[0].size)
