"""Evaluating one image. Every back end runs just this."""

import hashlib
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from cassimg.arrays import Floats
from cassimg.errors import CassimgError, TooLargeError
from cassimg.figures.canvas import reduced
from cassimg.images import Picture, decode_picture
from cassimg.images.png_encoder import write_png
from cassimg.images.sizes import resize
from cassimg.pipeline import simulate
from cassimg.plugins import describe_failure
from cassimg.studies.grid import Row, Run, first_seed
from cassimg.studies.outcomes import Failure, Outcome, Scores, Task
from cassimg.studies.plan import Plan

# Ten digits, which a spreadsheet neither rounds nor turns into 1.2E+14.
_SEED_BYTES = 4
_THUMBNAIL_SIDE = 384


def perform(plan: Plan, task: Task) -> Outcome:
    """Return all that a task asks for, or nothing: every mean is then over the same images."""
    work = _Work(plan, task)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for for_developers in (DeprecationWarning, PendingDeprecationWarning, ResourceWarning):
            warnings.simplefilter("ignore", for_developers)
        try:
            work.do(decode_picture(task.data, task.name, loading=plan.loading))
        except (Exception, SystemExit) as error:  # One file must not stop the others.
            return Failure(work.stage + _without_name(_explain(error), task.name))
    notes = dict.fromkeys(_without_name(str(warning.message), task.name) for warning in caught)
    return Scores.pack(
        work.rows, notes=tuple(notes), too_large=work.too_large, pictures=work.pictures
    )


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


class _Work:
    def __init__(self, plan: Plan, task: Task) -> None:
        self._plan, self._task = plan, task
        self.stage = ""
        self.rows: list[tuple[Run, Row]] = []
        self.too_large: dict[Run, str] = {}
        self.pictures: dict[Run | None, bytes] = {}

    def do(self, picture: Picture) -> None:
        plan, task = self._plan, self._task
        seeds = derive_seeds(first_seed(plan.shared.seed), picture.pixels, plan.trials)
        for run in task.trials:  # What cannot be run is found before any time is spent.
            with self._attempting(run):
                plan.grid[run].fit(picture.pixels.size)
        if task.illustrate:
            self.pictures[None] = _thumbnail(picture.pixels)
        for run, trials in task.trials.items():
            with self._attempting(run):
                for trial in () if run in self.too_large else trials:
                    result = simulate(picture, replace(plan.grid[run], seed=seeds[trial]))
                    if task.illustrate:
                        self.pictures[run] = _thumbnail(np.asarray(result.image))
                    else:
                        self.rows.append((run, run.row(result, trial, ssim=True)))

    @contextmanager
    def _attempting(self, run: Run) -> Iterator[None]:
        self.stage = f"{run}: "
        try:
            yield
        except TooLargeError as error:
            if not self._plan.is_default:
                raise
            self.too_large[run] = str(error)


def _explain(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory; use a smaller `size`, or fewer `workers`"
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
