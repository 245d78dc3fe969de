"""Letting a command take a whole group of flags as one argument."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each NamedTuple argument as flags, and gather them for the call."""
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        if hasattr(parameter.annotation, "_fields"):
            groups[parameter.name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()
        else:
            parameters.append(parameter)

    @wraps(command)
    def gathered(**flags: Any) -> None:
        for name, group in groups.items():
            flags[name] = group(*(flags.pop(field) for field in group._fields))
        command(**flags)

    signature = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])
    gathered.__dict__["__signature__"] = signature
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathered
