"""A piece of an evaluation's work, and what comes of it."""

import json
import zlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

from cassimg.studies.grid import Row, Run


class Task(NamedTuple):
    """A file with its contents, so that a worker needs no access to the dataset."""

    name: str
    data: bytes
    trials: Mapping[Run, range]
    illustrate: bool = False
    """Whether pictures are wanted, and not rows."""


class Scores(NamedTuple):
    """Rows of one image."""

    packed: bytes
    """Compressed, at a tenth of the memory of dicts, as those of every image are kept."""
    notes: tuple[str, ...] = ()
    too_large: Mapping[Run, str] = {}
    """Why each of these runs of a default method was not made."""
    pictures: Mapping[Run | None, bytes] = {}
    """Small PNGs of each run's first trial, and under None, of the original."""
    versions: Mapping[str, str] = {}
    """What made the rows, if that was another machine."""

    @classmethod
    def pack(cls, rows: Iterable[tuple[Run, Row]], **rest: Any) -> Self:
        """Make scores from each row with the run that it belongs to."""
        return cls(zlib.compress(json.dumps(list(rows)).encode()), **rest)

    def rows(self) -> list[tuple[Run, Row]]:
        """Return what `pack` was given."""
        return [(Run(*run), row) for run, row in json.loads(zlib.decompress(self.packed))]

    def by_run(self) -> dict[Run, list[Row]]:
        """Return each run's trials in order, as far as none is missing."""
        runs: dict[Run, list[Row]] = {}
        for run, row in sorted(self.rows(), key=lambda pair: pair[1]["trial"]):
            if row["trial"] == len(runs.setdefault(run, [])):
                runs[run].append(row)
        return runs

    def after(self, earlier: "Scores | None") -> "Scores":
        """Return these scores together with earlier ones of the same image."""
        if earlier is None:
            return self
        return self.pack(
            earlier.rows() + self.rows(),
            notes=tuple(dict.fromkeys(earlier.notes + self.notes)),
            too_large={**earlier.too_large, **self.too_large},
            pictures={**earlier.pictures, **self.pictures},
        )


class Failure(NamedTuple):
    """Why a task came to nothing."""

    reason: str


Outcome = Scores | Failure
