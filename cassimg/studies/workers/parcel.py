"""Pickling work for other processes, along with any code of the user's own."""

import pickle
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType

import cloudpickle

from cassimg.errors import MethodError
from cassimg.studies.fingerprint import Fingerprint, changed_parts, fingerprint
from cassimg.studies.plan import resolved
from cassimg.studies.workers.feed import Work


def ship(work: Work, own_code: Sequence[object] = (), *, far: bool = False) -> bytes:
    """Pickle work, lambdas and closures included, with fingerprints of the user's code in it.

    If it goes `far`, the modules under the current folder go too, as other machines lack them.
    """
    expected = [(code, fingerprint(resolved(code))) for code in own_code]
    with ExitStack() as stack:
        for module in _local_modules() if far and own_code else ():
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps((work, expected)))
        except Exception as error:  # A user's object may refuse in any way.
            raise MethodError(f"the method cannot be sent to a worker ({error})") from error


def unpack(parcel: bytes) -> Work:
    """Return the work, unless the user's code is not here as it was where it was shipped.

    A worker imports a module afresh, so it would miss a global that a notebook has changed.
    """
    contents: tuple[Work, list[tuple[object, Fingerprint]]] = pickle.loads(parcel)
    work, expected = contents
    for code, theirs in expected:
        if changed := changed_parts(theirs, fingerprint(resolved(code))):
            raise MethodError(f"{', '.join(changed)} would not be the same there")
    return work


def _local_modules() -> Iterator[ModuleType]:
    """Yield what was imported from the current folder itself, and not from a venv inside it."""
    here = Path.cwd()
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        package = name.partition(".")[0]
        if not isinstance(file, str) or package == "cassimg" or module.__name__ != name:
            continue
        path = Path(file).absolute()
        if path == here / f"{package}.py" or path.is_relative_to(here / package):
            yield module
