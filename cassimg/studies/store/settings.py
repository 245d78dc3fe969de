"""settings.json: the folder's format version, and what its rows were made with."""

import json
import math
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from cassimg.errors import OutputError
from cassimg.files import write_text
from cassimg.methods import METHODS, find_method
from cassimg.studies.fingerprint import fingerprint
from cassimg.studies.plan import Plan
from cassimg.version import __version__

FORMAT = "cassimg-evaluation"
FORMAT_VERSION = 1

Settings = dict[str, Any]

_LIBRARIES = ("numpy", "scipy", "PyWavelets", "scikit-image", "pillow")


def describe_plan(plan: Plan) -> Settings:
    """Return all that a row depends on, under the names of the flags."""
    shared = next(iter(plan.grid.values()))
    levels = dict.fromkeys(run.snr_db for run in plan.runs if run.snr_db is not None)
    functions = {run.method: find_method(options.method).run for run, options in plan.grid.items()}
    built_in = [method.run for method in METHODS.values()]
    size = plan.loading.target
    return {
        "method": list(dict.fromkeys(run.label for run in plan.runs)),
        "snr": ["inf" if level == math.inf else level for level in levels],
        "energy": shared.energy,
        "trials": plan.trials,
        "k": shared.k and int(shared.k),
        "ratio": shared.ratio,
        "epsilon": shared.epsilon,
        "wavelet": shared.wavelet.lower(),
        "level": None if shared.level is None else int(shared.level),
        "seed": plan.seed,
        "gray": plan.loading.gray,
        "size": size and f"{size[1]}x{size[0]}",
        "data_range": plan.loading.data_range and float(plan.loading.data_range),
        "own_methods": {
            name: fingerprint(function)
            for name, function in functions.items()
            if function not in built_in
        },
    }


def current_versions() -> dict[str, str]:
    """Return the versions of what computes the rows."""
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"cassimg": __version__, "python": platform.python_version(), **libraries}


def find_differences(stored: Settings, wanted: Settings) -> list[str]:
    """Say how two sets of settings differ. The order within a list does not count.

    >>> find_differences({"k": 8, "snr": [4.0, 10.0]}, {"k": None, "snr": [10.0, 4.0]})
    ['--k was 8, now unset']
    """
    differences = []
    for name, now in wanted.items():
        then = stored.get(name)
        if name == "own_methods":
            edited = [method for method in now if (then or {}).get(method) != now[method]]
            differences += [f"the code of {method} is new" for method in edited]
        elif _unordered(then) != _unordered(now):
            differences.append(f"--{name.replace('_', '-')} was {spell(then)}, now {spell(now)}")
    return differences


def spell(value: object) -> str:
    """Write a setting as it would be typed."""
    if isinstance(value, list):
        return ",".join(map(spell, value)) or "unset"
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return "unset" if value is None else str(value)


def read_settings(path: Path) -> tuple[Settings, list[Settings]]:
    """Return the settings, and each source and set of versions that has added rows."""
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] != FORMAT:
            raise ValueError(stored["format"])
        if stored["format_version"] > FORMAT_VERSION:
            raise OutputError(
                f"{path.parent} has format version {stored['format_version']}, and cassimg "
                f"{__version__} reads up to {FORMAT_VERSION}; upgrade it, or choose another --out"
            )
        history = [
            {"source": entry["source"], "versions": dict(entry["versions"])}
            for entry in stored["history"]
        ]
        return dict(stored["settings"]), history
    except OSError as error:
        raise OutputError(f"cannot read {path}: {error.strerror}; choose another --out") from error
    except (ValueError, KeyError, TypeError) as error:
        raise OutputError(
            f"{path} is damaged, or is not from cassimg; choose another --out"
        ) from error


def write_settings(path: Path, settings: Settings, history: list[Settings]) -> None:
    """Write what `read_settings` reads."""
    stored = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "settings": settings,
        "history": history,
    }
    write_text(path, json.dumps(stored, indent=2, allow_nan=False) + "\n")


def _unordered(value: object) -> object:
    return sorted(map(spell, value)) if isinstance(value, list) else value
