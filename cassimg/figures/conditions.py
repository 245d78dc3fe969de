"""The conditions under which methods are compared, and which of them a study sweeps."""

import math
from collections.abc import Iterable, Sequence

from cassimg.figures.labels import Line, snr_label

HEADINGS = {"ratio": "ratio", "k": "k", "snr_db": "SNR (dB)", "wavelet": "wavelet"}
"""What may be swept, by its key in a row. The first that varies makes the horizontal axis."""


def swept(lines: Sequence[Line]) -> list[str]:
    """Return the keys that vary, but not those that only follow another.

    Unless it is given, k follows the ratio. At a fixed energy, the SNR follows k.

    >>> line = {"wavelet": "haar", "snr_db": 10.0, "energy_budget": 1.0}
    >>> swept([line | {"ratio": 0.01, "k": 29}, line | {"ratio": 0.1, "k": 510}])
    ['ratio']
    """

    def varies(key: str, among: Iterable[Line] = lines) -> bool:
        return len({line[key] for line in among}) > 1

    follows = {
        "k": not any(varies("k", group) for group in grouped(lines, ["ratio"])),
        "snr_db": not varies("energy_budget"),
    }
    return [key for key in HEADINGS if varies(key) and not follows.get(key)]


def grouped(lines: Iterable[Line], keys: Iterable[str] = HEADINGS) -> list[list[Line]]:
    """Gather the lines that agree in `keys`, in the order in which they first appear."""
    groups: dict[tuple[object, ...], list[Line]] = {}
    keys = list(keys)
    for line in lines:
        groups.setdefault(tuple(line[key] for key in keys), []).append(line)
    return list(groups.values())


def value_label(line: Line, key: str) -> str:
    """Give one of a line's conditions for a table or an axis.

    >>> value_label({"ratio": 0.04}, "ratio"), value_label({"snr_db": None}, "snr_db")
    ('4%', 'varies')
    """
    value = line[key]
    if value is None and key == "k" and line.get("k_least"):
        return f"{line['k_least']} to {line['k_most']}"
    if value is None:
        return "default" if key == "ratio" else "varies"
    if key == "ratio":
        return f"{100 * value:.6g}%"
    return f"{value:.4g}" if key == "snr_db" else str(value)


def condition_label(line: Line, keys: Iterable[str] = HEADINGS) -> str:
    """Give some of a line's conditions for a title.

    >>> condition_label({"ratio": 0.1, "k": 64, "snr_db": math.inf, "wavelet": "db4"})
    'ratio 10%, k = 64, no noise, db4'
    """
    phrases = []
    for key in keys:
        if key == "snr_db":
            phrases.append("fixed energy" if line[key] is None else snr_label(line[key]))
        elif key != "ratio" or line[key] is not None:
            phrases.append({"ratio": "ratio ", "k": "k = "}.get(key, "") + value_label(line, key))
    return ", ".join(phrases) or "default ratio"


def differs(lines: Sequence[Line], key: str) -> bool:
    """Tell whether a condition reads otherwise in some lines than in others."""
    return len({value_label(line, key) for line in lines}) > 1


def shared_label(lines: Sequence[Line]) -> str:
    """Give the conditions that all lines have in common; "" if there are none."""
    keys = [key for key in HEADINGS if not differs(lines, key)]
    keys = [key for key in keys if key != "ratio" or lines[0][key] is not None]
    return condition_label(lines[0], keys) if keys else ""


def is_finite(value: object) -> bool:
    """Tell whether a value has a place on an axis."""
    return isinstance(value, int | float) and math.isfinite(value)
