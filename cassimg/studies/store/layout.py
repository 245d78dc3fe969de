"""The names of the files in an evaluation folder, and keeping them out of a dataset."""

import os
import re
from pathlib import Path

from cassimg.datasets.folder import Exclusion
from cassimg.datasets.items import has_image_suffix
from cassimg.errors import note
from cassimg.files import PathLike

SETTINGS = "settings.json"
JOURNAL = "journal.jsonl"
RESULTS = "results.csv"
SUMMARY = "summary.csv"
SKIPPED = "skipped.csv"
NOTES = "notes.csv"
REPORT = "report.html"
LOCK = ".cassimg.lock"

OWN_FILES = (SETTINGS, JOURNAL, RESULTS, SUMMARY, SKIPPED, NOTES, REPORT)


def edited_name(path: Path, number: int) -> Path:
    """Return where a file goes that the user has changed."""
    return path.with_suffix(f".edited-{number}{path.suffix}")


def excluding_results(out: PathLike | None) -> Exclusion:
    """Pick out the folder `out`, and the files of any other evaluation, within a dataset."""
    target = None if out is None else Path(os.path.realpath(out))

    def is_excluded(path: Path) -> bool:
        if path == target:
            if any(has_image_suffix(inner.name) for inner in path.rglob("*")):
                note(f"the images in {out} are left out, as it is the folder for the results")
            return True
        if re.sub(r"\.edited-\d+", "", path.name) not in OWN_FILES:
            return False
        return path.parent == target or path.with_name(JOURNAL).exists()

    return is_excluded
