"""The sensor that answers queries by exposing a camera."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cassimg.arrays import Floats
from cassimg.bases import Basis
from cassimg.cameras.calibration import Detector, Known, calibrate, plan_calibration
from cassimg.cameras.checked import CheckedCamera
from cassimg.cameras.frames import SIDES, FrameMaker, Frames
from cassimg.sensing.batches import Batch
from cassimg.sensing.budget import Budget
from cassimg.sensing.ledger import USUAL_NONLINEARITY
from cassimg.sensing.query import Query
from cassimg.sensing.sensor import MeteredSensor

_MARGIN = 1e-8
"""The share of the exposure held back, so that no rounding in the camera's own sum exceeds it."""
_TEXTURE = 0.25
"""How much neighbouring pixels of a photograph differ, as a share of its mean."""


class CameraSensor(MeteredSensor):
    """A sensor whose energy is time: a row of energy e is exposed for e seconds in all.

    Its coefficients are those of the scene in readings per second per pixel.
    """

    def __init__(
        self,
        camera: CheckedCamera,
        basis: Basis,
        *,
        exposure: float,
        measurements: int,
        known: Known,
        pattern_bits: int,
    ) -> None:
        self.calibration_plan = plan_calibration(known, exposure, measurements)
        usable = exposure * (1 - _MARGIN) - float(self.calibration_plan.sum())
        super().__init__(basis, Budget(usable, measurements))
        self.record.nonlinearity, self.record.is_scaled = USUAL_NONLINEARITY, False
        self.camera = camera
        self.maker = FrameMaker(camera.bit_depth, pattern_bits)
        self._known = known
        self._light_seen = self._pixel_seconds = 0.0

    def _read(self, query: Query) -> Batch:
        basis, seconds = self.record.basis_of(query), query.row_energies
        sums, noise = np.full((2, len(query)), np.nan)
        with self._keeping_finished(query, sums, noise):
            for rows, frames in self.maker.chunks(query, basis, self.camera.batch_size):
                durations = frames.shares * seconds[rows, None, None]
                readings = np.where(durations, np.nan, self._detector.dark_level)
                try:
                    self.camera.show(frames.draw, durations.ravel(), readings.reshape(-1))
                finally:
                    sums[rows], noise[rows] = self._combine(frames, readings, seconds[rows])
                self.advance(len(rows))
        return _as_batch(query, sums, noise)

    @cached_property
    def _detector(self) -> Detector:
        """Calibrated when first needed, so that a method's early mistake costs no frame."""
        detector = calibrate(self.camera, self._known, self.calibration_plan)
        self.record.settings["detector"] = detector._asdict()
        return detector

    def _combine(self, frames: Frames, readings: Floats, seconds: Floats) -> tuple[Floats, Floats]:
        """Return each row's signed sum and its deviation: NaN if one of its frames is missing."""
        detector = self._detector
        durations, is_shown = frames.shares * seconds[:, None, None], frames.shares > 0
        light, pixel_seconds = detector.light(readings, durations), durations * frames.apertures
        mean = self._update_mean(light, pixel_seconds)
        variances = is_shown * detector.variances(light, abs(mean) * pixel_seconds, durations)
        variance = variances.sum(axis=(1, 2)) + detector.dark_error(_net(is_shown), _net(durations))
        scales = frames.scales / seconds
        noise = np.hypot(scales * np.sqrt(variance), _TEXTURE * mean * frames.roughness)
        return scales * _net(light) - mean * frames.excess, noise

    def _update_mean(self, light: Floats, pixel_seconds: Floats) -> float:
        """Return the mean of the scene, as far as all the frames so far show it."""
        is_read = ~np.isnan(light)
        self._light_seen += float(light[is_read].sum())
        self._pixel_seconds += float(pixel_seconds[is_read].sum())
        return self._light_seen / self._pixel_seconds if self._pixel_seconds else 0.0

    @contextmanager
    def _keeping_finished(self, query: Query, sums: Floats, noise: Floats) -> Iterator[None]:
        """Keep the counts current and, if the query is cut short, the rows that it finished."""
        try:
            yield
        except BaseException:
            rows = np.flatnonzero(~np.isnan(sums + noise))
            self.record.add(_as_batch(query[rows], sums[rows], noise[rows]))
            raise
        finally:
            self.record.settings.update(frames=self.camera.frames, exposure=self.camera.exposure)


def _as_batch(query: Query, sums: Floats, noise: Floats) -> Batch:
    return Batch(query, sums * query.amplitudes, noise * query.amplitudes)


def _net(values: Floats | NDArray[np.bool_]) -> Floats:
    """Return each row's positive frames minus its negative ones."""
    net: Floats = (SIDES * values).sum(axis=(1, 2), dtype=np.float64)
    return net
