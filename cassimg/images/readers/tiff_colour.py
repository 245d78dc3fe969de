"""What the samples of a TIFF page mean."""

from dataclasses import replace

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TiffPage

from cassimg.images.raster import Raster, Reading, Samples, upright
from cassimg.images.scaling import type_peak

READABLE_COLOURS: dict[int, int] = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.MASK: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.CIELAB: 3,
    PHOTOMETRIC.ICCLAB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
"""The number of colour samples in each colour space that `interpret` knows."""

_LINEAR_SRGB_FROM_XYZ_D50 = np.array(
    [
        [3.1338561, -1.6168667, -0.4906146],
        [-0.9787684, 1.9161415, 0.0334540],
        [0.0719453, -0.2289914, 1.4052427],
    ]
)
_D50_WHITE = np.array([0.96422, 1.0, 0.82521])


def interpret(samples: Samples, page: TiffPage, reading: Reading) -> Raster:
    """Turn samples of shape (H, W, channels) into upright gray or RGB, with any alpha."""
    if samples.dtype.kind not in "buif":
        raise reading.error(f"it holds {samples.dtype.name} values; give real numbers")
    samples = upright(samples, page.tags.valueof("Orientation", 1))
    stated = "PhotometricInterpretation" in page.tags
    guessed = PHOTOMETRIC.RGB if samples.shape[2] >= 3 else PHOTOMETRIC.MINISBLACK
    space = page.photometric if stated else guessed
    count = READABLE_COLOURS.get(space, 3)
    if samples.shape[2] < count:
        raise ValueError("too few samples for its colour space")
    colour = samples[..., :count] if count > 1 else samples[..., 0]
    peak = _stated_peak(samples, page)
    raster = _with_alpha(Raster(colour, peak=peak), samples[..., count:], page, reading)
    white = peak or type_peak(samples.dtype) or 1
    if space == PHOTOMETRIC.PALETTE:
        alpha = None if raster.alpha is None else raster.alpha / white
        return replace(raster, colour=_look_up(colour, page), alpha=alpha, peak=None)
    if space == PHOTOMETRIC.SEPARATED:
        paper = np.float32(white) - colour
        rgb = paper[..., :3] * (paper[..., 3:] / np.float32(white))
        return replace(raster, colour=_stored_like(rgb, colour))
    if space in (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB):
        rgb = _rgb_from_lab(colour, signed=space == PHOTOMETRIC.CIELAB)
        return replace(raster, colour=_stored_like(rgb * white, colour))
    return replace(raster, min_is_white=space == PHOTOMETRIC.MINISWHITE)


def _stated_peak(samples: Samples, page: TiffPage) -> int | None:
    bits = page.bitspersample
    packed = isinstance(bits, int) and samples.dtype.kind == "u" and bits < 8 * samples.itemsize
    return (1 << bits) - 1 if packed else None


def _with_alpha(raster: Raster, extras: Samples, page: TiffPage, reading: Reading) -> Raster:
    kinds = tuple(page.extrasamples)
    if not kinds and extras.shape[2] == 1:  # Some writers leave the tag out.
        kinds = (EXTRASAMPLE.UNASSALPHA,)
    alphas = [index for index, kind in enumerate(kinds[: extras.shape[2]]) if kind]
    if unused := extras.shape[2] - bool(alphas):
        reading.note(f"using its first channels, and leaving out {unused} of unknown meaning")
    if not alphas:
        return raster
    premultiplied = kinds[alphas[0]] == EXTRASAMPLE.ASSOCALPHA
    if page.photometric == PHOTOMETRIC.SEPARATED and premultiplied:
        reading.note("its transparency was put onto white")
        return raster  # Premultiplied ink has already faded to white paper.
    return replace(raster, alpha=extras[..., alphas[0]], premultiplied=premultiplied)


def _look_up(indices: Samples, page: TiffPage) -> Samples:
    if page.colormap is None:
        raise ValueError("its palette is missing")
    palette: Samples = page.colormap.T
    # Palettes are 16-bit, but writers fill them with 8-bit values, stretched or not.
    palette = palette >> 8 if palette.max() > 255 else palette
    return np.take(palette.astype(np.uint8), indices, axis=0)


def _rgb_from_lab(lab: Samples, *, signed: bool) -> Samples:
    """Convert to sRGB. scikit-image's `lab2rgb` would not adapt TIFF's D50 white."""
    if lab.dtype.kind == "f":
        lightness, chroma = lab[..., :1], lab[..., 1:]
    else:
        step = 256 ** (lab.itemsize - 1)
        lightness = lab[..., :1].astype(f"u{lab.itemsize}") * (100 / (256 * step - 1))
        chroma = lab[..., 1:].astype(f"{'i' if signed else 'u'}{lab.itemsize}") / step
        chroma = chroma if signed else chroma - 128
    y = (lightness + 16) / 116
    roots = np.concatenate([y + chroma[..., :1] / 500, y, y - chroma[..., 1:] / 200], axis=-1)
    xyz = np.where(roots > 6 / 29, roots**3, (roots - 4 / 29) * 108 / 841) * _D50_WHITE
    linear: Samples = np.clip(xyz @ _LINEAR_SRGB_FROM_XYZ_D50.T, 0, 1)
    return np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)


def _stored_like(values: Samples, original: Samples) -> Samples:
    return np.asarray(values if original.dtype.kind == "f" else np.rint(values), original.dtype)
