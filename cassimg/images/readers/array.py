"""NumPy arrays, in memory and in .npy files."""

import io
import math
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from cassimg.arrays import Shape
from cassimg.images.raster import Raster, Reading


def raster_from_array(source: ArrayLike, reading: Reading) -> Raster:
    """Take an array of shape (H, W) or (H, W, 1 to 4) as it is."""
    if source is None or isinstance(source, bytes | io.IOBase):
        raise reading.error(f"it is of type {type(source).__name__}; give a path or an array")
    try:
        samples = np.asarray(source)
    except (TypeError, ValueError) as error:
        raise reading.error("it is not a rectangle of numbers; give a path or an array") from error
    _check_layout(samples.shape, samples.dtype, reading)
    return Raster.from_channels(samples)


def read_npy(file: BinaryIO, reading: Reading) -> Raster:
    """Read a .npy file, which may also have its colours first or spare axes of length 1."""
    npy = np.lib.format
    major, _ = npy.read_magic(file)
    read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    while len(shape) > 2 and shape[0] == 1 and (len(shape) > 3 or shape[2] > 4):
        shape = shape[1:]
    colours_first = len(shape) == 3 and shape[0] == 3 and shape[2] > 4
    _check_layout((*shape[1:], 3) if colours_first else shape, dtype, reading)
    if file.tell() + math.prod(shape) * dtype.itemsize > file.seek(0, io.SEEK_END):
        raise reading.cut_off()
    file.seek(0)
    samples = npy.read_array(file, allow_pickle=False).reshape(shape)
    if colours_first:
        reading.note(f"taking the first axis of shape {shape} as red, green and blue")
        samples = np.moveaxis(samples, 0, -1)
    return Raster.from_channels(samples)


def _check_layout(shape: Shape, dtype: np.dtype[Any], reading: Reading) -> None:
    if dtype.kind not in "buif":
        raise reading.error(f"it holds {dtype.name} values; give real numbers")
    if not (len(shape) == 2 or (len(shape) == 3 and 1 <= shape[2] <= 4)):
        raise reading.error(
            f"its shape is {shape}; give one image, (H, W) or (H, W, 3), with any channels last"
        )
    reading.check_size(shape[0], shape[1])
