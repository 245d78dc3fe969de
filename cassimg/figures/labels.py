"""How runs and scores are named in tables, figures and reports."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from cassimg.arrays import Shape
from cassimg.pipeline import Result

Line = Mapping[str, Any]
"""A row of results, or a line of a summary."""


def result_label(result: Result) -> str:
    """Describe a run for a title."""
    noise = "" if result.snr is None else f", {snr_label(result.snr)}"
    basis = "" if result.image is None else f", {result.basis.name}"
    return f"{result.label}{basis}, k = {result.k}{noise}"


def class_label(name: str) -> str:
    """Name a class, or the lack of one."""
    return name or "(no class)"


def listed(names: Sequence[str], separator: str = ",", most: int = 5) -> str:
    """Join names for a sentence, and only count those that would make it long.

    >>> listed(["a", "b", "c"]), listed(["a", "b", "c", "d"], most=2)
    ('a, b and c', 'a, b and 2 more')
    """
    *first, last = names if len(names) <= most + 1 else [*names[:most], f"{len(names) - most} more"]
    return f"{f'{separator} '.join(first)} and {last}" if first else last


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
