"""The journal: what an evaluation folder remembers, as one line of JSON for each event.

Lines are only ever added, and one line holds all rows of an image. So whenever a run is killed,
each image is either there in full or not at all.
"""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cassimg.errors import OutputError, note
from cassimg.studies.grid import Run
from cassimg.studies.outcomes import Scores


class Journal:
    """Reads a journal, which need not exist yet, and adds to it.

    Attributes
    ----------
    images
        The scores of each image, by its name and then by the SHA-256 of its file.
    written
        The name and the SHA-256 of every table and report that cassimg wrote in the folder.
    """

    def __init__(self, path: Path) -> None:
        self.images: dict[str, dict[str, Scores]] = {}
        self.written: set[tuple[str, str]] = set()
        self._path = path
        self._torn_at: int | None = None
        if path.exists():
            with self._explaining("read"):
                self._read()

    def add_image(self, name: str, digest: str, scores: Scores) -> None:
        """Keep the rows of a file with this name and content."""
        rows = [{"run": run._asdict(), "row": row} for run, row in scores.rows()]
        self._append({"image": name, "sha256": digest, "notes": scores.notes, "rows": rows})

    def add_written(self, name: str, digest: str) -> None:
        """Remember a file's content as cassimg's own, which may be replaced."""
        if (name, digest) not in self.written:
            self._append({"wrote": name, "sha256": digest})
            self.written.add((name, digest))

    def _read(self) -> None:
        with self._path.open("rb") as file:
            for number, line in enumerate(file, start=1):
                if not line.endswith(b"\n"):
                    self._torn_at = file.tell() - len(line)
                    break
                try:
                    self._take(json.loads(line))
                except (ValueError, KeyError, TypeError):
                    note(f"line {number} of {self._path} is damaged, and is not used")

    def _take(self, event: dict[str, Any]) -> None:
        if "wrote" in event:
            self.written.add((event["wrote"], event["sha256"]))
            return
        rows = [(Run(**entry["run"]), entry["row"]) for entry in event["rows"]]
        scores, digest = Scores.pack(rows, event["notes"]), event["sha256"]
        self.images.setdefault(event["image"], {})[digest] = scores

    def _append(self, event: dict[str, Any]) -> None:
        with self._explaining("write"):
            if self._torn_at is not None:
                os.truncate(self._path, self._torn_at)
            with self._path.open("ab") as file:
                self._torn_at = file.tell()  # Until the line is out in full.
                file.write(json.dumps(event, separators=(",", ":")).encode() + b"\n")
            self._torn_at = None

    @contextmanager
    def _explaining(self, action: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OutputError(
                f"cannot {action} {self._path}: {error.strerror}; mend that, and run the same "
                "command again"
            ) from error
