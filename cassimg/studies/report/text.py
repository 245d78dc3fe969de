"""Summaries as text, for the report and for the terminal."""

import math
from collections.abc import Sequence

from cassimg.figures import conditions, labels
from cassimg.figures.labels import Line
from cassimg.studies.findings import Findings

_UNDEFINED = "undefined"


def summary_table(
    lines: Sequence[Line], keys: Sequence[str] | None = None
) -> list[tuple[str, ...]]:
    """Return a header, and the means and standard errors of each line, after its `keys`."""
    keys = condition_keys(lines) if keys is None else keys
    scores = {
        "psnr_db": ("PSNR (dB)", 2),
        "ssim": ("SSIM", 3),
        "set_difference": ("set difference", 1),
    }
    if "images" not in lines[0] and lines[0]["ssim"] is None:
        del scores["ssim"]
    names = [*map(conditions.HEADINGS.__getitem__, keys), *(name for name, _ in scores.values())]
    cells = [
        (
            line["label"],
            *(conditions.value_label(line, key) for key in keys),
            *(_with_error(line, score, decimals) for score, (_, decimals) in scores.items()),
            number(line["measurements"], ".0f"),
            number(line["seconds"], ".3f"),
        )
        for line in lines
    ]
    return [("method", *names, "measurements", "seconds"), *cells]


def condition_keys(lines: Sequence[Line]) -> list[str]:
    """Return the conditions that a table needs a column for: the SNR, and whatever differs."""
    return [
        key
        for key in ("wavelet", "snr_db", "ratio", "k")
        if key == "snr_db" or len({conditions.value_label(line, key) for line in lines}) > 1
    ]


def setting(lines: Sequence[Line]) -> str:
    """Give what all lines share, and the stored value that counts as white in a PSNR."""
    peaks = {line["data_range"] for line in lines}
    own = "each image's own peak (data_range)"
    peak = own if None in peaks else f"a peak of {max(peaks):g}"
    return "; ".join(filter(None, [conditions.shared_label(lines), f"PSNR is against {peak}"]))


def sentence(phrase: str) -> str:
    """Give a note a full stop, and its options without their backticks."""
    return f"{phrase.replace('`', '')}."


def headline(evaluation: Findings) -> str:
    """Say how much was evaluated, and how much was not."""
    text = counted(evaluation.images, "image")
    if classes := sum(map(bool, evaluation.classes)):
        text += f" in {counted(classes, 'class', 'classes')}"
    if (trials := sorted(set(evaluation.runs.values())))[-1] > 1:
        text += f", {' or '.join(map(str, trials))} trials each"
    return f"{text}; {counted(len(evaluation.skipped), 'file')} skipped"


def footnotes(evaluation: Findings) -> list[str]:
    """Say where infinite or undefined scores affect the overall means."""
    remarks = [
        f"{row['label']}, {conditions.condition_label(row)}, rebuilt "
        f"{row['exact_images']} of "
        f"{counted(row['images'], 'image')} exactly, so its mean PSNR is infinite; the median is "
        f"{labels.psnr_label(row['psnr_db_median'])}."
        for row in evaluation.overall
        if row["exact_images"]
    ]
    if tiny := evaluation.images - evaluation.overall[0]["ssim_images"]:
        remarks.append(f"SSIM leaves out {counted(tiny, 'image')} under 3 pixels a side.")
    return remarks


def number(value: float | None, style: str) -> str:
    """Format a value that may be undefined."""
    return _UNDEFINED if value is None else format(value, style)


def counted(count: int, singular: str, plural: str = "") -> str:
    """Give a count with its noun.

    >>> counted(1, "image"), counted(2, "class", "classes")
    ('1 image', '2 classes')
    """
    return f"{count} {singular if count == 1 else plural or singular + 's'}"


def _with_error(row: Line, score: str, decimals: int) -> str:
    if row[score] is None:
        return _UNDEFINED
    error = row[f"{score}_se"]
    return labels.spread_label(row[score], math.nan if error is None else error, decimals)
