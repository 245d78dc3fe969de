"""The CSV files: numbers stay numbers, and names stay text."""

import codecs
import csv
from collections.abc import Iterable, Sequence
from typing import BinaryIO

from cassimg.studies.grid import Row
from cassimg.studies.store import layout

_RESULT_COLUMNS = (
    *("image", "class", "trial", "method", "refine", "wavelet", "level", "shape", "n", "k"),
    *("epsilon", "snr_db", "seed", "measurements", "energy", "energy_budget", "psnr_db"),
    *("psnr_clipped_db", "best_k_psnr_db", "set_difference", "seconds", "ssim"),
    *("decoder", "data_range", "ratio", "label"),
)
COLUMNS = {
    layout.RESULTS: _RESULT_COLUMNS,
    layout.SKIPPED: ("image", "class", "reason"),
    layout.NOTES: ("image", "class", "note"),
}

_FORMULA_STARTS = ("=", "+", "-", "@", "'")


def write_table(file: BinaryIO, columns: Sequence[str], rows: Iterable[Row]) -> None:
    """Write UTF-8 CSV, with an empty field for whatever is undefined."""
    writer = csv.writer(codecs.getwriter("utf-8")(file, "backslashreplace"))
    writer.writerow(columns)
    writer.writerows([as_field(row.get(column)) for column in columns] for row in rows)


def as_field(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    Text that begins with an apostrophe gets another, so that dropping one always gives the name.

    >>> as_field("=cmd()"), as_field("-1.png"), as_field(-1.5)
    ("'=cmd()", "'-1.png", -1.5)
    """
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value
