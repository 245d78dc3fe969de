"""Figure 2: 32 entries of either sign, as the SNR grows."""

import math
from typing import TYPE_CHECKING

from cassimg.figures import canvas
from cassimg.paper.bounds import guaranteed_snr
from cassimg.paper.claims import Claim, Mean, is_below, is_level, verdict
from cassimg.paper.outcome import Outcome, Setup
from cassimg.paper.sweeps import (
    Curve,
    Point,
    Score,
    beyond_paper,
    by_curve,
    plot_curve,
    sweep,
    with_further,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

K = 32
CASS, FINE_CASS = Curve("cass"), Curve("cass", 1 / 8)
LASSO, FINE_LASSO = Curve("lasso"), Curve("lasso", 1 / 8)
DIRECT = Curve("direct")
CURVES = (CASS, FINE_CASS, LASSO, FINE_LASSO, DIRECT, Curve("peel"))

_N = 2048
_SNRS = (2, 4, 7, 11, 16, 24, 36, 60, 100, 160, 250, 400)
_PAPER_FLOOR = 0.10


def sparse_snr(setup: Setup) -> Outcome:
    """Measure the set difference, and the floor that cancellation leaves."""
    trials = 20 if setup.quick else 400
    points = [
        Point(curve, _N, K, 10 * math.log10(snr), True, trials)
        for curve in with_further(CURVES, setup)
        for snr in _SNRS
    ]
    scores = sweep(points, setup, "sparse-snr")
    curves = by_curve(scores)
    figure = _draw(curves)

    floors = {curve: _mean_from(curves[curve], 100) for curve in curves}
    claims = [
        Claim(
            "floor of cass, SNR from 100",
            f"about {_PAPER_FLOOR:.2f}",
            str(floors[CASS]),
            is_level(floors[CASS], Mean(_PAPER_FLOOR, 0)),
        ),
        Claim(
            f"floor of {FINE_CASS}",
            "much lower",
            str(floors[FINE_CASS]),
            is_below(floors[FINE_CASS], Mean(floors[CASS].value / 2, floors[CASS].error / 2)),
        ),
        *(_theorem(curve, curves[curve]) for curve in (CASS, FINE_CASS)),
        Claim("floor of lasso", "not stated", str(floors[LASSO]), ""),
        *beyond_paper("floor of {}", floors),
    ]
    remarks = (
        f"The set difference over 2k, with k = {K}, n = {_N} and {trials} trials a point (the "
        "paper has 100). The SNR is in linear units, as in the paper. lasso and peel get the "
        "measurements that cass takes."
    )
    return Outcome(
        "Signed entries by SNR (Fig. 2)", remarks, claims, [s.row() for s in scores], figure
    )


def _mean_from(scores: list[Score], least: float) -> Mean:
    return Mean.of([score.error for score, snr in zip(scores, _SNRS, strict=True) if snr >= least])


def _theorem(curve: Curve, scores: list[Score]) -> Claim:
    least = guaranteed_snr(K, curve.epsilon)
    mean, bound = _mean_from(scores, least), curve.epsilon / 2
    what = f"{curve}, SNR from {least:.0f}"
    return Claim(what, f"Theorem 2: at most {bound:g}", str(mean), verdict(mean.value <= bound))


def _draw(curves: dict[Curve, list[Score]]) -> "Figure":
    with canvas.new_figure(7, 4.6) as figure:
        axes = figure.subplots()
        for curve, scores in curves.items():
            plot_curve(axes, curve, _SNRS, [score.error for score in scores])
        for curve in (CASS, FINE_CASS):
            start, bound = guaranteed_snr(K, curve.epsilon), curve.epsilon / 2
            label = "Theorem 2, where it applies" if curve is CASS else None
            axes.plot([start, _SNRS[-1]], [bound, bound], "k:", label=label)
            name = f"epsilon {'1' if curve is CASS else '1/8'}"
            axes.annotate(name, (_SNRS[-1], bound - 0.008), ha="right", va="top", fontsize=7)
        axes.set(xscale="log", xlabel="SNR (linear)", ylabel="set difference / 2k", ylim=(0, 1))
        axes.set_xticks(_SNRS, [str(snr) for snr in _SNRS])
        axes.minorticks_off()
        axes.set_title(f"k = {K}, n = {_N}, random signs")
        axes.legend()
    return figure
