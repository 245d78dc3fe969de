"""Figure 3: 32 entries of either sign, as the dimension grows."""

from typing import TYPE_CHECKING

from cassimg.figures import canvas
from cassimg.paper.bounds import guaranteed_snr
from cassimg.paper.claims import Claim, Mean, is_below, is_level
from cassimg.paper.outcome import Outcome, Setup
from cassimg.paper.sparse_snr import CASS, CURVES, DIRECT, FINE_CASS, FINE_LASSO, LASSO, K
from cassimg.paper.sweeps import (
    Curve,
    Point,
    Score,
    beyond_paper,
    by_curve,
    label_dimensions,
    plot_curve,
    sweep,
    trials_for,
    with_further,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SNR = 15.5
_POWERS = range(11, 21)
_QUICK_POWERS = (12, 14, 16, 20)


def sparse_dimension(setup: Setup) -> Outcome:
    """Measure the set difference up to a million dimensions, the LASSO included."""
    powers = _QUICK_POWERS if setup.quick else _POWERS
    points = [
        Point(curve, 1 << power, K, _SNR, True, _trials(curve, 1 << power, setup.quick))
        for curve in with_further(CURVES, setup)
        for power in powers
    ]
    scores = sweep(points, setup, "sparse-dimension")
    curves = by_curve(scores)
    figure = _draw(curves)

    last = {curve: scores[-1].error for curve, scores in curves.items()}
    half = len(powers) // 2
    small, large = (
        Mean.of([score.error for score in part])
        for part in (curves[CASS][:half], curves[CASS][half:])
    )

    def at_largest(better: Curve, worse: Curve, paper: str) -> Claim:
        what, ours = f"{better} and {worse}, n = 2^20", f"{last[better]} and {last[worse]}"
        return Claim(what, paper, ours, is_below(last[better], last[worse]))

    claims = [
        Claim(
            "cass, smaller and larger n", "constant", f"{small}, {large}", is_level(small, large)
        ),
        at_largest(CASS, DIRECT, "cass is better"),
        at_largest(FINE_CASS, DIRECT, "cass is better"),
        _everywhere(curves, CASS, LASSO),
        _everywhere(curves, FINE_CASS, FINE_LASSO),
        _everywhere(curves, DIRECT, LASSO),
        Claim("lasso, n = 2^20", "could not be run", str(last[LASSO]), ""),
        *beyond_paper("{}, n = 2^20", last),
    ]
    counts = [point.trials for point in points]
    remarks = (
        f"The set difference over 2k, with k = {K} at {_SNR} dB. Each point has {min(counts)} to "
        f"{max(counts)} trials, where the paper has 1000. No bound is drawn: Theorem 2 needs an "
        f"SNR of {guaranteed_snr(K, 1):.0f}, and this is {10 ** (_SNR / 10):.0f}."
    )
    rows = [score.row() for score in scores]
    return Outcome("Signed entries by dimension (Fig. 3)", remarks, claims, rows, figure)


def _trials(curve: Curve, n: int, quick: bool) -> int:
    if curve.method == "lasso" and quick:
        return trials_for(n, most=8, least=2, work=1e5)
    if curve.method == "lasso":
        return trials_for(n, most=300, least=10, work=5e6)
    if quick:
        return trials_for(n, most=40, least=10, work=2e6)
    return trials_for(n, most=1000, least=200, work=8e7)


def _everywhere(curves: dict[Curve, list[Score]], better: Curve, worse: Curve) -> Claim:
    pairs = list(zip(curves[better], curves[worse], strict=True))
    verdicts = {a.point.n: is_below(a.error, b.error) for a, b in pairs}
    lost = [f"2^{n.bit_length() - 1}" for n, verdict in verdicts.items() if verdict == "no"]
    won = sum(verdict == "yes" for verdict in verdicts.values())
    ours = f"clearly so at {won} of {len(pairs)} n" + (f"; not at {', '.join(lost)}" * bool(lost))
    agrees = (
        "no"
        if lost
        else is_below(*(Mean.of([s.error for s in curves[c]]) for c in (better, worse)))
    )
    return Claim(f"{better} and {worse}, each n", "lasso is worse", ours, agrees)


def _draw(curves: dict[Curve, list[Score]]) -> "Figure":
    with canvas.new_figure(7, 4.6) as figure:
        axes = figure.subplots()
        for curve, scores in curves.items():
            plot_curve(axes, curve, [s.point.n for s in scores], [s.error for s in scores])
        label_dimensions(axes, [score.point.n for score in curves[CASS]])
        axes.set(ylabel="set difference / 2k", ylim=(0, None))
        axes.set_title(f"k = {K}, SNR {_SNR} dB, random signs")
        axes.legend()
    return figure
