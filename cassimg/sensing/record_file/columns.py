"""Runs of numbers, which take no room when they are constant or a range."""

import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cassimg.sensing.record_file.archive import Arrays
from cassimg.sensing.record_file.checks import require

_STORED = "stored"
_FLOAT_COLUMNS = ("amplitudes", "readings", "noise", "term_values")


class ColumnWriter:
    """Describes each run of numbers as a constant or a range, or else adds it to its array."""

    def __init__(self) -> None:
        self._parts: dict[str, list[NDArray[Any]]] = defaultdict(list)

    def put(self, name: str, values: NDArray[Any] | None) -> object:
        if values is None:
            return None
        values = values.astype(_type_of(name), copy=False).ravel()
        if name != "readings" and len(values):
            if values[-1] == values[0] and (values == values[0]).all():
                return values[0].item()
            if name not in _FLOAT_COLUMNS and np.ptp(steps := np.diff(values)) == 0:
                return {"first": values[0].item(), "step": steps[0].item()}
        self._parts[name].append(values)
        return _STORED

    def arrays(self) -> Arrays:
        arrays = {name: np.concatenate(parts) for name, parts in self._parts.items()}
        for name, values in arrays.items():
            if name not in _FLOAT_COLUMNS:
                arrays[name] = values.astype(np.min_scalar_type(-1 - abs(values).max(initial=0)))
        return arrays


class ColumnReader:
    """Inverts `ColumnWriter`, if asked in the same order."""

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays
        self._taken: Counter[str] = Counter()

    def take(self, name: str, column: Any, *shape: int) -> NDArray[Any]:
        count = math.prod(shape)
        if column == _STORED:
            values = self._arrays[name][self._taken[name] :][:count]
            require(values.shape == (count,), f"there are too few {name}")
            self._taken[name] += count
        elif isinstance(column, dict):
            values = column["first"] + column["step"] * np.arange(count)
        else:
            values = np.array(column).reshape(())
        values = values.astype(_type_of(name), casting="same_kind", copy=False)
        require(np.isfinite(values).all(), f"the {name} are not all finite")
        return np.broadcast_to(values, count).reshape(shape)

    def check_used_up(self) -> None:
        for name, count in self._taken.items():
            require(count == len(self._arrays[name]), f"there are too many {name}")


def _type_of(column: str) -> type[np.generic]:
    if column in _FLOAT_COLUMNS:
        return np.float64
    return np.int8 if column == "signs" else np.int64
