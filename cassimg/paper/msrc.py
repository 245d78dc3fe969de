"""The figure of MSRC's twenty classes, with all four of the paper's methods."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import numpy as np

from cassimg.datasets import open_dataset
from cassimg.datasets.msrc import CLASSES, TITLE
from cassimg.errors import DatasetError
from cassimg.figures import canvas
from cassimg.paper.claims import Claim, verdict
from cassimg.paper.outcome import Outcome, Setup
from cassimg.studies.evaluation import evaluate
from cassimg.studies.grid import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOOKS = {
    "cass": ("o", canvas.BLUE),
    "lasso": ("v", canvas.RED),
    "group-lasso": ("^", canvas.PINK),
    "direct": ("s", canvas.GREEN),
}
_SNRS = (10, 4)
_QUICK_IMAGES_PER_CLASS = 2


def msrc(setup: Setup) -> Outcome:
    """Sense every photograph, and average within each class."""
    with _source(setup) as source:
        evaluation = evaluate(
            source,
            method=setup.beside(*_LOOKS),
            snr=_SNRS,
            k=512,
            size=128,
            gray=True,
            seed=setup.seed,
            workers=setup.workers,
            progress=setup.progress,
        )
    lines = [row for row in evaluation.summary if row["class"] in CLASSES and row["images"]]
    figure = _draw(lines)
    remarks = (
        f"Mean PSNR by class over {evaluation.images} images, gray, 128 x 128, Haar, k = 512, "
        "m = 5120. The paper does not state its two SNRs, so 10 and 4 dB are our choice."
    )
    rivals = _labels(lines)[1:]
    claims = [_claim(lines, snr, rival) for snr in _SNRS for rival in rivals]
    return Outcome("MSRC by class", remarks, claims, [*evaluation.overall, *lines], figure)


def check_dataset(source: str) -> None:
    """Refuse a source that is not MSRC."""
    with open_dataset(source) as dataset:
        if dataset.title != TITLE:
            raise DatasetError(
                f"{source} is not {TITLE}; give its zip, its folder or its Images folder, or use "
                "`cassimg evaluate` for other images"
            )


@contextmanager
def _source(setup: Setup) -> Iterator[str]:
    source = setup.dataset or "msrc"
    if not setup.quick:
        yield source
        return
    taken: Counter[str] = Counter()
    with open_dataset(source) as dataset, TemporaryDirectory() as folder:
        for item in dataset.items:
            taken[item.category] += 1
            if item.category and taken[item.category] <= _QUICK_IMAGES_PER_CLASS:
                Path(folder, item.name).write_bytes(item.read())
        yield folder


def _labels(lines: list[Row]) -> list[str]:
    return list(dict.fromkeys(row["label"] for row in lines))


def _column(lines: list[Row], snr: float, method: str, key: str) -> list[float]:
    chosen = [row for row in lines if (row["snr_db"], row["label"]) == (snr, method)]
    return [np.nan if row[key] is None else row[key] for row in chosen]


def _claim(lines: list[Row], snr: float, rival: str) -> Claim:
    ours, theirs = (_column(lines, snr, method, "psnr_db") for method in ("cass", rival))
    margins = np.subtract(ours, theirs)
    wins = np.count_nonzero(margins > 0)
    is_claimed = rival in ("lasso", "group-lasso")
    return Claim(
        f"classes with cass above {rival} at {snr} dB",
        "in all 20" if is_claimed else "not stated",
        f"{wins} of {len(margins)}, by {margins.min():.2f} to {margins.max():.2f} dB",
        verdict(wins == len(margins)) if is_claimed else "",
    )


def _draw(lines: list[Row]) -> "Figure":
    classes = list(dict.fromkeys(row["class"] for row in lines))
    with canvas.new_figure(10, 7) as figure:
        panels = figure.subplots(len(_SNRS), sharex=True, sharey=True)
        for axes, snr in zip(panels, _SNRS, strict=True):
            for index, method in enumerate(_labels(lines)):
                marker, colour = _LOOKS.get(method, ("D", canvas.spare_colour(index)))
                scores = _column(lines, snr, method, "psnr_db")
                axes.plot(classes, scores, marker=marker, color=colour, label=method, linewidth=0.8)
            axes.set(title=f"SNR {snr} dB (the paper does not state its own)", ylabel="PSNR (dB)")
            axes.grid(visible=True)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
        panels[-1].tick_params("x", labelrotation=45)
    return figure
