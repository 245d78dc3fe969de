"""Evaluating one image. Every back end runs just this."""

import hashlib
import io
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cassimg.arrays import Floats
from cassimg.errors import CassimgError
from cassimg.figures.canvas import reduced
from cassimg.images import decode_picture
from cassimg.images.png_encoder import write_png
from cassimg.images.sizes import resize
from cassimg.pipeline import simulate
from cassimg.plugins import describe_failure
from cassimg.studies.grid import Run
from cassimg.studies.outcomes import Failure, Outcome, Scores
from cassimg.studies.plan import Plan

# Ten digits, which a spreadsheet neither rounds nor turns into 1.2E+14.
_SEED_BYTES = 4
_THUMBNAIL_SIDE = 384


class Task(NamedTuple):
    """A file with its contents, so that a worker needs no access to the dataset."""

    name: str
    data: bytes
    illustrate: tuple[Run, ...] = ()
    """If given, only the first trial of these runs is made, and its pictures are returned."""


def perform(plan: Plan, task: Task) -> Outcome:
    """Return all rows of an image, or none: every mean is then over the same images."""
    rows, pictures, stage = [], [], ""
    with warnings.catch_warnings(record=True, action="always") as caught:
        for for_developers in (DeprecationWarning, PendingDeprecationWarning, ResourceWarning):
            warnings.simplefilter("ignore", for_developers)
        try:
            picture = decode_picture(task.data, task.name, loading=plan.loading)
            seeds = derive_seeds(plan.seed, picture.pixels, 1 if task.illustrate else plan.trials)
            if task.illustrate:
                pictures.append(_thumbnail(picture.pixels))
            for run in task.illustrate or plan.runs:
                stage = f"{run}: "
                for trial, seed in enumerate(seeds):
                    result = simulate(picture, replace(plan.grid[run], seed=seed))
                    scores = result.to_dict(ssim=True) | {"method": run.method}
                    rows.append((run, {"trial": trial} | scores))
                    if task.illustrate:
                        pictures.append(_thumbnail(np.asarray(result.image)))
        except (Exception, SystemExit) as error:  # One file must not stop the others.
            return Failure(stage + _without_name(_explain(error), task.name))
    notes = dict.fromkeys(_without_name(str(warning.message), task.name) for warning in caught)
    return Scores.pack(rows, notes, pictures)


def derive_seeds(seed: int, pixels: Floats, trials: int) -> list[int]:
    """Return a seed for each trial, from the pixels and not from the file's name or format.

    >>> derive_seeds(0, np.eye(2), trials=2)
    [4168065052, 3927011715]
    """
    image = hashlib.sha256(f"{pixels.shape}".encode())
    # Single precision hides the last bits, in which two machines' resizing may differ.
    image.update(np.ascontiguousarray(pixels, "<f4").data)
    keys = (f"{seed} {trial} {image.hexdigest()}".encode() for trial in range(trials))
    return [int.from_bytes(hashlib.sha256(key).digest()[:_SEED_BYTES]) for key in keys]


def _explain(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory; use a smaller --size, or fewer --workers"
    return str(error) if isinstance(error, CassimgError) else describe_failure(error)


def _without_name(message: str, name: str) -> str:
    return " ".join(message.removeprefix("cannot read ").removeprefix(f"{name}: ").split())


def _thumbnail(image: Floats) -> bytes:
    image = reduced(image)
    scale = min(1, _THUMBNAIL_SIDE / max(image.shape[:2]))
    height, width = (max(1, round(side * scale)) for side in image.shape[:2])
    file = io.BytesIO()
    write_png(file, resize(image, (height, width)), 8)
    return file.getvalue()
