"""Figure 1: finding one entry, as the dimension grows."""

from typing import TYPE_CHECKING

import numpy as np

from cassimg.figures import canvas
from cassimg.paper.bounds import failure_bound
from cassimg.paper.claims import (
    NOT_IN_PAPER,
    PAPER_METHODS,
    Claim,
    Mean,
    is_below,
    is_level,
    verdict,
)
from cassimg.paper.outcome import Outcome, Setup
from cassimg.paper.sweeps import (
    Curve,
    Point,
    Score,
    by_curve,
    label_dimensions,
    plot_curve,
    sweep,
    trials_for,
    with_further,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CASS, _OMP, _DIRECT = Curve("cass"), Curve("omp"), Curve("direct")
_SNRS = (9.5, 15.5)
_DIMENSIONS = [1 << power for power in range(6, 17, 2)]
_BOUND_DIMENSION = 1024
_BOUND_SNRS = (6, 9, 12, 15, 17, 19, 21)


def one_sparse(setup: Setup) -> Outcome:
    """Measure how often each method misses the only non-zero entry."""

    def point(curve: Curve, n: int, snr: float) -> Point:
        trials = trials_for(n, most=150, least=30, work=8e5)
        if not setup.quick:
            trials = trials_for(n, most=10000, least=600, work=2e7)
        return Point(curve, n, 1, snr, False, trials)

    curves = with_further([_CASS, _OMP, _DIRECT, Curve("peel")], setup)
    points = [point(curve, n, snr) for snr in _SNRS for curve in curves for n in _DIMENSIONS]
    bounded = [point(_CASS, _BOUND_DIMENSION, snr) for snr in _BOUND_SNRS]
    scores = sweep(points + bounded, setup, "one-sparse")
    main, against_bound = scores[: len(points)], scores[len(points) :]
    by_snr = {snr: by_curve([s for s in main if s.point.snr_db == snr]) for snr in _SNRS}
    figure = _draw(by_snr, against_bound)

    claims = [claim for snr in _SNRS for claim in _claims(snr, by_snr[snr])]
    bounds = [
        (s.failure.value, failure_bound(10 ** (s.point.snr_db / 10), 1)) for s in against_bound
    ]
    claims.append(
        Claim(
            f"cass at {_BOUND_SNRS[-1]} dB, and at each lower SNR",
            f"Theorem 1: at most {bounds[-1][1]:.3f}",
            f"{bounds[-1][0]:.3f}",
            verdict(all(rate <= bound for rate, bound in bounds)),
        )
    )
    counts = [p.trials for p in points]
    remarks = (
        f"The chance of a wrong support, with k = 1. Each point has {min(counts)} to {max(counts)} "
        "trials, where the paper has 10000. Theorem 1 promises nothing below 16.2 dB, so its bound "
        "is checked on a sweep of its own."
    )
    return Outcome("One sparse entry (Fig. 1)", remarks, claims, [s.row() for s in scores], figure)


def _claims(snr: float, curves: dict[Curve, list[Score]]) -> list[Claim]:
    small = {curve: Mean.of([s.failure for s in scores[:3]]) for curve, scores in curves.items()}
    large = {curve: Mean.of([s.failure for s in scores[3:]]) for curve, scores in curves.items()}

    def trend(curve: Curve, paper: str, agrees: str) -> Claim:
        what = f"{curve} at {snr} dB, n up to 2^10, then from 2^12"
        return Claim(what, paper, f"{small[curve]}, then {large[curve]}", agrees)

    return [
        trend(_CASS, "constant", is_level(small[_CASS], large[_CASS])),
        *(trend(curve, "rises", is_below(small[curve], large[curve])) for curve in (_OMP, _DIRECT)),
        Claim(
            f"cass and direct at {snr} dB, n from 2^12",
            "cass fails less",
            f"{large[_CASS]} and {large[_DIRECT]}",
            is_below(large[_CASS], large[_DIRECT]),
        ),
        *(trend(curve, NOT_IN_PAPER, "") for curve in curves if curve.method not in PAPER_METHODS),
    ]


def _draw(by_snr: dict[float, dict[Curve, list[Score]]], bounded: list[Score]) -> "Figure":
    with canvas.new_figure(11, 3.9) as figure:
        *panels, last = figure.subplots(1, 3)
        for axes, (snr, curves) in zip(panels, by_snr.items(), strict=True):
            for curve, scores in curves.items():
                plot_curve(axes, curve, _DIMENSIONS, [score.failure for score in scores])
            label_dimensions(axes, _DIMENSIONS)
            axes.set(title=f"k = 1, SNR {snr} dB", ylim=(0, None))
        panels[0].set_ylabel("chance of a wrong support")
        panels[1].legend()
        snrs = np.linspace(_BOUND_SNRS[0], _BOUND_SNRS[-1], 200)
        last.plot(
            snrs, [failure_bound(10 ** (snr / 10), 1) for snr in snrs], "k:", label="Theorem 1"
        )
        plot_curve(last, _CASS, _BOUND_SNRS, [score.failure for score in bounded])
        last.set(title=f"k = 1, n = {_BOUND_DIMENSION}", xlabel="SNR (dB)")
        last.legend(loc="center")
    return figure
