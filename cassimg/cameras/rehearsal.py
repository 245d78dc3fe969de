"""Counting the frames of a run without showing any."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cassimg.arrays import Floats
from cassimg.cameras.frames import SIDES, are_plain
from cassimg.cameras.sensor import CameraSensor
from cassimg.sensing.query import Query
from cassimg.sensing.record import Record
from cassimg.sensing.sensor import MeteredSensor
from cassimg.sensing.simulator import Simulator

_MOST_PIXELS = 1 << 26
"""Beyond this many pixels of graded frames in a run, only a sample of its rows is drawn."""
_LEAST_SAMPLE = 4


class FrameCount(NamedTuple):
    """What a run will ask of a camera."""

    frames: int
    """All frames, those of the calibration included."""
    exact: bool
    """If not, `frames` and `shortest_frame` are estimates: the method adapts to the scene."""
    most_frames: int
    """No scene takes more."""
    calibration_frames: int
    measurements: int
    shortest_frame: float
    """In seconds."""


class _StandIn(Simulator):
    measure_gaussian = MeteredSensor.measure_gaussian  # Which refuses, as a camera does.


def make_stand_in(sensor: CameraSensor, rng: np.random.Generator) -> Simulator:
    """Return a noiseless sensor with this one's budget, and a scene as smooth as a photograph."""
    basis = sensor.record.basis
    down, across = rng.standard_normal((2, *basis.shape))
    scene = down.cumsum(axis=0) + across.cumsum(axis=1)
    return _StandIn(
        basis.analyze(scene - scene.min() + 1), basis, sensor.budget, rng, noiseless=True
    )


def count_frames(sensor: CameraSensor, rehearsed: Record, rng: np.random.Generator) -> FrameCount:
    """Count the frames that `sensor` would show for the rows of a rehearsal."""
    calibration = sensor.calibration_plan[sensor.calibration_plan > 0]
    frames, shortest = float(len(calibration)), float(calibration.min(initial=np.inf))
    kept = _MOST_PIXELS / (max(1, rehearsed.measurements) * rehearsed.basis.size)
    # Only a first query is chosen before any reading, and only a spent budget rules out another.
    exact = len(rehearsed.batches) == 1 and not rehearsed.remaining.measurements
    for batch in rehearsed.batches:
        basis = rehearsed.basis_of(batch.query)
        query, weights = _thin_out(batch.query, are_plain(batch.query, basis), kept, rng)
        exact &= len(query) == len(batch.query)
        for rows, chunk in sensor.maker.chunks(query, basis, len(query)):
            durations = chunk.shares * query[rows].row_energies[:, None, None]
            frames += float(weights[rows] @ np.count_nonzero(durations, axis=(1, 2)))
            shortest = min(shortest, float(durations[durations > 0].min()))
    bound = len(calibration) + sensor.budget.measurements * len(SIDES) * sensor.maker.planes
    most = round(frames) if exact else bound
    return FrameCount(
        round(frames), exact, most, len(calibration), rehearsed.measurements, shortest
    )


def _thin_out(
    query: Query, is_plain: NDArray[np.bool_], kept: float, rng: np.random.Generator
) -> tuple[Query, Floats]:
    """Return the plain rows and a share of the others, and how many rows each stands for."""
    plain, graded = np.flatnonzero(is_plain), np.flatnonzero(~is_plain)
    sample = rng.permutation(graded)[: max(_LEAST_SAMPLE, int(kept * len(graded)))]
    weights = np.repeat([1, len(graded) / max(1, len(sample))], [len(plain), len(sample)])
    return query[np.concatenate([plain, sample])], weights
