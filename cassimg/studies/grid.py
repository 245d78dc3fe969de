"""The grid of runs that `compare` and `evaluate` share: each method at each SNR."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import Annotated, Any, NamedTuple

import numpy as np

from cassimg.errors import OptionError
from cassimg.figures.labels import method_label, snr_label
from cassimg.methods import MethodFunction, find_method
from cassimg.options import Without, check_whole
from cassimg.pipeline import Options
from cassimg.pipeline.options import Seed, split_method

Row = dict[str, Any]
Methods = str | MethodFunction | Iterable[str | MethodFunction]
Snrs = float | str | Iterable[float | str] | None
DEFAULT_METHODS = "cass,lasso,direct"
SharedOptions = Annotated[Options, Without("method", "snr")]


class Run(NamedTuple):
    """One method at one SNR."""

    method: str
    refine: bool
    snr_db: float | None
    """None where the energy is fixed, so that the SNR varies with the image."""

    @property
    def label(self) -> str:
        return method_label(self.method, self.refine)

    def __str__(self) -> str:
        return self.label if self.snr_db is None else f"{self.label}, {snr_label(self.snr_db)}"


def make_grid(
    method: Methods, snr: Snrs, trials: int, shared: Options
) -> list[tuple[Run, Options]]:
    """Return each SNR and, within it, each method, with its options. Repeats count once."""
    check_whole(trials, "trials", least=1)
    grid = []
    for level, name in product(map(_as_number, _as_list(snr, "SNR")), _as_list(method, "method")):
        decoder = split_method(name)[1] or shared.decoder
        options = replace(shared, method=name, snr=level, decoder=decoder, refine=False)
        run = Run(find_method(options.method).name, options.refine, options.target_snr)
        if (run, options) not in grid:
            grid.append((run, options))
    return grid


def split_commas(text: str) -> list[str]:
    """Return the entries of a comma list, without blanks."""
    return [item.strip() for item in text.split(",") if item.strip()]


def first_seed(seed: Seed) -> int:
    """Return an int that the seeds of many runs can be derived from."""
    return int(seed.integers(1 << 31) if isinstance(seed, np.random.Generator) else seed)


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
