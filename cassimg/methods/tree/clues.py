"""What the readings so far say about each place in the wavelet tree.

A site is a position on one level's grid. It holds three detail coefficients, one per orientation.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from cassimg.arrays import Floats
from cassimg.bases import Band, Basis
from cassimg.bases.filters import HAAR_NAMES, merge, split
from cassimg.refine.activity import band_view, enlarge

CLUES = 68
_MARGIN = 2


class Level(NamedTuple):
    """The state of one level, in arrays of shape (channels, maps, height, width) with margins."""

    bands: tuple[Band, ...]
    shift: int
    """How far the details were rolled, along their high-pass axes, to lie over the image."""
    image: Floats
    """The running reconstruction at this level's resolution."""
    details: Floats
    """By orientation: whether measured, the magnitude, and how far the image mispredicted it."""
    parents: Floats
    """The first six maps of the next coarser level's `details`."""
    traits: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return self.image.shape[2] - 2 * _MARGIN, self.image.shape[3] - 2 * _MARGIN

    def clues(self, channel: int, rows: slice) -> Floats:
        """Return the clues of some rows of sites, shaped (CLUES, rows, width)."""
        window = slice(rows.start, rows.stop + 2 * _MARGIN)
        details = self.details[channel, :, window]
        # Colour differences follow the brightness, and the brightness the first difference.
        other = self.details[0 if channel else -2 % len(self.details), :6, window]
        groups = [
            *_neighbourhoods(details),
            *_slopes(self.image[channel, :, window]),
            self.parents[channel, :, rows],
            _at(other, 0, 0) * (len(self.details) > 1),
        ]
        clues = np.empty((CLUES, *groups[0].shape[1:]), np.float32)
        local = clues[: -self.traits.shape[1]]
        np.concatenate(groups, out=local)
        local += 1
        np.log(local, out=local)
        clues[len(local) :] = self.traits[channel, :, None, None]
        return clues

    def by_site(self, bands: Sequence[Floats]) -> Floats:
        """Lay the values of each band over the sites: the inverse of `by_band`."""
        return _over_sites(bands, self.bands, self.shape, self.shift)

    def by_band(self, maps: Floats) -> Iterator[tuple[Band, Floats]]:
        """Cut (channels, 3, height, width) values for the sites into those of each band."""
        for orientation, band in enumerate(self.bands):
            values = maps[:, orientation, : band.shape[0], : band.shape[1]]
            yield band, _roll(values, band, -self.shift)


def open_levels(basis: Basis, values: Floats, measured: Floats, noise: float) -> Iterator[Level]:
    """Rebuild the image from coarse to fine, and yield the levels that are worth forecasting.

    Those have something left to measure, and something measured on the level above. `values` and
    `noise` are in units of the latest readings' size.
    """
    is_haar = basis.name in HAAR_NAMES
    edges: Literal["edge", "wrap"] = "edge" if is_haar else "wrap"
    low_delay, high_delay = _delays(basis.name)
    shift = round((high_delay - low_delay) / 2)
    image = band_view(values, basis, basis.bands[0])
    parents = np.ones((basis.channels, 6, 1, 1), np.float32)
    for first in range(1, len(basis.bands), 3):
        bands, shape = basis.bands[first : first + 3], image.shape[1:]
        padded = _pad(image[:, None], edges)
        details = np.zeros((basis.channels, 9, *shape), np.float32)
        filled, is_open = [], False
        for orientation, band in enumerate(bands):
            known, read = band_view(measured, basis, band), band_view(values, basis, band)
            guess = _haar_guess(padded[:, 0], band) if is_haar else np.zeros_like(read)
            surprise = known * (read - guess)
            maps = np.stack([known, np.abs(read), np.abs(surprise)], axis=1)
            details[:, orientation::3, : band.shape[0], : band.shape[1]] = _roll(maps, band, shift)
            filled.append(guess + surprise)
            is_open |= not known.all()
        if is_open:
            above = np.roll(enlarge(parents, 2, shape), round(low_delay), (2, 3))
            level = bands[0].level
            traits = [
                [np.log1p(noise), is_haar, channel > 0, level == 1, level == 2]
                for channel in range(basis.channels)
            ]
            yield Level(
                bands, shift, padded, _pad(details, edges), above, np.array(traits, np.float32)
            )
        if bands[0].level == 1 or (is_open and not details[:, :3].any()):
            return
        parents = details[:, :6]
        image = np.stack([_merge(basis.name, *parts) for parts in zip(image, *filled, strict=True)])


def _neighbourhoods(details: Floats) -> list[Floats]:
    """Return the maps at each site, and their sums beside, above and below, and around it."""
    beside = details[..., 1:-3] + details[..., 3:-1]
    column = details[..., 2:-2]
    row_of_three = beside + column
    row_of_five = row_of_three[:6] + details[:6, :, :-4] + details[:6, :, 4:]
    square = row_of_five[:, :-4] + row_of_five[:, 4:]
    for start in (1, 2, 3):
        square += row_of_five[:, start : start - 4]
    return [
        column[:, 2:-2],
        beside[:, 2:-2],
        column[:, 1:-3] + column[:, 3:-1],
        beside[:6, 1:-3] + beside[:6, 3:-1],
        square / 4,
    ]


def _slopes(image: Floats) -> list[Floats]:
    """Return the sizes of the image's first and second differences around each site."""
    centre = _at(image, 0, 0)
    slopes = []
    for down, across in ((1, 0), (0, 1)):
        before, after = _at(image, -down, -across) - centre, _at(image, down, across) - centre
        sizes = np.abs(before), np.abs(after)
        slopes += [np.maximum(*sizes), np.minimum(*sizes), np.abs(before + after)]
    slopes += [
        np.abs(_at(image, 1, across) + _at(image, -1, -across) - 2 * centre) for across in (1, -1)
    ]
    twist = np.abs(np.diff(np.diff(image[:, 1:-1, 1:-1], axis=1), axis=2))
    slopes.append(twist[:, 1:, 1:] + twist[:, 1:, :-1] + twist[:, :-1, 1:] + twist[:, :-1, :-1])
    for axis, inner in ((1, image[:, :, 1:-1]), (2, image[:, 1:-1])):
        bends = np.abs(np.diff(inner, 2, axis))
        bends = bends[:, :-2] + bends[:, 1:-1] + bends[:, 2:]
        slopes.append((bends[..., :-2] + bends[..., 1:-1] + bends[..., 2:]) / 9)
    slopes.append(
        np.abs(_at(image, 1, 1) - _at(image, 1, -1) - _at(image, -1, 1) + _at(image, -1, -1))
    )
    return slopes


def _haar_guess(image: Floats, band: Band) -> Floats:
    """Return the Haar details that a smooth image with these block means would have."""
    image = image[:, 1:-1, 1:-1]
    image = (image[:, :-2] - image[:, 2:]) / 8 if band.high[0] else image[:, 1:-1]
    image = (image[..., :-2] - image[..., 2:]) / 8 if band.high[1] else image[..., 1:-1]
    return image[:, : band.shape[0], : band.shape[1]]


def _merge(wavelet: str, image: Floats, down: Floats, across: Floats, diagonal: Floats) -> Floats:
    return merge(merge(image, across, wavelet, 1), merge(down, diagonal, wavelet, 1), wavelet, 0)


@cache
def _delays(wavelet: str) -> tuple[float, float]:
    """Return how far the low-pass and high-pass functions lie from their pair of samples."""
    length = 256
    positions = np.arange(length) - (length / 2 + 0.5)
    low, high = (half[length // 4] ** 2 @ positions for half in split(np.eye(length), wavelet, 0))
    return float(low), float(high)


def _over_sites(
    values: Sequence[Floats], bands: Sequence[Band], shape: tuple[int, ...], shift: int
) -> Floats:
    maps = np.zeros((len(values[0]), 3, *shape), np.float32)
    for orientation, (part, band) in enumerate(zip(values, bands, strict=True)):
        maps[:, orientation, : band.shape[0], : band.shape[1]] = _roll(part, band, shift)
    return maps


def _roll(maps: Floats, band: Band, shift: int) -> Floats:
    if not shift:
        return maps
    return np.roll(maps, (shift * band.high[0], shift * band.high[1]), (-2, -1))


def _pad(maps: Floats, edges: Literal["edge", "wrap"]) -> Floats:
    return np.pad(maps, ((0, 0), (0, 0), (_MARGIN, _MARGIN), (_MARGIN, _MARGIN)), edges)


def _at(maps: Floats, down: int, across: int) -> Floats:
    """Return the maps without their margins, as seen from a neighbouring site."""
    height, width = maps.shape[1:]
    rows = slice(_MARGIN + down, height - _MARGIN + down)
    return maps[:, rows, _MARGIN + across : width - _MARGIN + across]
