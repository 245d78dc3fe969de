"""Summaries as text, for the report and for the terminal."""

from collections.abc import Sequence

from cassimg.figures import conditions, labels
from cassimg.figures.labels import Line, counted

_CONDITIONS = ("wavelet", "snr_db", "ratio", "k")


def summary_table(
    lines: Sequence[Line], keys: Sequence[str] | None = None
) -> list[tuple[str, ...]]:
    """Return a header, and the means and standard errors of each line, after its `keys`.

    By default those are the SNR, and whatever other condition differs.
    """
    if keys is None:
        keys = [key for key in _CONDITIONS if key == "snr_db" or conditions.differs(lines, key)]
    has_ssim = "images" in lines[0] or lines[0]["ssim"] is not None
    scores = [score for score in labels.TABLED if has_ssim or score != "ssim"]
    names = [*(conditions.HEADINGS[key] for key in keys), *(labels.SCORES[s].name for s in scores)]
    cells = [
        (
            line["label"],
            *(conditions.value_label(line, key) for key in keys),
            *(_with_error(line, score) for score in scores),
            number(line["measurements"], ".0f"),
            number(line["seconds"], ".3f"),
        )
        for line in lines
    ]
    return [("method", *names, "measurements", "seconds"), *cells]


def setting(lines: Sequence[Line]) -> str:
    """Give what all lines share, and the stored value that counts as white in a PSNR."""
    peaks = {line["data_range"] for line in lines}
    own = "each image's own peak (data_range)"
    peak = own if None in peaks else f"a peak of {max(peaks):g}"
    return "; ".join(filter(None, [conditions.shared_label(lines), f"PSNR is against {peak}"]))


def sentence(phrase: str) -> str:
    """Give a note a full stop, and its options without their backticks."""
    return f"{phrase.replace('`', '')}."


def footnotes(overall: Sequence[Line]) -> list[str]:
    """Say where infinite or undefined scores affect the overall means."""
    remarks = [
        f"{row['label']}, {conditions.condition_label(row)}, rebuilt "
        f"{row['exact_images']} of "
        f"{counted(row['images'], 'image')} exactly, so its mean PSNR is infinite; the median is "
        f"{labels.psnr_label(row['psnr_db_median'])}."
        for row in overall
        if row["exact_images"]
    ]
    if tiny := overall[0]["images"] - overall[0]["ssim_images"]:
        remarks.append(f"SSIM leaves out {counted(tiny, 'image')} under 3 pixels a side.")
    return remarks


def number(value: float | None, style: str) -> str:
    """Format a value that may be undefined."""
    return "undefined" if value is None else format(value, style)


def _with_error(line: Line, score: str) -> str:
    style, error = f".{labels.SCORES[score].decimals}f", line[f"{score}_se"]
    return number(line[score], style) + ("" if error is None else f" ± {error:{style}}")
