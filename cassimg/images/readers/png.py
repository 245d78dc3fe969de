"""PNG files, at their full depth."""

from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from PIL import PngImagePlugin

from cassimg.images.raster import Raster, Reading, Samples
from cassimg.images.readers.pillow import opened, overridden, raster_from_image, turned_upright

_GRAY, _RGB, _GRAY_ALPHA, _RGBA = 0, 2, 4, 6
_LARGEST_METADATA = 1 << 26


def read_png(file: BinaryIO, reading: Reading) -> Raster:
    with overridden(PngImagePlugin, "MAX_TEXT_CHUNK", _LARGEST_METADATA):
        with opened(file, "Png") as image:
            reading.check_size(image.height, image.width)
            reading.note_first_of(getattr(image, "n_frames", 1), "frames")
            key = image.info.get("transparency")
            image.verify()  # Decoding alone checks neither the checksums nor the end.
        file.seek(24)
        depth, colour_type = file.read(2)
        if depth == 16 and colour_type != _GRAY:
            raster = Raster.from_channels(_deep_samples(file, colour_type))
        else:
            with opened(file, "Png") as image:
                if colour_type == _GRAY:
                    image.info.pop("transparency", None)
                raster = raster_from_image(turned_upright(image))
    if key is not None and colour_type in (_GRAY, _RGB):
        return replace(raster, alpha=_differs_from_key(raster.colour, key, depth))
    return raster


def _deep_samples(file: BinaryIO, colour_type: int) -> Samples:
    """Get 16 bits from Pillow, which keeps a byte a sample, by asking for each byte in turn."""
    if colour_type == _GRAY_ALPHA:
        return _unpacked_as(file, "RGBA").view(">u2")
    mode = "RGBA" if colour_type == _RGBA else "RGB"
    samples: Samples = np.left_shift(_unpacked_as(file, f"{mode};16B"), 8, dtype=np.uint16)
    samples |= _unpacked_as(file, f"{mode};16L")
    return samples


def _unpacked_as(file: BinaryIO, raw_mode: str) -> Samples:
    with opened(file, "Png") as image:
        image.tile = [tile._replace(args=raw_mode) for tile in image.tile]
        return np.asarray(turned_upright(image))


def _differs_from_key(colour: Samples, key: Any, depth: int) -> Samples:
    if depth < 8 and key < 2**depth:  # Pillow stretches shallow samples to 8 bits, but not the key.
        key *= 255 // (2**depth - 1)
    return np.asarray(np.atleast_3d(colour != np.asarray(key)).any(axis=2))
