"""Reading and writing the fitted constants, which are kept beside the code."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cassimg.arrays import Floats


def read_constants(path: Path) -> dict[str, Floats]:
    """Return a file's arrays by name, in float32."""
    with np.load(path) as arrays:
        return {name: arrays[name].astype(np.float32) for name in arrays}


def write_constants(path: Path, arrays: Mapping[str, Floats]) -> None:
    """Write arrays in half precision, which is all that a fit determines."""
    halves: dict[str, Any] = {name: array.astype(np.float16) for name, array in arrays.items()}
    np.savez_compressed(path, **halves)
