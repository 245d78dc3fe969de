"""Readings of single coefficients, as one value for each."""

from collections.abc import Sequence

import numpy as np

from cassimg.arrays import Floats, Integers
from cassimg.sensing import Batch

_NOISELESS = 1e-50


def join_singles(batches: Sequence[Batch]) -> tuple[Integers, Floats, Floats]:
    """Return the distinct indices, their values and their noise. Repeats weigh by precision."""
    if not batches:
        return np.empty(0, np.intp), np.empty(0), np.empty(0)
    columns = zip(*(batch.as_singles() for batch in batches), strict=True)
    indices, values, noise = (np.concatenate(column) for column in columns)
    seen = np.zeros(indices.max(initial=0) + 1, bool)
    seen[indices] = True
    distinct = np.flatnonzero(seen)
    if len(distinct) == len(indices):
        return indices, values, noise
    owners, most = np.searchsorted(distinct, indices), noise.max()
    precisions = 1 / np.maximum(noise / (most or 1), _NOISELESS) ** 2
    totals = np.bincount(owners, precisions)
    return distinct, np.bincount(owners, precisions / totals[owners] * values), most / totals**0.5
