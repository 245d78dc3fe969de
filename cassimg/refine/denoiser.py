"""One pass of the image denoiser: shrinking the filter responses of every small patch."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from cassimg.arrays import Floats
from cassimg.refine.context import COVERAGE_MAPS, Context
from cassimg.threads import map_pieces

COLOUR_RIDGE = 30.0
_PATCHES_IN_CACHE = 750
_PATCHES_IN_PIECE = 1 << 16


class Shrinkage(NamedTuple):
    """The constants of one pass. `Denoiser` has the formula that they enter."""

    filters: Floats
    mixing: Floats
    """M, whose last column multiplies a constant."""
    unmixing: Floats
    """U, likewise."""
    slope: float
    step: float


class Shrunk(NamedTuple):
    """The terms of the formula for some patches of one plane, a column each."""

    responses: Floats
    inputs: Floats
    patterns: Floats
    shares: Floats


class Denoiser:
    """Removes from an image the part of each patch that looks like error.

    Notes
    -----
    A patch p has responses ``c = F p`` to zero-mean filters, and energies ``e = log(1 + c**2)``.
    The share of each response that is taken for error is::

        g = 1 + tanh(U max(0, M [e, context]) - slope * e)

    With a constant for the first term, this is smooth thresholding. That term judges a response
    by the whole patch: a weak one survives if it continues an edge that the others show. The image loses
    ``step * F' (g c)``, averaged over the patches that hold each pixel.

    In a colour-difference plane, c is first cleared of its regression on the brightness plane's
    responses, so that colour edges are drawn towards the brightness edges.
    """

    def __init__(self, context: Context, side: int) -> None:
        self.side = side
        self._traits = context.traits
        self._height, self._width = context.coverage.shape[2:]
        self._stride = self._width + 2 * (side - 1)
        self._reach = (side - 1) * (self._stride + 1)
        self.count = (self._height + 2 * (side - 1)) * self._stride - self._reach
        # Patches are numbered by their first pixel, and take the coverage at their centre.
        margins = (side - 1 - side // 2, side - 1 + side // 2)
        coverage = np.pad(context.coverage, ((0, 0), (0, 0), margins, margins), "edge")
        self.coverage: NDArray[np.uint8] = coverage.reshape(*coverage.shape[:2], -1)

    def __call__(self, planes: Floats, shrinkage: Shrinkage) -> Floats:
        """Return the error in float32 planes of shape (channels, H, W)."""
        padded = self.pad(planes)
        size = max(_PATCHES_IN_PIECE, 4 * self._reach)
        pieces = [range(at, min(at + size, self.count)) for at in range(0, self.count, size)]
        parts = map_pieces(
            lambda piece: self._errors(padded, piece, shrinkage), pieces, size=4 * planes.size
        )
        errors = np.zeros_like(padded)
        for piece, part in zip(pieces, parts, strict=True):
            errors[:, piece.start : piece.stop + self._reach] += part
        return self.crop(errors) * (shrinkage.step / self.side**2)

    def pad(self, planes: Floats) -> Floats:
        """Mirror the planes' edges and flatten each, so that a run of patches is a slice."""
        margins = (self.side - 1, self.side - 1)
        return np.pad(planes, ((0, 0), margins, margins), "symmetric").reshape(len(planes), -1)

    def crop(self, padded: Floats) -> Floats:
        """Invert `pad`."""
        margin = self.side - 1
        planes = padded.reshape(len(padded), -1, self._stride)
        return planes[:, margin : margin + self._height, margin : margin + self._width]

    def patches(self, plane: Floats, run: slice) -> Floats:
        """Return a run of a padded plane's patches, a column each."""
        count, item = run.stop - run.start, plane.itemsize
        shape, strides = (self.side, self.side, count), (self._stride * item, item, item)
        return as_strided(plane[run.start :], shape, strides).reshape(-1, count)

    def add_patches(self, plane: Floats, patches: Floats) -> None:
        """Add patches, the first of which starts the padded plane: the adjoint of `patches`."""
        count = patches.shape[1]
        by_row = patches.reshape(self.side, self.side, count)
        rows = np.zeros((self.side, count + self.side - 1), patches.dtype)
        for column in range(self.side):
            rows[:, column : column + count] += by_row[:, column]
        for row, values in enumerate(rows):
            plane[row * self._stride :][: len(values)] += values

    def shrink(self, responses: Floats, channel: int, run: slice, shrinkage: Shrinkage) -> Shrunk:
        """Judge what share of each response is error."""
        count = len(responses)
        inputs = np.empty((shrinkage.mixing.shape[1], responses.shape[1]), np.float32)
        energies = np.square(responses, out=inputs[:count])
        energies += 1
        np.log(energies, out=energies)
        inputs[count : count + COVERAGE_MAPS] = self.coverage[channel, :, run]
        inputs[count : count + COVERAGE_MAPS] *= 1 / 255
        inputs[count + COVERAGE_MAPS :] = self._traits[channel, :, None]
        patterns = shrinkage.mixing @ inputs
        patterns *= patterns > 0
        patterns[-1] = 1
        shares = shrinkage.unmixing @ patterns
        shares -= shrinkage.slope * energies
        np.tanh(shares, out=shares)
        shares += 1
        return Shrunk(responses, inputs, patterns, shares)

    def _errors(self, padded: Floats, piece: range, shrinkage: Shrinkage) -> Floats:
        errors = np.zeros((len(padded), len(piece) + self._reach), np.float32)
        for start in piece[::_PATCHES_IN_CACHE]:
            run = slice(start, min(start + _PATCHES_IN_CACHE, piece.stop))
            brightness = shrinkage.filters @ self.patches(padded[0], run)
            for channel, plane in enumerate(padded):
                responses = brightness
                if channel:
                    responses = without(shrinkage.filters @ self.patches(plane, run), brightness)
                shares = self.shrink(responses, channel, run, shrinkage).shares
                shares *= responses
                self.add_patches(
                    errors[channel, start - piece.start :], shrinkage.filters.T @ shares
                )
        return errors


def without(responses: Floats, guide: Floats) -> Floats:
    """Subtract from each column its ridge regression on the same column of `guide`."""
    products = np.einsum("ij,ij->j", responses, guide)
    slopes: Floats = products / (np.einsum("ij,ij->j", guide, guide) + COLOUR_RIDGE)
    return responses - slopes * guide


def patch_side(filters: Floats) -> int:
    """Return the side of the square patches that these filters, a row each, apply to."""
    return math.isqrt(filters.shape[1])
