"""Digests of a user's own code and of the values that it reads, to notice when they change."""

import dis
import hashlib
import inspect
import os
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from importlib.util import find_spec
from numbers import Number
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

Fingerprint = dict[str, str]
"""A digest for the code itself, under "", and one for each variable that it reads."""

_LIBRARY_FOLDERS = ("site-packages", "dist-packages")
_PLAIN_HOLDERS = ("SimpleNamespace", "Namespace")
_MUTATORS = frozenset(
    {"add", "append", "appendleft", "clear", "extend", "insert", "pop", "setdefault", "update"}
)
_WEIGHT_FILES = (".npy", ".npz", ".mat", ".h5", ".pt", ".pth", ".ckpt", ".onnx", ".safetensors")
_SAVERS = ("save", "savez", "savez_compressed", "savemat", "create_dataset")
_IDENTITY = re.compile(r"^<|0x[0-9A-Fa-f]{6}|^environ")
_DEEPEST = 40


def fingerprint(code: object) -> Fingerprint:
    """Digest a function, the user's functions that it calls, and the values that they read.

    Whatever that code itself assigns to or adds to, such as a counter or a cache, does not count.
    Nor does the code of installed libraries. Of files, only named arrays and weights count.
    """
    # A walk finds which methods are called and what they assign to, which changes the next walk.
    known: set[str] = set()
    while (walk := _Walk(code, known)).facts != known:
        known = walk.facts
    return walk.digests


def digest(traits: object) -> str:
    """Digest plain values, such as a whole fingerprint."""
    return hashlib.sha256(ascii(traits).encode()).hexdigest()[:16]


def changed_parts(before: Fingerprint, now: Fingerprint) -> list[str]:
    """Name the variables that differ, with "its code" for the function itself."""
    names = [name for name in before if now.get(name, before[name]) != before[name]]
    return [name or "its code" for name in names] or ["its code"] * (before != now)


class _Walk:
    def __init__(self, root: object, facts: set[str]) -> None:
        self.facts = set(facts)
        """What the code does, as "uses x", "sets x" and "fills x". ".x" is an attribute or key."""
        self._package = _module_name(root.func if isinstance(root, partial) else root).split(".")[0]
        self._variables: dict[str, set[str]] = {}
        self._open: list[int] = []
        self._functions: dict[FunctionType, str] = {}
        self._folders, self._weights = {Path()}, set[Path]()
        self._variables[""] = {self._describe(root)}
        if not any(f"uses {saver}" in self.facts for saver in _SAVERS):
            self._read_weights()
        self.digests = {
            name: digest(sorted(self._variables[name])) for name in sorted(self._variables)
        }

    def _read_weights(self) -> None:
        """Digest the files of arrays that the code names, in the current folder or beside it."""
        for path in (folder / name for name in self._weights for folder in self._folders):
            with suppress(OSError, ValueError), path.open("rb") as file:
                content = hashlib.file_digest(file, "sha256").hexdigest()
                self._variables.setdefault(path.name, set()).add(content)

    def _describe(self, value: Any) -> str:
        if isinstance(value, str | PurePath) and str(value).endswith(_WEIGHT_FILES):
            self._weights.add(Path(value))
        if value is None or isinstance(value, Number | str | bytes | PurePath | range | slice):
            return ascii(value)
        if id(value) in self._open or len(self._open) > _DEEPEST:
            return "..."
        self._open.append(id(value))
        try:
            return digest(list(self._traits(value)))
        except Exception:  # A user's object may refuse in any way.
            return type(value).__qualname__
        finally:
            self._open.pop()

    def _traits(self, value: Any) -> Iterator[object]:
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        elif isinstance(value, set | frozenset):
            yield sorted(map(self._describe, value))
        elif isinstance(value, Sequence | np.ndarray):
            yield from map(self._describe, value)
        elif isinstance(value, Mapping) and value is not os.environ:
            yield from self._entries(value)
        elif isinstance(value, partial):
            yield self._describe((value.func, value.args, value.keywords))
        elif inspect.ismethod(value):
            yield self._describe((value.__func__, value.__self__))
        elif isinstance(value, FunctionType) and self._is_own(value):
            yield self._function(value)
        elif isinstance(value, staticmethod | classmethod):
            yield self._describe(value.__func__)
        elif isinstance(value, property | cached_property):
            yield self._describe(value.fget if isinstance(value, property) else value.func)
        elif inspect.isclass(value) and self._is_own(value):
            yield self._describe(value.__bases__)
            yield from self._entries({k: v for k, v in vars(value).items() if self._counts(k, v)})
        elif isinstance(value, ModuleType | type | np.ufunc) or inspect.isroutine(value):
            yield _module_name(value), value.__name__
            yield self._describe(getattr(value, "__dict__", {}).get("__wrapped__"))
        else:
            yield self._describe(type(value))
            yield from self._state(value)

    def _state(self, value: Any) -> Iterator[object]:
        """Yield what an object holds: all of it if its class is the user's, and else its data."""
        kind = type(value)
        yield self._describe(getattr(value, "__dict__", {}).get("__wrapped__"))
        if hasattr(kind, "state_dict"):  # A network's weights.
            yield self._describe(value.state_dict())
        if hasattr(kind, "__array__"):
            is_tensor = hasattr(kind, "detach")
            yield self._describe(np.asarray(value.detach().cpu() if is_tensor else value))
        elif self._is_own(kind) or kind.__name__ in _PLAIN_HOLDERS or hasattr(kind, "tocsr"):
            names = [*getattr(value, "__dict__", ()), *getattr(kind, "__slots__", ())]
            names = [key for key in names if not isinstance(getattr(kind, key, 0), cached_property)]
            yield from self._entries({name: getattr(value, name, None) for name in names})
        elif not isinstance(value, Iterator) and not _IDENTITY.search(shown := repr(value)):
            yield shown  # A library's object, such as a wavelet, that prints its parameters.

    def _entries(self, entries: Mapping[Any, Any]) -> list[tuple[str, str]]:
        return sorted(
            (self._describe(key), self._describe(value))
            for key, value in entries.items()
            if self._is_settled(f".{key}", value)
        )

    def _counts(self, name: str, member: object) -> bool:
        """Leave out a class's book-keeping, and methods such as ``fit`` that no run calls."""
        is_special = name.startswith(("__", "_abc_"))
        if isinstance(member, FunctionType):
            return is_special or name == "forward" or f"uses {name}" in self.facts
        return not (is_special or inspect.ismemberdescriptor(member))

    def _is_settled(self, name: str, value: object) -> bool:
        is_filled = f"fills {name}" in self.facts and not self._is_own(type(value))
        return not is_filled and f"sets {name}" not in self.facts

    def _function(self, function: FunctionType) -> str:
        if function in self._functions:
            return self._functions[function]
        self._folders.add(Path(function.__code__.co_filename).parent)
        codes = list(_nested(function.__code__))
        self._functions[function] = digest(
            [
                self._describe((function.__defaults__, function.__kwdefaults__)),
                *(
                    (code.co_code, code.co_names, self._describe(_constants(code)))
                    for code in codes
                ),
            ]
        )
        steps = [step for code in codes for step in dis.get_instructions(code)]
        attributes = sorted({name for code in codes for name in code.co_names})
        self.facts.update(f"uses {name}" for name in attributes)
        if function.__name__ not in ("__init__", "__post_init__"):
            self.facts.update(_changes(steps))
        for name, value in _variables(function, steps):
            self._read(name, value, attributes)
        for name in sorted({step.argval for step in steps if step.opname == "IMPORT_NAME"}):
            with suppress(ImportError, OSError, ValueError):
                spec = find_spec(name.split(".")[0])
                if spec and spec.origin and self._is_own_file(spec.name, spec.origin):
                    self._read(name, Path(spec.origin).read_bytes(), [])
        return self._functions[function]

    def _read(self, name: str, value: object, attributes: list[str], depth: int = 0) -> None:
        if isinstance(value, ModuleType) and self._is_own(value):
            for inner in attributes if depth < 3 else ():
                if inner in vars(value) and self._is_settled(f".{inner}", vars(value)[inner]):
                    self._read(inner, vars(value)[inner], attributes, depth + 1)
        elif self._is_settled(name, value) and not name.startswith("__"):
            self._variables.setdefault(name, set()).add(self._describe(value))

    def _is_own(self, value: Any) -> bool:
        # A decorator may have given a function the module of the one that it wraps.
        is_function = isinstance(value, FunctionType)
        name = str(value.__globals__.get("__name__")) if is_function else _module_name(value)
        return self._is_own_file(name, str(getattr(sys.modules.get(name), "__file__", None) or ""))

    def _is_own_file(self, module: str, file: str) -> bool:
        """Tell the user's code from that of Python, cassimg and installed libraries."""
        package = module.split(".")[0]
        if package == "cassimg" or package in sys.builtin_module_names:
            return False
        if any(folder in PurePath(file).parts for folder in _LIBRARY_FOLDERS):
            return package == self._package
        return not file.startswith(sysconfig.get_path("stdlib"))


def _variables(
    function: FunctionType, steps: list[dis.Instruction]
) -> Iterator[tuple[str, object]]:
    """Yield the globals that a function reads, and the values that it encloses."""
    for name in sorted({step.argval for step in steps if step.opname == "LOAD_GLOBAL"}):
        if name in function.__globals__:
            yield name, function.__globals__[name]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The cell is still empty.
            yield name, cell.cell_contents


def _changes(steps: list[dis.Instruction]) -> Iterator[str]:
    """Yield what these instructions set or add to. ``a.b["c"]`` begins where ``a`` does."""
    targets: dict[object, str] = {}
    last, previous = "", None
    for step in steps:
        start = step.positions and (step.positions.lineno, step.positions.col_offset)
        if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
            last = targets[start] = step.argval
        elif step.opname == "LOAD_CONST" and isinstance(step.argval, str) and last:
            targets[previous] = f".{step.argval}"
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in _MUTATORS:
            yield f"fills {targets.get(start, last)}"
        elif step.opname == "LOAD_ATTR":
            last = targets[start] = f".{step.argval}"
        elif step.opname == "STORE_GLOBAL":
            yield from (f"sets {step.argval}", f"sets .{step.argval}")
        elif step.opname == "STORE_DEREF":
            yield f"sets {step.argval}"
        elif step.opname == "STORE_ATTR":
            yield f"sets .{step.argval}"
        elif step.opname in ("STORE_SUBSCR", "STORE_SLICE"):
            yield f"fills {targets.get(start)}"
        if not step.opname.startswith(("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR")):
            last = ""
        previous = start


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _constants(code: CodeType) -> list[object]:
    return [constant for constant in code.co_consts if not isinstance(constant, CodeType)]


def _module_name(value: object) -> str:
    return (
        value.__name__ if isinstance(value, ModuleType) else str(getattr(value, "__module__", ""))
    )
