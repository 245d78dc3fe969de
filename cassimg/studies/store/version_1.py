"""Folders of version 1, whose rows share one k, ratio and wavelet, and name no decoder."""

import dis
import hashlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from numbers import Number
from types import CodeType
from typing import Any

from cassimg.methods import find_method
from cassimg.studies.grid import Row, Run
from cassimg.studies.outcomes import Scores
from cassimg.studies.plan import Plan

UNKNOWN = "version 1"
"""Stands for a digest that version 1 did not keep."""


def upgrade(run: Row, row: Row, settings: Row) -> tuple[Run, Row]:
    """Return a run and a row of an old journal as they would be written now."""
    method, refine = run["method"], run["refine"]
    label, decoder = (f"{method}+refine", "refine") if refine else (method, "terms")
    is_own = method in settings["own_methods"]
    condition = run["snr_db"], settings["ratio"], settings["k"], settings["wavelet"]
    code = settings.get("method_codes", {}).get(method, UNKNOWN) if is_own else ""
    constants = UNKNOWN if refine or (method == "tree" and not is_own) else ""
    added = {"decoder": decoder, "data_range": settings["data_range"], "ratio": settings["ratio"]}
    return Run(label, method, decoder, *condition, code, "", constants), row | added | {
        "label": label
    }


def recognise_methods(settings: Row | None, plan: Plan) -> list[str]:
    """Enter in `settings` the user's methods whose source is as it was, and return their names."""
    if settings is None:
        return []
    known, old = settings.setdefault("method_codes", {}), settings.get("own_methods") or {}
    asked = {run.method: (run, options) for run, options in plan.grid.items()}
    found = {
        name: run.method_code
        for name, (run, options) in asked.items()
        if name in old.keys() - known and old[name] == fingerprint(find_method(options.method).run)
    }
    known.update(found)
    return list(found)


def finished_twins(
    plan: Plan, stored: list[Run], held: Mapping[str, Scores], unheld: bool
) -> dict[Run, Run]:
    """Return old runs to stand in for the plan's fitted ones, if none then has to be made.

    So a finished study keeps its figures, and no mean or curve is made from both old and new.
    """
    twins = {run: run._replace(constants=UNKNOWN) for run in plan.grid if run.constants}
    if unheld or plan.shared.model or not set(twins.values()) <= set(stored):
        return {}
    images = (scores.by_run() for scores in (held.values() if twins else ()))
    counts = (len(rows.get(twin, ())) for rows in images for twin in twins.values())
    return twins if min(counts, default=0) >= plan.trials else {}


def fingerprint(method: Callable[..., Any]) -> str:
    """Digest a function as version 1 did: its source, and the plain values bound to it.

    >>> def scaled(gain):
    ...     return lambda sensor, problem: gain
    >>> fingerprint(scaled(1)) == fingerprint(scaled(1)) != fingerprint(scaled(2))
    True
    """
    return hashlib.sha256(ascii(list(_traits(method))).encode()).hexdigest()[:16]


def _traits(method: Any) -> Iterator[object]:
    method = inspect.unwrap(method)
    if isinstance(method, partial):
        yield from _traits(method.func)
        yield from filter(_is_plain, [*method.args, *sorted(method.keywords.items())])
        return
    code = getattr(method, "__code__", None)
    try:
        yield inspect.getsource(code or type(method))
    except (OSError, TypeError):
        if code:  # Typed at a prompt, so there is no file.
            yield code.co_code, code.co_names, list(filter(_is_plain, code.co_consts))
    yield from filter(_is_plain, getattr(method, "__defaults__", None) or ())
    yield from filter(_is_plain, (getattr(method, "__kwdefaults__", None) or {}).items())
    if inspect.ismethod(method) or not code:
        yield from filter(_is_plain, _settled_attributes(getattr(method, "__self__", method)))
    if code:
        yield from filter(_is_plain, _enclosed_constants(method, code))


def _enclosed_constants(function: Any, code: CodeType) -> Iterator[object]:
    """Yield the values that a closure reads, leaving out those it sets, such as a counter."""
    assigned = {step.argval for step in dis.get_instructions(code) if step.opname == "STORE_DEREF"}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        if name not in assigned:
            with suppress(ValueError):  # The cell is still empty.
                yield cell.cell_contents


def _settled_attributes(owner: object) -> Iterator[tuple[str, object]]:
    """Yield an object's attributes, leaving out those that its methods set after it is made."""
    assigned = {
        step.argval
        for name, function in inspect.getmembers_static(type(owner), inspect.isfunction)
        if name not in ("__init__", "__post_init__")
        for step in dis.get_instructions(function)
        if step.opname == "STORE_ATTR"
    }
    for name, value in inspect.getmembers(owner):
        if name not in assigned and not name.startswith("__"):
            yield name, value


def _is_plain(value: object) -> bool:
    """Tell whether a value prints alike in every process, and cannot change while it is used."""
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, Number | str)
