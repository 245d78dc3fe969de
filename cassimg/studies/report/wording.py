"""Summaries as text, for the report and for the terminal."""

import math
from collections.abc import Sequence

from cassimg.figures import labels
from cassimg.studies.findings import Evaluation
from cassimg.studies.grid import Row

_UNDEFINED = "undefined"


def summary_table(rows: Sequence[Row]) -> list[tuple[str, ...]]:
    """Return a header, and the means and standard errors of each summary line."""
    header = (
        "method",
        "SNR (dB)",
        "PSNR (dB)",
        "SSIM",
        "set difference",
        "measurements",
        "seconds",
    )
    cells = [
        (
            labels.run_label(row),
            level_label(row["snr_db"]),
            _with_error(row, "psnr_db", 2),
            _with_error(row, "ssim", 3),
            _with_error(row, "set_difference", 1),
            number(row["measurements"], ".0f"),
            number(row["seconds"], ".3f"),
        )
        for row in rows
    ]
    return [header, *cells]


def headline(evaluation: Evaluation) -> str:
    """Say how much was evaluated, and how much was not."""
    text = counted(evaluation.images, "image")
    if classes := sum(map(bool, evaluation.classes)):
        text += f" in {counted(classes, 'class', 'classes')}"
    if (trials := evaluation.overall[0]["trials"]) > 1:
        text += f", {trials} trials each"
    return f"{text}; {counted(len(evaluation.skipped), 'file')} skipped"


def caveats(evaluation: Evaluation) -> list[str]:
    """Say where infinite or undefined scores affect the overall means."""
    remarks = [
        f"{labels.run_label(row)}, {condition_label(row['snr_db'])}, rebuilt "
        f"{row['exact_images']} of "
        f"{counted(row['images'], 'image')} exactly, so its mean PSNR is infinite; the median is "
        f"{labels.psnr_label(row['psnr_db_median'])}."
        for row in evaluation.overall
        if row["exact_images"]
    ]
    if tiny := evaluation.images - evaluation.overall[0]["ssim_images"]:
        remarks.append(f"SSIM leaves out {counted(tiny, 'image')} under 3 pixels a side.")
    return remarks


def class_label(name: str) -> str:
    """Name a class, or the lack of one."""
    return name or "(no class)"


def level_label(snr: float | None) -> str:
    """Give an SNR for a table. At a fixed energy each image has its own."""
    return "varies" if snr is None else f"{snr:.4g}"


def condition_label(snr: float | None) -> str:
    """Give an SNR for a title."""
    return "fixed energy" if snr is None else labels.snr_label(snr)


def number(value: float | None, style: str) -> str:
    """Format a value that may be undefined."""
    return _UNDEFINED if value is None else format(value, style)


def counted(count: int, singular: str, plural: str = "") -> str:
    """Give a count with its noun.

    >>> counted(1, "image"), counted(2, "class", "classes")
    ('1 image', '2 classes')
    """
    return f"{count} {singular if count == 1 else plural or singular + 's'}"


def _with_error(row: Row, score: str, decimals: int) -> str:
    if row[score] is None:
        return _UNDEFINED
    error = row[f"{score}_se"]
    return labels.spread_label(row[score], math.nan if error is None else error, decimals)
