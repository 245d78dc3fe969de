"""Turning lists of methods and SNRs into the options of each run."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from cassimg.errors import OptionError
from cassimg.methods import MethodFunction
from cassimg.options import Without, check_whole
from cassimg.pipeline import Options
from cassimg.pipeline.options import Seed, split_method

Methods = str | MethodFunction | Iterable[str | MethodFunction]
Snrs = float | str | Iterable[float | str] | None
SharedOptions = Annotated[Options, Without("method", "snr")]


def make_grid(method: Methods, snr: Snrs, sensing: Options) -> list[Options]:
    """Return checked options for each SNR and, within it, each method. Repeats count once.

    >>> [(r.method, r.refine, r.snr) for r in make_grid("cass,tree+refine", "4", Options())]
    [('cass', False, 4.0), ('tree', True, 4.0)]
    """
    methods = _as_list(method, "method")
    snrs = [_as_number(item) for item in _as_list(snr, "SNR")]
    grid: list[Options] = []
    for level in snrs:
        for name in methods:
            decoder = split_method(name)[1] or sensing.decoder
            options = replace(sensing, method=name, snr=level, decoder=decoder, refine=False)
            if options not in grid:
                grid.append(options)
    return grid


def split_commas(text: str) -> list[str]:
    """Return the entries of a comma list, without blanks."""
    return [item.strip() for item in text.split(",") if item.strip()]


def first_seed(seed: Seed) -> int:
    """Return an int that the seeds of many runs can be derived from."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(1 << 31))
    check_whole(seed, "seed", least=0)
    return int(seed)


def _as_list(value: object, what: str) -> list[Any]:
    items: list[Any] = [value]
    if isinstance(value, str):
        items = split_commas(value)
    elif isinstance(value, Iterable) and not callable(value):
        items = list(value)
    if not items:
        raise OptionError(f"the list of {what}s is empty; give at least one")
    return items


def _as_number(snr: Any) -> Any:
    try:
        return float(snr) if isinstance(snr, str) else snr
    except ValueError:
        raise OptionError(f"an SNR must be a number of dB or inf, not {snr!r}") from None
