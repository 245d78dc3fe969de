"""Pickling work for workers, along with any method of the user's own."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import ModuleType

import cloudpickle

from cassimg.errors import MethodError
from cassimg.methods import METHODS, find_method
from cassimg.studies.plan import Plan
from cassimg.studies.task import perform
from cassimg.studies.workers.feed import Work


def ship(work: Work) -> bytes:
    """Pickle work for processes on this machine, lambdas and closures included."""
    try:
        return bytes(cloudpickle.dumps(work))
    except Exception as error:  # A user's object may refuse in any way.
        raise MethodError(f"the method cannot be sent to a worker ({error})") from error


def ship_with_code(plan: Plan) -> bytes:
    """Pickle a plan for other machines, which lack the modules under the current folder."""
    if all(run.method in METHODS for run in plan.runs) and not plan.has_functions:
        return ship(partial(perform, plan))
    grid = {
        run: replace(options, method=find_method(options.method).run)
        for run, options in plan.grid.items()
    }
    with ExitStack() as stack:
        for module in _local_modules():
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return ship(partial(perform, plan._replace(grid=grid)))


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
