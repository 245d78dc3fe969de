"""What comes of evaluating one file."""

import json
import zlib
from collections.abc import Iterable
from typing import NamedTuple, Self

from cassimg.studies.grid import Row, Run


class Scores(NamedTuple):
    """All the rows of one image."""

    packed: bytes
    """Compressed, at a tenth of the memory of dicts, as those of every image are kept."""
    notes: tuple[str, ...]
    pictures: tuple[bytes, ...] = ()
    """If asked for: small PNGs of the original, and of each row's reconstruction."""

    @classmethod
    def pack(
        cls, rows: Iterable[tuple[Run, Row]], notes: Iterable[str], pictures: Iterable[bytes] = ()
    ) -> Self:
        return cls(zlib.compress(json.dumps(list(rows)).encode()), tuple(notes), tuple(pictures))

    def rows(self) -> list[tuple[Run, Row]]:
        """Return each row with the run that it belongs to."""
        return [(Run(*run), row) for run, row in json.loads(zlib.decompress(self.packed))]


class Failure(NamedTuple):
    """Why a file has no rows."""

    reason: str


Outcome = Scores | Failure
