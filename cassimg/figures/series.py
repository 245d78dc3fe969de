"""What the charts of a study share: each method's look, and its points from the summary."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from cassimg.errors import OptionError
from cassimg.figures import canvas
from cassimg.figures.conditions import is_finite
from cassimg.figures.labels import SCORES, Line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CONFIDENCE = 0.95
_LONGEST_LABEL = 28
_MARKERS = "osD^vPX"
_CHARACTERS_PER_INCH = 13


class Study(Protocol):
    """A `cassimg.Evaluation` or a `cassimg.Comparison`."""

    @property
    def overall(self) -> Sequence[Line]:
        """A line of means for each run."""


def lines_of(study: object, table: str) -> Sequence[Line]:
    """Return one of a study's tables, or the lines that the caller picked from it."""
    lines = getattr(study, table, study)
    if not (isinstance(lines, Sequence) and all(isinstance(line, Mapping) for line in lines)):
        raise OptionError(f"{study!r:.60} has no {table} to draw; give what evaluate returned")
    return lines


def score_label(score: str) -> str:
    """Name a score for an axis."""
    if score not in SCORES:
        raise OptionError(f"a score must be one of {', '.join(SCORES)}, not {score!r}")
    return SCORES[score].name


def looks(lines: Sequence[Line]) -> dict[str, dict[str, Any]]:
    """Give each method a colour and a marker, so that it can be told in gray print too."""
    return {
        label: {
            "color": canvas.PALETTE[index % len(canvas.PALETTE)],
            "marker": _MARKERS[index % len(_MARKERS)],
            "markersize": 3.5,
        }
        for index, label in enumerate(dict.fromkeys(line["label"] for line in lines))
    }


def add_legend(figure: "Figure", methods: dict[str, dict[str, Any]]) -> None:
    """Name the methods above the panels, and make the figure taller by as much."""
    from matplotlib.lines import Line2D

    names = [shortened(label) for label in methods]
    fitting = int(_CHARACTERS_PER_INCH * figure.get_figwidth() // (max(map(len, names)) + 5))
    columns = max(1, min(len(names), fitting))
    figure.set_figheight(figure.get_figheight() + 0.2 * math.ceil(len(names) / columns))
    handles = [Line2D([], [], linewidth=1.2, **look) for look in methods.values()]
    figure.legend(handles, names, loc="outside upper center", ncols=columns, handletextpad=0.4)


def column(lines: Sequence[Line], key: str) -> list[float]:
    """Return a key's values, with NaN for those that cannot be drawn."""
    return [line[key] if is_finite(line[key]) else math.nan for line in lines]


def reach(error: float, count: int) -> float:
    """Return half of Student's 95% interval for a mean of `count` values.

    >>> round(reach(1.0, 11), 3)
    2.228
    """
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, (1 + _CONFIDENCE) / 2)) * error


def shortened(name: str) -> str:
    """Cut the middle out of a name that would crowd a chart."""
    if len(name) <= _LONGEST_LABEL:
        return name
    half = _LONGEST_LABEL // 2
    return f"{name[: half - 1]}\N{HORIZONTAL ELLIPSIS}{name[-half:]}"
