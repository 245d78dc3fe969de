"""An evaluation under one condition: class by class, and method against method."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cassimg.errors import OptionError
from cassimg.figures import canvas, conditions, series
from cassimg.figures.labels import Line, class_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH = 4.4


def draw_classes(lines: series.Study | Sequence[Line], *, score: str = "psnr_db") -> "Figure":
    """Draw a score and its standard error for each class and method, a panel for each condition.

    Parameters
    ----------
    lines
        An `Evaluation`, or some lines of its ``summary``.
    score
        ``"psnr_db"``, ``"ssim"``, ``"set_difference"`` or ``"set_difference_share"``.

    Examples
    --------
    >>> import cassimg
    >>> evaluation = cassimg.evaluate("samples", include="*cat", method="cass", size=8)
    >>> draw_classes(evaluation).axes[0].get_yticklabels()[0].get_text()
    'photograph'
    """
    quantity, lines = series.score_label(score), series.lines_of(lines, "summary")
    lines = [line for line in lines if line["scope"] == "class" and line["images"]]
    if not lines:
        raise OptionError("these images have no classes; subfolders of a dataset are its classes")
    classes = {name: at for at, name in enumerate(dict.fromkeys(line["class"] for line in lines))}
    methods, groups = series.looks(lines), conditions.grouped(lines)
    height = 0.8 + len(classes) * (0.14 + 0.035 * len(methods))
    with canvas.new_figure(_WIDTH, height * len(groups) + 0.15) as figure:
        panels = figure.subplots(len(groups), sharex=True, squeeze=False).ravel()
        for axes, group in zip(panels, groups, strict=True):
            for index, (label, look) in enumerate(methods.items()):
                points = [line for line in group if line["label"] == label]
                shift = 0.6 * ((index + 0.5) / len(methods) - 0.5)
                axes.errorbar(
                    series.column(points, score),
                    [classes[line["class"]] + shift for line in points],
                    xerr=series.column(points, f"{score}_se"),
                    linestyle="none",
                    elinewidth=0.8,
                    **look,
                )
            names = [series.shortened(class_label(name)) for name in classes]
            _label(axes, names, group[0], quantity)
        series.add_legend(figure, methods)
    return figure


def draw_differences(pairs: series.Study | Sequence[Line], *, score: str = "psnr_db") -> "Figure":
    """Draw each method minus each later one, with 95% intervals, a panel for each condition.

    Parameters
    ----------
    pairs
        An `Evaluation`, or some lines of its ``differences``.
    score
        ``"psnr_db"``, ``"ssim"`` or ``"set_difference"``.

    Examples
    --------
    >>> import cassimg
    >>> evaluation = cassimg.evaluate("samples", include="*cat", method="cass,direct", size=16)
    >>> draw_differences(evaluation).axes[0].get_xlabel()
    'difference in PSNR (dB)'
    """
    quantity, pairs = series.score_label(score), series.lines_of(pairs, "differences")
    groups = conditions.grouped(pair for pair in pairs if pair["score"] == score)
    if not groups:
        raise OptionError(f"there are no differences in {score}; evaluate at least two methods")
    heights = [0.9 + 0.34 * len(group) for group in groups]
    with canvas.new_figure(_WIDTH, sum(heights)) as figure:
        panels = figure.subplots(len(groups), height_ratios=heights, squeeze=False).ravel()
        for axes, group in zip(panels, groups, strict=True):
            means, highs = series.column(group, "difference"), series.column(group, "high")
            reaches = [high - mean for high, mean in zip(highs, means, strict=True)]
            axes.axvline(0, color="0.3", linewidth=0.8)
            axes.errorbar(means, range(len(group)), xerr=reaches, fmt="ok", ms=4, capsize=3)
            names = [
                "\n\N{MINUS SIGN} ".join(series.shortened(pair[key]) for key in ("first", "second"))
                for pair in group
            ]
            _label(axes, names, group[0], f"difference in {quantity}")
    return figure


def _label(axes: "Axes", names: Sequence[str], line: Line, quantity: str) -> None:
    axes.set_title(conditions.condition_label(line), fontsize=9, loc="right")
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel=quantity, ylim=(len(names) - 0.5, -0.5))
    axes.tick_params(axis="y", length=0)
    axes.tick_params(axis="x", labelbottom=True)
    axes.grid(axis="x")
    for row in range(0, len(names), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.96", linewidth=0, zorder=0)
