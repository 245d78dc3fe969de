"""Judging the paper's claims by measurements that have a sampling error."""

import math
from collections.abc import Sequence
from typing import NamedTuple

PAPER_METHODS = ("cass", "direct", "lasso", "group-lasso", "omp")
NOT_IN_PAPER = "not in the paper"
UNCLEAR = "too few trials"
_LEVEL_TOLERANCE = 0.2


class Claim(NamedTuple):
    """A value or statement of the paper, beside what was measured here."""

    what: str
    paper: str
    ours: str
    agrees: str


class Mean(NamedTuple):
    """A mean over trials, and its standard error."""

    value: float
    error: float

    def __str__(self) -> str:
        return f"{self.value:.3f} ± {self.error:.3f}"

    @classmethod
    def of(cls, means: Sequence["Mean"]) -> "Mean":
        """Average independent means."""
        total, error = sum(m.value for m in means), math.hypot(*(m.error for m in means))
        return cls(total / len(means), error / len(means))


def verdict(holds: bool) -> str:
    """Say yes or no."""
    return "yes" if holds else "no"


def is_below(lower: Mean, higher: Mean) -> str:
    """Judge by two standard errors of the difference.

    >>> is_below(Mean(1, 0.1), Mean(2, 0.1)), is_below(Mean(1, 1), Mean(2, 1))
    ('yes', 'too few trials')
    """
    gap = higher.value - lower.value
    return verdict(gap > 0) if abs(gap) > 2 * math.hypot(lower.error, higher.error) else UNCLEAR


def is_level(first: Mean, second: Mean) -> str:
    """Judge whether two means are within a fifth of each other, as far as the trials can tell."""
    gap = abs(first.value - second.value)
    allowed = _LEVEL_TOLERANCE * max(first.value, second.value)
    if gap <= allowed:
        return verdict(True)
    return verdict(False) if gap - allowed > 2 * math.hypot(first.error, second.error) else UNCLEAR
