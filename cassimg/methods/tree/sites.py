"""The wavelet tree as tables: which coefficients share a place, and which places are near.

A site is a position on one level's grid. It holds three detail coefficients, one per orientation.
"""

import math
from typing import NamedTuple

import numpy as np

from cassimg.arrays import Floats, Integers
from cassimg.bases import Band, Basis
from cassimg.bases.filters import HAAR_NAMES, split
from cassimg.decoders.refine.activity import delays, seam_distances

NEIGHBOURS = (
    *((down, across) for down in (0, -1, 1) for across in (0, -1, 1)),
    *((-2, 0), (2, 0), (0, -2), (0, 2)),
)
"""Steps from a site to itself, to the eight around it, and to four beyond those."""
PARENTS = 4
SEAM_CLUES = 6
ABSENT = -1
_FAINTEST_MEAN = 1e-3


class Level(NamedTuple):
    """The sites of one scale."""

    bands: tuple[Band, ...]
    shape: tuple[int, int]
    span: slice


class Sites:
    """The sites of one plane, numbered from the coarsest level to the finest.

    Attributes
    ----------
    members
        (sites, 3): the index of each orientation's coefficient, or `ABSENT` at an odd edge.
    slots
        The inverse: where each detail coefficient is in the flattened `members`.
    neighbours
        (sites, len(NEIGHBOURS)): the sites that those steps lead to.
    parents
        (sites, PARENTS): the site above, then the three next nearest; `ABSENT` at the top.
    seams
        (sites, SEAM_CLUES): whether the site is within 1, 2 and 4 of where a long wavelet wraps
        around, by axis. The jump there makes large coefficients, which refinement can infer.
    flat_means, flat_details
        What a flat image gives at each site, scaled so that its means are 1 away from the edges.
        An odd last sample is carried to the next level unscaled, so there neither is trivial.
    depths
        Each site's position in `levels`.
    """

    def __init__(self, basis: Basis) -> None:
        self.levels = _levels(basis)
        self.count = self.levels[-1].span.stop
        self.members = np.full((self.count, 3), ABSENT, np.int32)
        self.slots = np.full(basis.size // basis.channels, ABSENT, np.int32)
        self.neighbours = np.empty((self.count, len(NEIGHBOURS)), np.int32)
        self.parents = np.full((self.count, PARENTS), ABSENT, np.int32)
        self.seams = np.zeros((self.count, SEAM_CLUES), np.uint8)
        self.depths = np.empty(self.count, np.int8)
        self._wraps = basis.name not in HAAR_NAMES
        # A long wavelet's functions lie off their own place; sites go by where they really lie.
        low_delay, high_delay = delays(basis.name)
        for depth, level in enumerate(self.levels):
            self.depths[level.span] = depth
            self._place_members(level, round((high_delay - low_delay) / 2))
            rows, columns = (np.arange(length) for length in level.shape)
            for step, (down, across) in enumerate(NEIGHBOURS):
                self.neighbours[level.span, step] = self._at(level, rows + down, columns + across)
            if self._wraps:
                self._mark_seams(level, round(low_delay / 2))
            if depth:
                self._link_parents(level, self.levels[depth - 1], round(low_delay))
        self.flat_means, self.flat_details = self._flat_image(basis)

    def _flat_image(self, basis: Basis) -> tuple[Floats, Floats]:
        means, details = np.empty(self.count, np.float32), np.zeros((self.count, 3), np.float32)
        lows: list[Floats] = [np.ones((length, 1)) for length in basis.plane_shape]
        for level in reversed(self.levels):
            down, across = (split(low / math.sqrt(2), basis.name, 0) for low in lows)
            lows = [down[0], across[0]]
            means[level.span] = np.outer(*lows).ravel()
            for band in level.bands:
                flat = np.outer(down[band.high[0]], across[band.high[1]])
                details.reshape(-1)[self.slots[band.span]] = flat.ravel()
        return np.maximum(means, _FAINTEST_MEAN), details

    def _place_members(self, level: Level, shift: int) -> None:
        sites = np.arange(level.span.start, level.span.stop).reshape(level.shape)
        for orientation, band in enumerate(level.bands):
            owners = sites[: band.shape[0], : band.shape[1]]
            if shift:
                owners = np.roll(owners, [-shift * high for high in band.high], (0, 1))
            self.members[owners.ravel(), orientation] = np.arange(band.span.start, band.span.stop)
            self.slots[band.span] = 3 * owners.ravel() + orientation

    def _mark_seams(self, level: Level, shift: int) -> None:
        seams = self.seams[level.span].reshape(*level.shape, 2, -1)
        down, across = (
            seam_distances(length, shift)[:, None] < [1, 2, 4] for length in level.shape
        )
        seams[..., 0, :], seams[..., 1, :] = down[:, None], across

    def _link_parents(self, level: Level, above: Level, shift: int) -> None:
        positions = ((np.arange(length) - shift) % length for length in level.shape)
        rows, columns = ((at // 2, at // 2 + 2 * (at % 2) - 1) for at in positions)
        for parent in range(PARENTS):
            nearest = self._at(above, rows[parent // 2], columns[parent % 2])
            self.parents[level.span, parent] = nearest

    def _at(self, level: Level, rows: Integers, columns: Integers) -> Integers:
        """Return the sites in these rows and columns, which may lie beyond the edges."""
        rows, columns = (
            at % length if self._wraps else np.minimum(np.maximum(at, 0), length - 1)
            for at, length in zip((rows, columns), level.shape, strict=True)
        )
        sites: Integers = np.add.outer(level.span.start + rows * level.shape[1], columns)
        return sites.ravel()


def _levels(basis: Basis) -> list[Level]:
    levels, start, shape = [], 0, basis.bands[0].shape
    for first in range(1, len(basis.bands), 3):
        bands = basis.bands[first : first + 3]
        levels.append(Level(bands, shape, slice(start, start := start + shape[0] * shape[1])))
        shape = shape[0] + bands[0].shape[0], shape[1] + bands[1].shape[1]
    return levels
