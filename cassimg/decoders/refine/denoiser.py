"""One pass of the image denoiser: shrinking the filter responses of overlapping patches."""

from typing import NamedTuple

import numpy as np

from cassimg.arrays import Floats
from cassimg.decoders.refine.context import Context
from cassimg.decoders.refine.patches import PatchGrid
from cassimg.threads import map_pieces

PATCH_SIDE = 8
NOTES = 12
"""How many numbers a patch leaves for its neighbours in the next pass."""

_COLOUR_RIDGE = 30.0
_PATCHES_IN_CACHE = 400
_PATCHES_IN_PIECE = 1 << 15


class Shrinkage(NamedTuple):
    """The constants of one pass. `Denoiser` has the formula that they enter."""

    staggered: bool
    analysis: Floats
    first_layer: Floats
    second_layer: Floats
    gate: Floats
    synthesis: Floats
    trait_layer: Floats
    slope: float


class Judgement(NamedTuple):
    """The terms of the formula for a run of one plane's patches, a column each."""

    inputs: Floats
    first: Floats
    second: Floats
    shares: Floats


class Denoiser:
    """Finds the part of each patch that looks like error.

    Notes
    -----
    A patch p has responses ``c = analysis p`` to zero-mean filters, and energies
    ``e = log(1 + c**2)``. The share of each response that is taken for error is::

        first = max(0, first_layer [e, notes, coverage] + trait_layer traits)
        second = max(0, second_layer first)
        shares = 1 + tanh(gate second - slope * e)

    and the error is ``synthesis (shares * c)``, added up over the patches. With a constant for
    ``gate second`` this is smooth thresholding. That term judges a response by the whole patch: a
    weak one survives if it continues an edge that the others show. The first rows of ``second``
    are the notes that the four nearest patches read in the next pass.

    In a colour-difference plane, c is first cleared of its regression on the brightness plane's
    responses, so that colour edges are drawn towards the brightness edges.
    """

    def __init__(self, context: Context, shape: tuple[int, int]) -> None:
        self.grid = grid = PatchGrid(shape, PATCH_SIDE)
        self._traits = context.traits
        self._coverage = grid.at_centres(context.coverage)
        self.notes = np.zeros(
            (len(context.traits), NOTES, grid.count + 2 * (grid.stride + 1)), np.float32
        )

    def __call__(self, planes: Floats, shrinkage: Shrinkage) -> Floats:
        """Return the error in float32 planes of shape (channels, H, W)."""
        grid = self.grid
        phases, notes = grid.split(planes, shrinkage.staggered), np.zeros_like(self.notes)
        size = max(_PATCHES_IN_PIECE, 4 * grid.reach)
        pieces = [range(at, min(at + size, grid.count)) for at in range(0, grid.count, size)]
        parts = map_pieces(
            lambda piece: self._errors(phases, piece, shrinkage, notes),
            pieces,
            size=4 * planes.size,
        )
        self.notes = notes
        phases.fill(0)
        for piece, part in zip(pieces, parts, strict=True):
            phases[..., piece.start : piece.stop + grid.reach] += part
        return grid.join(phases, shrinkage.staggered)

    def judge(self, responses: Floats, channel: int, run: slice, shrinkage: Shrinkage) -> Judgement:
        """Decide what share of each response is error."""
        row = len(responses)
        inputs = np.empty((shrinkage.first_layer.shape[1], responses.shape[1]), np.float32)
        energies = np.square(responses, out=inputs[:row])
        energies += 1
        np.log(energies, out=energies)
        for neighbours in self.grid.neighbours(run, shrinkage.staggered):
            inputs[row : (row := row + NOTES)] = self.notes[channel, :, neighbours]
        np.multiply(self._coverage[channel, :, run], np.float32(1 / 255), out=inputs[row:])
        first = shrinkage.first_layer @ inputs
        first += (shrinkage.trait_layer @ self._traits[channel])[:, None]
        second = rectify(shrinkage.second_layer @ rectify(first))
        shares = shrinkage.gate @ second
        shares -= shrinkage.slope * energies
        np.tanh(shares, out=shares)
        shares += 1
        return Judgement(inputs, first, second, shares)

    def own_notes(self, run: slice) -> slice:
        """Return where a run of patches writes in `notes`."""
        return self.grid.neighbours(run, staggered=False)[0]

    def _errors(self, phases: Floats, piece: range, shrinkage: Shrinkage, notes: Floats) -> Floats:
        grid = self.grid
        errors = np.zeros((len(phases), 4, len(piece) + grid.reach), np.float32)
        for start in piece[::_PATCHES_IN_CACHE]:
            run = slice(start, min(start + _PATCHES_IN_CACHE, piece.stop))
            brightness = shrinkage.analysis @ grid.cut(phases[0], run)
            for channel, plane in enumerate(phases):
                responses: Floats = brightness
                if channel:
                    responses = without(shrinkage.analysis @ grid.cut(plane, run), brightness)
                _, _, second, shares = self.judge(responses, channel, run, shrinkage)
                notes[channel, :, self.own_notes(run)] = second[:NOTES]
                shares *= responses
                grid.add(errors[channel, :, start - piece.start :], shrinkage.synthesis @ shares)
        return errors


def rectify(layer: Floats) -> Floats:
    """Zero the negative entries in place, and make the last row 1 to carry the next offsets."""
    # numpy's maximum is four times as fast against an array as against a number.
    np.maximum(layer, np.zeros_like(layer[0]), out=layer)
    layer[-1] = 1
    return layer


def without(responses: Floats, guide: Floats) -> Floats:
    """Subtract from each column its ridge regression on the same column of `guide`."""
    products = np.einsum("ij,ij->j", responses, guide)
    slopes: Floats = products / (np.einsum("ij,ij->j", guide, guide) + _COLOUR_RIDGE)
    return responses - slopes * guide
