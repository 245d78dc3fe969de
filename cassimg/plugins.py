"""Finding a user's own function from its name."""

import importlib
import sys
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

from cassimg.errors import OptionError


def import_callable(reference: str, what: str) -> Callable[..., Any]:
    """Import ``package.module:name`` from the installed packages or the current folder."""
    module_name, _, name = reference.rpartition(":")
    module_name = module_name.removesuffix(".py").replace("/", ".").lstrip(".")
    if not (module_name and name):
        raise OptionError(f"the {what} must be given as package.module:name, not {reference!r}")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        raise OptionError(
            f"cannot import the {what} {reference!r} ({type(error).__name__}: {error}); "
            "it must be installed, or under the current folder"
        ) from error
    found: object = reduce(lambda owner, part: getattr(owner, part, None), name.split("."), module)
    if not callable(found):
        raise OptionError(f"{module_name} has no function {name!r} to use as the {what}")
    return found
