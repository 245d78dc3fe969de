"""What the readings so far say about each site of the wavelet tree."""

import math
from typing import NamedTuple

import numpy as np

from cassimg.arrays import Floats, Integers
from cassimg.bases import Basis
from cassimg.bases.filters import HAAR_NAMES, merge
from cassimg.decoders.refine.evidence import typical_size
from cassimg.methods.tree.sites import ABSENT, NEIGHBOURS, PARENTS, SEAM_CLUES, Level, Sites

_TRAITS = 15
SIGNED_CLUES = 4 * len(NEIGHBOURS)
PLAIN_CLUES = 6 * (len(NEIGHBOURS) + PARENTS + 1) + _TRAITS + SEAM_CLUES

_MEMORY = 0.7
_PRIOR_READINGS = 6.0
_SMALLEST_UNIT = 1e-7
# The Haar details of a smooth image, from its block means at the first nine `NEIGHBOURS`.
_SLOPE, _LEVEL = np.array([0, 1 / 8, -1 / 8], np.float32), np.array([1, 0, 0], np.float32)
_HAAR_GUESS = np.column_stack(
    [np.kron(_SLOPE, _LEVEL), np.kron(_LEVEL, _SLOPE), np.kron(_SLOPE, _SLOPE)]
)


class Clues(NamedTuple):
    """What is known around some sites, a row each, in units of the latest readings' size."""

    signed: Floats
    """The running reconstruction and its details, which show the shape of an edge."""
    plain: Floats
    """Which coefficients near by were measured, how surprising they were, and the band's traits."""


class Survey:
    """The readings, laid over the sites, and the image that they add up to on each level."""

    def __init__(self, basis: Basis) -> None:
        self._basis, self.sites = basis, Sites(basis)
        self.unit = 0.0
        """The typical size of the latest readings; 0 while all have been 0."""
        channels, count = basis.channels, self.sites.count
        exists = self.sites.members != ABSENT
        self.unmeasured = np.tile(exists, (channels, 1, 1))
        """(channels, sites, 3): whether each member is still to be had."""
        self._slope_gains = exists * self.sites.flat_means[:, None]
        # These are in units of the largest reading, so that float32 holds a scene of any scale.
        self._means, self._brightness = np.zeros((2, channels, count), np.float32)
        self._details, self._surprises = np.zeros((2, channels, count, 3), np.float32)
        # In these, the row after the last site stands for the parents that the top level lacks.
        self._visited = np.tile(np.append(~exists.any(axis=1), True), (channels, 1))
        self._sizes = np.zeros((channels, count + 1, 6), np.float32)
        self._shapes = np.zeros((channels, count, 4), np.float32)
        self._beside_visited = np.zeros((channels, count), bool)
        self._depth, self._peak = 1, 0.0
        self._bands = _BandTally(basis, len(self.sites.levels))
        self._traits = np.empty((channels, len(self.sites.levels), _TRAITS), np.float32)

    def add(self, indices: Integers, values: Floats, noise: float) -> None:
        """Take in a round's readings, whose noise has about this deviation."""
        self._raise_peak(float(np.abs(values).max()))
        # Where a round reads only zeros, the unit falls by a bounded step.
        self.unit = max(typical_size(values), self.unit / 2, _SMALLEST_UNIT * self._peak)
        scaled = values / (self._peak or 1.0)
        channels, in_plane = np.divmod(indices, len(self.sites.slots))
        is_mean = self.sites.slots[in_plane] == ABSENT
        self._means[channels[is_mean], in_plane[is_mean]] = scaled[is_mean]
        channels = channels[~is_mean]
        sites, orientations = np.divmod(self.sites.slots[in_plane[~is_mean]], 3)
        self._details[channels, sites, orientations] = scaled[~is_mean]
        self.unmeasured[channels, sites, orientations] = False
        self._sizes[channels, sites, orientations] = 1
        self._visited[channels, sites] = True
        self._beside_visited[channels[:, None], self.sites.neighbours[sites, :9]] = True
        depths = self.sites.depths[sites]
        self._bands.add((channels, depths, orientations), values[~is_mean])
        first = min(0 if is_mean.any() else int(depths.min()), self._depth - 1)
        self._depth = min(max(self._depth, int(depths.max(initial=-1)) + 2), len(self.sites.levels))
        for depth in range(first, self._depth):
            self._rebuild(depth)
        self._rescale(self.unit or 1.0)
        self._describe_bands(self.unit or 1.0, noise)

    def frontier(self, channel: int) -> Integers:
        """Return the sites with a member left to measure, and a reading above or beside them."""
        reached = slice(self.sites.levels[self._depth - 1].span.stop)
        near = self._visited[channel].take(self.sites.parents[reached, 0])
        near |= self._beside_visited[channel, reached]
        left = self.unmeasured[channel, reached]
        return np.flatnonzero(near & (left[:, 0] | left[:, 1] | left[:, 2]))

    def clues(self, channel: int, sites: Integers) -> Clues:
        """Return the clues of some sites."""
        neighbours = self.sites.neighbours.take(sites, axis=0).astype(np.intp)
        signed = self._shapes[channel].take(neighbours, axis=0)
        signed[..., 0] -= self._shapes[channel, sites, :1]
        # Colour differences follow the brightness, and the brightness the first difference.
        other_plane = self._sizes[0 if channel else 1 % len(self._sizes)].take(sites, axis=0)
        plain = [
            self._sizes[channel].take(neighbours, axis=0),
            self._sizes[channel].take(self.sites.parents.take(sites, axis=0), axis=0),
            other_plane * (len(self._sizes) > 1),
            self._traits[channel].take(self.sites.depths[sites], axis=0),
            self.sites.seams.take(sites, axis=0),
        ]
        count = len(sites)
        return Clues(signed.reshape(count, -1), np.hstack([p.reshape(count, -1) for p in plain]))

    def _raise_peak(self, peak: float) -> None:
        if peak > self._peak:
            for table in (self._means, self._brightness, self._details, self._surprises):
                table *= self._peak / peak
            self._peak = peak

    def _rebuild(self, depth: int) -> None:
        """Guess a level's details as those of a smooth image, and merge it into the one below."""
        level = self.sites.levels[depth]
        sites, span = self.sites, level.span
        self._brightness[:, span] = brightness = self._means[:, span] / sites.flat_means[span]
        guess = brightness[..., None] * sites.flat_details[span]
        if self._basis.name in HAAR_NAMES:
            around = self._brightness.take(sites.neighbours[span, :9], axis=1)
            guess += around @ _HAAR_GUESS * self._slope_gains[span]
        np.copyto(self._details[:, span], guess, where=self.unmeasured[:, span])
        np.subtract(self._details[:, span], guess, out=self._surprises[:, span])
        if depth + 1 < self._depth:
            below = self.sites.levels[depth + 1].span
            for channel, means in enumerate(self._means):
                means[below] = self._merge(level, means[level.span], self._details[channel]).ravel()

    def _merge(self, level: Level, means: Floats, details: Floats) -> Floats:
        down, across, diagonal = (
            details.take(self.sites.slots[band.span]).reshape(band.shape) for band in level.bands
        )
        wavelet = self._basis.name
        low = merge(means.reshape(level.shape), across, wavelet, 1)
        return merge(low, merge(down, diagonal, wavelet, 1), wavelet, 0)

    def _rescale(self, unit: float) -> None:
        """Refill the tables that `clues` reads."""
        reached = slice(self.sites.levels[self._depth - 1].span.stop)
        gain = self._peak / unit
        self._shapes[:, reached, 0] = gain * self._brightness[:, reached]
        flat = self._brightness[:, reached, None] * self.sites.flat_details[reached]
        details = gain * (self._details[:, reached] - flat)
        surprises = np.log1p(2 * gain * np.abs(self._surprises[:, reached]))
        for orientation in range(3):
            self._shapes[:, reached, 1 + orientation] = details[..., orientation]
            self._sizes[:, reached, 3 + orientation] = surprises[..., orientation]

    def _describe_bands(self, unit: float, noise: float) -> None:
        levels = np.arange(len(self.sites.levels), 0, -1)
        traits, recent = self._traits, self._bands.recent_sizes(unit)
        traits[..., :3] = 1, math.log1p(min(noise / unit, 10)), self._basis.name in HAAR_NAMES
        traits[..., 3] = np.arange(len(traits))[:, None] > 0
        traits[..., 4], traits[..., 5] = levels == 1, levels == 2
        traits[..., 6:9], traits[..., 9:12] = self._bands.shares(), recent
        traits[:, 0, 12:], traits[:, 1:, 12:] = 0, recent[:, :-1]


class _BandTally:
    """How much of each band has been read, and how large its recent readings were.

    It tells a sharp image from a soft one, and a striped one from one without a direction.
    """

    def __init__(self, basis: Basis, levels: int) -> None:
        sizes = [max(1, math.prod(band.shape)) for band in basis.bands[1:]]
        self._sizes = np.reshape(sizes, (levels, 3))
        self._counts, self._recent_counts, self._recent_roots = np.zeros(
            (3, basis.channels, levels, 3)
        )

    def add(self, bands: tuple[Integers, Integers, Integers], values: Floats) -> None:
        shape, size = self._counts.shape, self._counts.size
        flat = np.ravel_multi_index(bands, shape)
        counts = np.bincount(flat, minlength=size).reshape(shape)
        roots = np.bincount(flat, np.sqrt(np.abs(values)), size).reshape(shape)
        self._counts += counts
        self._recent_counts = _MEMORY * self._recent_counts + counts
        self._recent_roots = _MEMORY * self._recent_roots + roots

    def shares(self) -> Floats:
        shares: Floats = self._counts / self._sizes
        return shares

    def recent_sizes(self, unit: float) -> Floats:
        """Return the logs of the typical sizes, drawn towards the unit where readings are few."""
        roots = self._recent_roots / math.sqrt(unit) + _PRIOR_READINGS
        sizes: Floats = 2 * np.log(roots / (self._recent_counts + _PRIOR_READINGS))
        return sizes.clip(-2, 2)
