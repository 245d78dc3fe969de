"""The best, the median and the worst reconstruction.

Rows can be repeated exactly, so only these three images are sensed again for their pictures.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from cassimg.studies.findings import Evaluation
from cassimg.studies.grid import Run
from cassimg.studies.outcomes import Scores

Illustrator = Callable[[Mapping[str, list[Run]]], Mapping[str, Scores]]
"""Given the runs that are wanted of some images, returns their scores with the pictures."""


class Example(NamedTuple):
    """An image with the first trial of each method, under one condition."""

    rank: str
    name: str
    category: str
    runs: list[Run]
    scores: Scores


def make_examples(evaluation: Evaluation, illustrate: Illustrator) -> list[Example]:
    """Rank the images by the first method's PSNR, at the first SNR and the middle ratio or k."""
    first, *_ = runs = list(evaluation.runs)
    alike = [run for run in runs if (run.wavelet, run.snr_db) == (first.wavelet, first.snr_db)]
    conditions = list(dict.fromkeys(run.condition for run in alike))
    shown = [run for run in runs if run.condition == conditions[len(conditions) // 2]]
    psnr = evaluation.image_means.scores["psnr_db"][:, runs.index(shown[0])]
    names = list(evaluation.scored)
    ranked = [names[place] for place in np.argsort(-psnr, kind="stable")]
    places = {"Best": 0, "Median": len(ranked) // 2, "Worst": len(ranked) - 1}
    if len(ranked) < 3:
        places = {"Best": 0, "Worst": 1} if len(ranked) == 2 else {"The only image": 0}
    chosen = {ranked[place]: rank for rank, place in places.items()}
    categories = {file.name: file.category for file in evaluation.files}
    drawn = illustrate(dict.fromkeys(chosen, shown))
    return [
        Example(rank, name, categories[name], shown, drawn[name])
        for name, rank in chosen.items()
        if drawn[name].pictures
    ]
