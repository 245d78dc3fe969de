"""Noticing that a user's own method has changed since a folder was begun."""

import dis
import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from numbers import Number
from types import CodeType
from typing import Any


def fingerprint(method: Callable[..., Any]) -> str:
    """Digest a function's source and the plain values bound to it, but not the code it calls.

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
