"""Reading and writing the fitted constants, which are kept as JSON beside the code."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from cassimg.arrays import Floats


def read_constants(path: Path) -> dict[str, Floats]:
    """Return a file's arrays by name."""
    tables = json.loads(path.read_text(encoding="utf-8"))
    return {name: np.array(table, np.float32) for name, table in tables.items()}


def write_constants(path: Path, arrays: Mapping[str, Floats]) -> None:
    """Write arrays of one or two dimensions to four decimals, a row a line."""

    def table(array: Floats) -> str:
        text = json.dumps(array.astype(np.float64).round(4).tolist())
        return text.replace("[[", "[\n  [").replace("], ", "],\n  ").replace("]]", "]\n ]")

    entries = ",\n".join(f' "{name}": {table(array)}' for name, array in arrays.items())
    path.write_text(f"{{\n{entries}\n}}\n", encoding="utf-8")
