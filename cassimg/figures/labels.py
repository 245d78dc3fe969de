"""How runs and scores are named in tables, figures and reports."""

import math
from collections.abc import Mapping
from typing import Any

from cassimg.arrays import Shape


def method_label(method: str, refine: bool) -> str:
    """Return the name as ``--method`` takes it.

    >>> method_label("tree", refine=True)
    'tree+refine'
    """
    return method + "+refine" * refine


def run_label(row: Mapping[str, Any]) -> str:
    """Name the method of a row of results."""
    return method_label(row["method"], row["refine"])


def snr_label(snr: float | None) -> str:
    """Describe a noise level."""
    if snr is None:
        return "SNR undefined"
    return "no noise" if snr == math.inf else f"SNR {snr:.4g} dB"


def psnr_label(psnr: float) -> str:
    """Give a PSNR with its unit."""
    return f"{psnr:.2f} dB"


def shape_label(shape: Shape) -> str:
    """Describe an image's size, width first.

    >>> shape_label((213, 320, 3))
    '320 x 213 colour'
    """
    return f"{shape[1]} x {shape[0]} {'colour' if len(shape) == 3 else 'gray'}"


def spread_label(mean: float, spread: float, decimals: int) -> str:
    """Give a mean, with its spread if it has one.

    >>> spread_label(24.7, 0.1, 2), spread_label(24.7, math.nan, 2)
    ('24.70 ± 0.10', '24.70')
    """
    label = f"{mean:.{decimals}f}"
    return f"{label} ± {spread:.{decimals}f}" if math.isfinite(spread) else label
