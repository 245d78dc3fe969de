"""From stored samples to floats on which black is 0 and white is 1."""

import math
from typing import Any

import numpy as np

from cassimg.arrays import Floats
from cassimg.images.raster import Raster, Reading, Samples
from cassimg.threads import map_pieces, slices

_BT601_WEIGHTS = (0.299, 0.587, 0.114)
_LARGEST_UNSCALED_FLOAT = 2
_MOST_DOUBLE_SAMPLES = 1 << 20


def float_type(stored: np.dtype[Any], count: int) -> type[np.floating[Any]]:
    """Choose the precision for `count` samples: single where it is many and loses nothing."""
    stored_double = stored.kind == "f" and stored.itemsize > 4
    return np.float64 if stored_double or count <= _MOST_DOUBLE_SAMPLES else np.float32


def type_peak(stored: np.dtype[Any]) -> int | None:
    """Return the white that a type implies. Floats and wide integers imply none."""
    if stored.kind == "b":
        return 1
    if stored.kind in "iu" and stored.itemsize <= 2:
        return int(np.iinfo(stored).max)
    return None


def has_equal_channels(colour: Samples) -> bool:
    """Tell whether a colour image is gray, stopping at the first band that is not."""
    bands = (colour[rows] for rows in slices(len(colour), width=colour[0].size))
    return all(
        np.array_equal(band[..., 0], band[..., 1]) and np.array_equal(band[..., 0], band[..., 2])
        for band in bands
    )


def to_pixels(raster: Raster, reading: Reading, *, gray: bool, data_range: float | None) -> Floats:
    """Scale, put onto white and reduce to gray in one pass over bands of rows."""
    colour = raster.colour
    peak = _choose_peak(raster, reading, data_range)
    alpha, opaque = _transparency(raster, reading)
    shape = colour.shape[:2] if gray else colour.shape
    precision = float_type(colour.dtype, math.prod(shape))
    mixes = shape != colour.shape
    untouched = peak == 1 and alpha is None and not mixes and not raster.min_is_white
    if untouched and colour.dtype == precision:
        return np.ascontiguousarray(colour)
    pixels = np.empty(shape, precision)

    def convert(rows: slice) -> None:
        band = np.divide(colour[rows], peak, out=None if mixes else pixels[rows], dtype=precision)
        if mixes:
            pixels[rows] = sum(band[..., c] * weight for c, weight in enumerate(_BT601_WEIGHTS))
            band = pixels[rows]
        if raster.min_is_white:
            np.subtract(1, band, out=band)
        if alpha is not None:
            cover = np.divide(alpha[rows], opaque, dtype=precision).clip(0, 1)
            cover = cover[..., None] if band.ndim == 3 else cover
            if not raster.premultiplied:
                band *= cover
            if not (raster.premultiplied and raster.min_is_white):
                band += 1 - cover

    map_pieces(convert, slices(len(colour), width=colour[0].size), size=colour.size)
    return pixels


def _choose_peak(raster: Raster, reading: Reading, data_range: float | None) -> float:
    colour = raster.colour
    if colour.dtype.kind == "f":
        largest = _largest_magnitude(colour, reading)
        if data_range is not None:
            _check_data_range(largest, data_range, reading)
            return data_range
        if largest <= _LARGEST_UNSCALED_FLOAT:
            return 1
        reading.note(f"divided by its largest magnitude, {largest:g}; --data-range sets another")
        return largest
    if data_range is not None:
        _check_data_range(_largest_magnitude(colour, reading), data_range, reading)
        return data_range
    peak = raster.peak or type_peak(colour.dtype)
    if peak is None:
        guess = _usual_peak(_largest_magnitude(colour, reading))
        reading.note(
            f"{colour.dtype.name} values divided by {guess:.0f}; --data-range sets another"
        )
        return guess
    if peak >= 2**15 - 1 and 0 < (largest := _largest_magnitude(colour, reading)) < 2**12:
        bits = next(bits for bits in (8, 10, 12) if largest < 2**bits)
        reading.note(
            f"its 16-bit values reach only {largest:g}, like {bits}-bit data; "
            f"if so, give --data-range {2**bits - 1}"
        )
    return peak


def _check_data_range(largest: float, data_range: float, reading: Reading) -> None:
    if max(largest, 1) / data_range > 1e15:  # Squares of more overflow single precision.
        raise reading.error(
            f"--data-range {data_range:g} is far too small; give the value of white"
        )
    if largest > _LARGEST_UNSCALED_FLOAT * data_range:
        reading.note(f"its values reach {largest:g}, well beyond --data-range {data_range:g}")


def _transparency(raster: Raster, reading: Reading) -> tuple[Samples | None, float]:
    """Return the alpha channel, unless it hides nothing, and its value for opaque."""
    alpha = raster.alpha
    if alpha is None:
        return None, 1
    opaque: float | None = 1 if alpha.dtype == bool else raster.peak or type_peak(alpha.dtype)
    if opaque is None:
        largest = _largest_magnitude(alpha, reading)
        opaque = 1 if largest <= _LARGEST_UNSCALED_FLOAT else _usual_peak(largest)
    if alpha.min() >= opaque:
        return None, 1
    reading.note("its transparency was put onto white")
    return alpha, opaque


def _usual_peak(largest: float) -> float:
    return next((peak for peak in (1, 255, 65535) if largest <= peak), largest)


def _largest_magnitude(samples: Samples, reading: Reading) -> float:
    low, high = float(samples.min()), float(samples.max())
    if not (math.isfinite(low) and math.isfinite(high)):
        kind = "NaN" if math.isnan(high) else "infinite"
        raise reading.error(f"it has {kind} pixels; replace them, as numpy.nan_to_num does")
    return max(-low, high)
