"""Decoding with a denoiser in place of a prior."""

import math
from collections.abc import Callable

import numpy as np

from cassimg.arrays import Floats
from cassimg.decoders.fits import make_fit
from cassimg.progress import progress_bar
from cassimg.sensing import Record

Denoiser = Callable[[Floats, float], Floats]
"""``f(image, sigma) -> image``: removes white noise from an image on a scale of 0 to 1."""

_ROUNDS = 24
_FIRST_SIGMA, _LEAST_SIGMA = 0.2, 0.015
_MOMENTUM = 0.5


def plug_and_play(record: Record, denoise: Denoiser, *, progress: bool = False) -> Floats:
    """Denoise, fit to the readings, and repeat with ever less noise assumed."""
    fit = make_fit(record)
    image = fit.least_squares()
    black, white = (0.0, 1.0) if record.is_scaled else (image.min(), image.max())
    unit = float(white - black)
    if not unit:
        return image
    last = max(_LEAST_SIGMA, min(fit.noise / unit, _FIRST_SIGMA))
    start = image
    with progress_bar(_ROUNDS, "decoding", show=progress, delay=1) as advance:
        for sigma in np.geomspace(_FIRST_SIGMA, last, _ROUNDS).tolist():
            denoised = denoise((start - black) / unit, sigma) * unit + black
            image, previous = fit(denoised, math.sqrt(2) * sigma * unit), image
            start = image + _MOMENTUM * (image - previous)
            advance(1)
    return image
