"""The report's charts, as SVG. Each is one narrow panel, so that a phone can stack them."""

import io
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from cassimg.figures import canvas, labels
from cassimg.studies.grid import Row
from cassimg.studies.report import wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDTH = 4.4
_LONGEST_LABEL = 22
_MARKERS = "osD^vPX"


def per_class(
    lines: Sequence[Row], score: str, axis_label: str, limits: tuple[float, float] | None
) -> bytes:
    """Draw a score and its standard error for each class and method, at one SNR."""
    classes = {name: at for at, name in enumerate(dict.fromkeys(row["class"] for row in lines))}
    methods = _by_method(lines)
    file = io.BytesIO()
    height = 1.0 + 0.2 * math.ceil(len(methods) / 2) + len(classes) * (0.14 + 0.035 * len(methods))
    with _panel(file, height, legend=True) as axes:
        for index, (label, rows) in enumerate(methods.items()):
            shift = 0.6 * ((index + 0.5) / len(methods) - 0.5)
            axes.errorbar(
                _column(rows, score),
                [classes[row["class"]] + shift for row in rows],
                xerr=_column(rows, f"{score}_se"),
                linestyle="none",
                **_look(index, label),
            )
        _label_rows(axes, [_shortened(wording.class_label(name)) for name in classes])
        axes.set(title=wording.condition_label(lines[0]["snr_db"]), xlabel=axis_label, xlim=limits)
    return file.getvalue()


def shared_limits(lines: Sequence[Row], score: str) -> tuple[float, float] | None:
    """Return one axis range for the panels of all SNRs."""
    ends = [
        row[score] + side * (row[f"{score}_se"] or 0)
        for row in lines
        if is_drawable(row[score])
        for side in (-1, 1)
    ]
    if not ends:
        return None
    margin = 0.04 * (max(ends) - min(ends)) or 1
    return min(ends) - margin, max(ends) + margin


def against_snr(lines: Sequence[Row]) -> bytes:
    """Draw the overall PSNR of each method at each SNR. No noise stands apart, on the right."""
    levels = sorted({row["snr_db"] for row in lines} - {None, math.inf})
    places = {level: level for level in levels}
    last, span = (levels[-1], levels[-1] - levels[0]) if levels else (0, 0)
    for apart in {row["snr_db"] for row in lines} - set(levels):
        places[apart] = last + (0.3 * span or 1)
    file = io.BytesIO()
    with _panel(file, 3.3, legend=True) as axes:
        for index, (label, rows) in enumerate(_by_method(lines).items()):
            rows.sort(key=lambda row: places[row["snr_db"]])
            look, psnr = _look(index, label), _column(rows, "psnr_db")
            at = [places[row["snr_db"]] for row in rows]
            axes.errorbar(at, psnr, _column(rows, "psnr_db_se"), linestyle="none", **look)
            axes.plot(levels, psnr[: len(levels)], color=look["color"], linewidth=1.2)
        axes.set_xticks(list(places.values()), [wording.level_label(level) for level in places])
        axes.set(xlabel="SNR (dB)", ylabel="PSNR (dB)")
        axes.grid(axis="y")
    return file.getvalue()


def paired(lines: Sequence[Row]) -> bytes:
    """Draw the differences in PSNR with their intervals, at one SNR."""
    file = io.BytesIO()
    with _panel(file, 0.9 + 0.3 * len(lines)) as axes:
        means = _column(lines, "difference")
        reach = [high - mean for high, mean in zip(_column(lines, "high"), means, strict=True)]
        axes.axvline(0, color="0.3", linewidth=0.8)
        axes.errorbar(means, range(len(lines)), xerr=reach, fmt="o", color="0.1", ms=4, capsize=3)
        names = [(_shortened(row["first"]), _shortened(row["second"])) for row in lines]
        _label_rows(axes, [f"{first} \N{MINUS SIGN} {second}" for first, second in names])
        axes.set(title=wording.condition_label(lines[0]["snr_db"]), xlabel="PSNR difference (dB)")
    return file.getvalue()


def is_drawable(value: float | None) -> bool:
    """Tell whether a value has a place on an axis."""
    return value is not None and math.isfinite(value)


@contextmanager
def _panel(file: io.BytesIO, height: float, *, legend: bool = False) -> Iterator["Axes"]:
    with canvas.new_figure(_WIDTH, height) as figure:
        axes = figure.subplots()
        yield axes
        if legend:
            # Named outright, as matplotlib would hide a method whose name begins with _.
            handles: list[Any] = axes.containers
            names = [_shortened(series.get_label()) for series in handles]
            columns = 4 if sum(map(len, names)) <= 32 else 2
            figure.legend(
                handles, names, loc="outside upper center", ncols=columns, handletextpad=0.2
            )
    file.write(canvas.encoded(figure, "svg"))


def _label_rows(axes: "Axes", names: Sequence[str]) -> None:
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")
    for row in range(0, len(names), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.96", linewidth=0, zorder=0)


def _by_method(lines: Sequence[Row]) -> dict[str, list[Row]]:
    methods: dict[str, list[Row]] = {}
    for row in lines:
        methods.setdefault(labels.run_label(row), []).append(row)
    return methods


def _column(rows: Sequence[Row], key: str) -> list[float]:
    return [row[key] if is_drawable(row[key]) else math.nan for row in rows]


def _look(index: int, label: str) -> dict[str, Any]:
    return {
        "label": label,
        "color": canvas.PALETTE[index % len(canvas.PALETTE)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 3.5,
        "elinewidth": 0.8,
    }


def _shortened(name: str) -> str:
    if len(name) <= _LONGEST_LABEL:
        return name
    half = _LONGEST_LABEL // 2
    return f"{name[: half - 1]}\N{HORIZONTAL ELLIPSIS}{name[-half:]}"
