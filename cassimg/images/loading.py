"""Turning a path, a sample name, bytes or an array into a float image."""

import io
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cassimg.arrays import Floats
from cassimg.errors import OptionError, note
from cassimg.files import PathLike
from cassimg.images.options import Loading
from cassimg.images.raster import Raster, Reading
from cassimg.images.readers import decode
from cassimg.images.readers.array import raster_from_array
from cassimg.images.samples import SAMPLE_NAMES, sample_path
from cassimg.images.scaling import float_type, has_equal_channels, to_pixels
from cassimg.images.sizes import resize
from cassimg.options import with_options

_SAMPLE_PREFIX = "sample:"


@dataclass(frozen=True, eq=False)
class Picture:
    """An image, with the depth that a file made from it should keep.

    Attributes
    ----------
    pixels : ndarray
        C-contiguous floats of shape (H, W) or (H, W, 3), on which white is 1.
    bit_depth : int
        16 if the source held more than 8 bits a sample, or else 8. Float arrays give 8.
    data_range : float
        The stored value that became 1.
    """

    pixels: Floats
    bit_depth: int
    data_range: float = 1.0


@with_options
def load_image(
    source: PathLike | ArrayLike,
    *,
    loading: Loading,
) -> Floats:
    """Read an image as floats on which black is 0 and white is 1.

    Parameters
    ----------
    source : path, str or array
        A PNG, JPEG, TIFF, BMP, WebP, GIF, PNM, AVIF, HEIC or .npy file, told by its content;
        ``"sample:NAME"``; or an array of shape (H, W) or (H, W, 1 to 4), which is never changed.

    Returns
    -------
    ndarray
        Shape (H, W) or (H, W, 3). It is float64, or float32 if it has over 2**20 samples and the
        source was not float64. An array that needs no change may be returned itself.

    Raises
    ------
    ImageError
        If the source is missing, damaged, too large, no image, or holds NaN or infinity.

    Examples
    --------
    >>> load_image("sample:coffee", gray=True, size="60x40").shape
    (40, 60)
    """
    return open_picture(source, loading=loading).pixels


@with_options
def open_picture(
    source: PathLike | ArrayLike,
    *,
    loading: Loading,
) -> Picture:
    """Read an image as `load_image` does, and report its bit depth too.

    Examples
    --------
    >>> picture = open_picture(np.array([[0, 65535]], np.uint16))
    >>> picture.pixels, picture.bit_depth
    (array([[0., 1.]]), 16)
    """
    if isinstance(source, str | os.PathLike):
        name = os.fsdecode(source)
        return _develop(lambda reading: _read_path(name, reading), name, loading, from_file=True)
    return _develop(lambda reading: _read_object(source, reading), "the array", loading)


@with_options
def decode_picture(
    data: bytes,
    name: str,
    *,
    loading: Loading,
) -> Picture:
    r"""Read a file that is held in memory. The options are those of `load_image`.

    Parameters
    ----------
    data : bytes
        The whole file.
    name : str
        What to call it in errors and notes.

    Examples
    --------
    >>> decode_picture(b"P2 2 1 4\n1 4\n", "tiny.pgm").pixels
    array([[0.25, 1.  ]])
    """
    return _develop(
        lambda reading: decode(io.BytesIO(data), reading), name, loading, from_file=True
    )


def _develop(
    read: Callable[[Reading], Raster], name: str, loading: Loading, *, from_file: bool = False
) -> Picture:
    reading = Reading(name, loading.max_megapixels)
    try:
        raster = read(reading)
        if from_file and raster.colour.ndim == 3 and has_equal_channels(raster.colour):
            raster = replace(raster, colour=raster.colour[..., 0])
        stored = raster.colour.dtype
        pixels = to_pixels(raster, reading, gray=loading.gray, data_range=loading.data_range)
        if loading.target:
            pixels = resize(pixels, loading.target)
            pixels = np.ascontiguousarray(pixels, float_type(stored, pixels.size))
    except MemoryError as error:
        raise reading.error("it does not fit in memory; use a smaller image") from error
    for message in reading.notes:
        note(message)
    deep = stored.itemsize > 1 if from_file else stored.itemsize == 2 and stored.kind != "f"
    return Picture(pixels, 16 if deep else 8)


def _read_path(name: str, reading: Reading) -> Raster:
    is_sample = name.startswith(_SAMPLE_PREFIX)
    path = sample_path(name.removeprefix(_SAMPLE_PREFIX)) if is_sample else Path(name)
    if not name or "\0" in name:
        raise OptionError(f"{name!r} is not a file name; give a path or sample:NAME")
    try:
        if path.is_dir():
            raise reading.error("it is a folder; name an image in it, or use `cassimg evaluate`")
        with path.open("rb") as file:
            return decode(file if file.seekable() else io.BytesIO(file.read()), reading)
    except FileNotFoundError as error:
        raise reading.error(f"there is no such file; {_advice_for_missing(name)}") from error
    except OSError as error:
        raise reading.error(f"{error.strerror or error}; check the path and its rights") from error


def _advice_for_missing(name: str) -> str:
    if name in SAMPLE_NAMES:
        return f"for the built-in image, write {_SAMPLE_PREFIX}{name}"
    return "download it first" if "://" in name else "check the path"


def _read_object(source: ArrayLike, reading: Reading) -> Raster:
    pillow = sys.modules.get("PIL.Image")
    if pillow is not None and isinstance(source, pillow.Image):
        # NumPy alone would take palette indices for gray, and CMYK for RGBA.
        from cassimg.images.readers.pillow import raster_from_image

        return raster_from_image(source)
    return raster_from_array(source, reading)
