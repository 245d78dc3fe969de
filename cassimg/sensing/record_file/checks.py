"""Checks on the values in a file, whose failure means that it is inconsistent."""

import math
from typing import Any


def is_whole(value: object, *, least: int = 0) -> bool:
    return type(value) is int and value >= least


def is_finite(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)
