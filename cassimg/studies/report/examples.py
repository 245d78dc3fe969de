"""The best, the median and the worst reconstruction.

Rows can be repeated exactly, so these three are sensed again and no picture need be stored.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cassimg.datasets import Dataset, Item
from cassimg.errors import ImageError
from cassimg.studies.findings import Evaluation
from cassimg.studies.outcomes import Scores
from cassimg.studies.task import Task
from cassimg.studies.workers.feed import Runner


class Example(NamedTuple):
    """An image with the first trial of each method, at the first SNR."""

    rank: str
    item: Item
    scores: Scores


def make_examples(evaluation: Evaluation, dataset: Dataset, runner: Runner) -> list[Example]:
    """Rank the images by the PSNR of the first method at the first SNR, and redo three."""
    means = evaluation.image_means
    order = np.argsort(-means.scores["psnr_db"][:, 0], kind="stable")
    places = {"Best": 0, "Median": len(order) // 2, "Worst": len(order) - 1}
    if len(order) < 3:
        places = {"Best": 0, "Worst": 1} if len(order) == 2 else {"The only image": 0}
    items = {item.name: item for item in dataset.items}
    chosen = {rank: items[means.names[order[place]]] for rank, place in places.items()}
    runs = tuple(run for run in means.runs if run.snr_db == means.runs[0].snr_db)
    tasks = []
    for item in chosen.values():
        with suppress(ImageError):  # It went while the run lasted.
            tasks.append(Task(item.name, item.read(), runs))
    redone = {task.name: outcome for task, outcome in runner(tasks) if isinstance(outcome, Scores)}
    return [
        Example(rank, item, redone[item.name])
        for rank, item in chosen.items()
        if item.name in redone
    ]
