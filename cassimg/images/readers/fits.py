"""FITS files, through astropy."""

import io
import warnings
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from cassimg.images.peaks import type_peak
from cassimg.images.raster import Raster, Reading
from cassimg.images.readers.array import take_image
from cassimg.images.readers.table import choose_image
from cassimg.tables import Variable


def read_fits(file: BinaryIO, reading: Reading) -> Raster:
    try:
        from astropy.io import fits
    except ImportError as error:
        raise reading.needs("FITS", "astropy") from error
    settings = {"memmap": False, "do_not_scale_image_data": True, "uint": False}
    with warnings.catch_warnings(action="ignore"):
        units = fits.open(file, **settings)
        if len(shape := units[0].shape) > 1 and reading.loading.variable is None:
            reading.check_size(*shape[-2:])  # Going on to the next unit may mean unpacking this.
        images = _images(units, file, reading)
        listed = [
            Variable(name, unit.shape, np.dtype(float), unit.section)
            for name, unit in images.items()
        ]
        wanted = reading.loading.variable
        reading.loading = replace(reading.loading, variable=wanted and str(wanted).upper())
        unit = images[choose_image(listed, reading).name]
        is_colour = unit.shape[:-2] == (3,) and not reading.loading.page
        if is_colour:
            reading.note("taking its three planes as red, green and blue; `page` chooses one")
        axes = "SYX" if is_colour else "YX".rjust(len(unit.shape), "P")
        stored = take_image(unit.section.__getitem__, unit.shape, axes, reading, "planes").colour
    return _scaled(stored, unit.header)


def _images(units: Any, file: BinaryIO, reading: Reading) -> dict[str, Any]:
    """Name the units that hold images, and make sure that the file holds all of its units."""
    names = [unit.name for unit in units]
    last = units.fileinfo(len(names) - 1)
    end = last["datLoc"] + last["datSpan"]
    size = file.seek(0, io.SEEK_END)
    file.seek(min(end, size))
    # Some writers leave out the last block's padding.
    needed = min(last["datLoc"] + units[-1].size, end)
    if size < (end if hasattr(units[-1], "tile_shape") else needed) or file.read(4) == b"XTEN":
        raise reading.cut_off()
    return {
        name if name and names.count(name) == 1 else f"{name or 'HDU'}{number}": unit
        for number, (name, unit) in enumerate(zip(names, units, strict=True))
        if unit.is_image and unit.shape
    }


def _scaled(stored: Any, header: Any) -> Raster:
    """Apply BSCALE, BZERO and BLANK. An offset alone keeps whole numbers, and their peak."""
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    peak = type_peak(stored.dtype) if scale == 1 and zero in (0, 2**15) else None
    peak = peak and peak + zero
    blank = stored == header["BLANK"] if "BLANK" in header and stored.dtype.kind != "f" else False
    if (scale, zero) == (1, 0) and not np.any(blank):
        return Raster(stored)
    values = stored.astype(float if stored.itemsize > 2 or scale != 1 else np.float32)
    values *= scale
    values += zero
    values[blank] = np.nan
    return Raster(values, peak=peak)
