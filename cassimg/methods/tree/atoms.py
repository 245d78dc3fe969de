"""The local cosines, which hold a periodic texture in a few terms where wavelets need many."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from cassimg.arrays import Floats
from cassimg.bases import Basis, make_basis
from cassimg.bases.local_cosine import BLOCK, LocalCosineBasis, cosines
from cassimg.decoders.refine.maps import LEVELS, pooled, to_maps
from cassimg.decoders.refine.planes import analyze_planes

CLUES = 4


def atom_basis(basis: Basis) -> Basis:
    """Return the local cosines of an image of this basis's shape."""
    return make_basis(LocalCosineBasis.name, basis.shape)


def atom_clues(
    planes: Floats, pull: Floats, measured: Floats, variances: Floats, basis: Basis
) -> Floats:
    """Return what hints at the error in each local cosine, shaped (planes, CLUES, H, W).

    The clues are the spectra of the estimate and of the readings' last pull on it, which atoms were
    `measured`, and what the wavelets' `variances` would give if their errors were independent.
    Only whole blocks are kept.
    """
    atoms = atom_basis(basis)
    spectra = [analyze_planes(planes, atoms), analyze_planes(pull, atoms), measured]
    clues = [whole_blocks(spectrum, basis) for spectrum in spectra]
    by_band = _block_means(to_maps(variances, basis))
    _, height, width = clues[0].shape
    spread = by_band[:, : height // BLOCK, : width // BLOCK] @ _overlaps()
    spread = spread.reshape(*spread.shape[:3], BLOCK, BLOCK).swapaxes(2, 3)
    return np.stack([*clues, spread.reshape(clues[0].shape)], axis=1)


def whole_blocks(values: Floats, basis: Basis) -> Floats:
    """Return the part of a value for each atom that lies in whole blocks, as (planes, H, W)."""
    height, width = basis.plane_shape
    planes = values.reshape(basis.channels, height, width)
    return planes[:, : height // BLOCK * BLOCK, : width // BLOCK * BLOCK]


def _block_means(maps: Sequence[Floats]) -> Floats:
    means = [pooled(values, BLOCK >> level) for level, values in enumerate(maps, 1)]
    return np.moveaxis(np.concatenate(means, axis=1), 1, -1)


@cache
def _overlaps() -> Floats:
    """Return the share of each atom's energy, a column each, that lies in each Haar band."""
    shares, low = [], cosines(BLOCK)
    for _ in range(LEVELS):
        low, high = ((low[:, ::2] + sign * low[:, 1::2]) / 2**0.5 for sign in (1, -1))
        smooth, rough = (np.square(half).sum(axis=1) for half in (low, high))
        shares += [np.outer(rough, smooth), np.outer(smooth, rough), np.outer(rough, rough)]
    return np.reshape(shares, (len(shares), -1)).astype(np.float32)
