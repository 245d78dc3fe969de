"""A study's scores against whatever it swept."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from cassimg.errors import OptionError
from cassimg.figures import canvas, conditions, series
from cassimg.figures.labels import Line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SCORES = ("psnr_db", "ssim", "set_difference_share")

_AXIS_LABELS = conditions.HEADINGS | {"ratio": "sampling ratio", "label": ""}
_PANEL_INCHES = 3.3, 2.6
_NARROWEST_INCHES = 4.0
_LOGARITHMIC = ("ratio", "k")
_DODGE_POINTS = 2.0


def draw_curves(
    study: series.Study | Sequence[Line],
    *,
    scores: str | Sequence[str] | None = None,
    against: str | None = None,
) -> "Figure":
    """Draw each method's mean scores, with 95% intervals, against what was swept.

    There is a column of panels for each score. If several things were swept, each value of the
    others has a row.

    Parameters
    ----------
    study
        An `Evaluation` or a `Comparison`, or some of the lines of its ``overall``.
    scores
        Any of ``"psnr_db"``, ``"ssim"``, ``"set_difference"`` and ``"set_difference_share"``,
        which is over 2k. By default PSNR, SSIM if it was measured, and the last.
    against
        ``"ratio"``, ``"k"``, ``"snr_db"`` or ``"wavelet"``; by default the first that was swept.
        If nothing was, the methods stand side by side.

    Examples
    --------
    >>> import cassimg
    >>> study = cassimg.compare("sample:camera", method="cass", ratio="10%,40%", snr="inf", size=32)
    >>> draw_curves(study, scores="psnr_db").axes[0].get_xlabel()
    'sampling ratio'
    """
    lines = series.lines_of(study, "overall")
    if scores is None:
        scores = [score for score in SCORES if any(line[score] is not None for line in lines)]
    scores = [scores] if isinstance(scores, str) else scores
    names = {score: series.score_label(score) for score in scores}
    if not (lines and names):
        raise OptionError("there is nothing to draw; give a study, and at least one score")
    if against not in (None, *conditions.HEADINGS):
        raise OptionError(f"`against` must be {', '.join(conditions.HEADINGS)}, not {against!r}")
    swept = conditions.swept(lines)
    against = against or next(iter(swept), "label")
    others = [key for key in swept if key != against]
    rows, methods = conditions.grouped(lines, others), series.looks(lines)
    width, height = _PANEL_INCHES
    width = max(_NARROWEST_INCHES, width * len(names))
    with canvas.new_figure(width, height * len(rows) + 0.15) as figure:
        panels = figure.subplots(len(rows), len(names), sharey="col", squeeze=False)
        for row, group in zip(panels, rows, strict=True):
            for axes, score in zip(row, names, strict=True):
                _plot(axes, group, score, against, methods)
                axes.set(xlabel=_AXIS_LABELS[against], ylabel=names[score])
                axes.set_title(conditions.shared_label(group), fontsize=9)
        series.add_legend(figure, methods)
    return figure


def _plot(
    axes: "Axes", lines: list[Line], score: str, against: str, methods: dict[str, dict[str, Any]]
) -> None:
    from matplotlib.transforms import ScaledTranslation

    places = _lay_out(axes, lines, against)
    for index, (label, look) in enumerate(methods.items()):
        points = [line for line in lines if line["label"] == label]
        points.sort(key=lambda line: places[line[against]])
        at, means = [places[line[against]] for line in points], series.column(points, score)
        # Intervals at one place would hide each other, so each method moves aside a little.
        shift = (index - (len(methods) - 1) / 2) * _DODGE_POINTS / 72 * (against != "label")
        aside = axes.transData + ScaledTranslation(shift, 0, axes.figure.dpi_scale_trans)
        joined = sum(conditions.is_finite(line[against]) for line in points)
        reaches = [
            series.reach(error, line.get("images", line["trials"]))
            for line, error in zip(points, series.column(points, f"{score}_se"), strict=True)
        ]
        bars = axes.errorbar(at, means, reaches, ls="none", elinewidth=0.7, label=label, **look)
        curve = axes.plot(at[:joined], means[:joined], color=look["color"], linewidth=1.2)
        for artist in (*bars.get_children(), *curve):
            artist.set_transform(aside)
    axes.grid(axis="y")


def _lay_out(axes: "Axes", lines: list[Line], key: str) -> dict[Any, float]:
    """Return each value's place on the axis. Names, and no noise, stand apart on the right."""
    labels = {line[key]: conditions.value_label(line, key) for line in lines}
    numbers = sorted(filter(conditions.is_finite, labels))
    places = {number: float(number) for number in numbers}
    last, span = (numbers[-1], numbers[-1] - numbers[0]) if numbers else (0, 0)
    is_logarithmic = bool(numbers) and key in _LOGARITHMIC
    for step, value in enumerate([value for value in labels if value not in places], start=1):
        places[value] = last * 2.5**step if is_logarithmic else last + step * (0.3 * span or 1)
    axes.set_xscale("log" if is_logarithmic else "linear")
    axes.set_xticks(list(places.values()), [series.shortened(labels[value]) for value in places])
    axes.minorticks_off()
    if not numbers:
        axes.set_xlim(0.5, len(places) + 0.5)
    if key == "label" or len(places) > 7:
        axes.tick_params("x", labelrotation=35)
        for text in axes.get_xticklabels():
            text.set(horizontalalignment="right", rotation_mode="anchor")
    return places
