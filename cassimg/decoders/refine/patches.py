"""Overlapping square patches at every second pixel, cut and put back by slicing alone."""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from cassimg.arrays import Floats


class PatchGrid:
    """The patches of an even `side` that start at every second pixel of a padded plane.

    A plane is held as four flat phases, one for each corner of its 2 x 2 blocks. Patches are
    numbered by their first block, so a run of them is a slice. The few that wrap from one row to
    the next touch only the padding.
    """

    def __init__(self, shape: tuple[int, int], side: int) -> None:
        self._shape, self._side, self._blocks = shape, side, side // 2
        self.rows, self.stride = ((length + side - 2) // 2 + self._blocks for length in shape)
        self.reach = (self._blocks - 1) * (self.stride + 1)
        """How far a patch's last block lies beyond its first."""
        self.count = self.rows * self.stride - self.reach

    def split(self, planes: Floats, staggered: bool) -> Floats:
        """Mirror the edges of (channels, H, W) planes, and return (channels, 4, blocks) phases.

        Staggered patches lie one pixel up and to the left of the others.
        """
        before = self._side - 2 + staggered
        after = 2 * self.rows - self._shape[0] - before, 2 * self.stride - self._shape[1] - before
        padded = np.pad(planes, ((0, 0), (before, after[0]), (before, after[1])), "symmetric")
        blocks = padded.reshape(-1, self.rows, 2, self.stride, 2)
        return blocks.transpose(0, 2, 4, 1, 3).reshape(len(planes), 4, -1)

    def join(self, phases: Floats, staggered: bool) -> Floats:
        """Invert `split`."""
        padded = np.empty((len(phases), 2 * self.rows, 2 * self.stride), phases.dtype)
        for phase in range(4):
            blocks = phases[:, phase].reshape(-1, self.rows, self.stride)
            padded[:, phase // 2 :: 2, phase % 2 :: 2] = blocks
        before = self._side - 2 + staggered
        return padded[:, before : before + self._shape[0], before : before + self._shape[1]]

    def cut(self, phases: Floats, run: slice) -> Floats:
        """Return a run of one plane's patches, a column each."""
        count, (between_phases, item) = run.stop - run.start, phases.strides
        shape = self._blocks, self._blocks, 4, count
        strides = self.stride * item, item, between_phases, item
        return as_strided(phases[:, run.start :], shape, strides).reshape(-1, count)

    def add(self, phases: Floats, patches: Floats) -> None:
        """Add a run of patches that begins where `phases` does: the adjoint of `cut`."""
        count = patches.shape[1]
        by_block = patches.reshape(self._blocks, self._blocks, 4, count)
        rows = np.zeros((self._blocks, 4, count + self._blocks - 1), patches.dtype)
        for column in range(self._blocks):
            rows[..., column : column + count] += by_block[:, column]
        for row, values in enumerate(rows):
            phases[:, row * self.stride :][:, : values.shape[1]] += values

    def neighbours(self, run: slice, staggered: bool) -> list[slice]:
        """Return the runs of the other grid's patches that lie one pixel away, on each diagonal.

        They are counted from ``stride + 1`` before the first patch, so that none is negative.
        """
        first = 0 if staggered else self.stride + 1
        offsets = first, first + 1, first + self.stride, first + self.stride + 1
        return [slice(run.start + offset, run.stop + offset) for offset in offsets]

    def at_centres(self, maps: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Turn maps of the image's 2 x 2 blocks into flat maps of the patches centred on them."""
        before = self._blocks // 2
        after = self.rows - maps.shape[-2] - before, self.stride - maps.shape[-1] - before
        padded = np.pad(maps, ((0, 0), (0, 0), (before, after[0]), (before, after[1])), "edge")
        return padded.reshape(*maps.shape[:2], -1)


def in_patch_order(filters: Floats) -> Floats:
    """Flatten square filters, shaped (count, side, side), to match the columns of `cut`."""
    count, blocks = len(filters), filters.shape[1] // 2
    return filters.reshape(count, blocks, 2, blocks, 2).swapaxes(2, 3).reshape(count, -1)
