"""The detector's dark level and noise, from a few black and a few white frames."""

import math
from typing import NamedTuple, TypedDict

import numpy as np

from cassimg.arrays import Floats, Integers
from cassimg.cameras.checked import CheckedCamera
from cassimg.cameras.protocol import FULLY_ON, Patterns
from cassimg.errors import note

_FEWEST_REPEATS, _MOST_REPEATS = 24, 64
_MEASUREMENTS_PER_REPEAT = 40
_DURATIONS = np.array([1 / 8, 1, 1])
"""Of the short black, the long black and the white frames."""
_WHITE = 2
_MOST_EXPOSURE = 0.05
_STANDARD_ERRORS = 2.5
"""How far an effect must stand above the noise of its estimate to be believed."""


class Known(TypedDict, total=False):
    """What the user knows of the detector, in units of a reading. The rest is estimated."""

    dark_level: float
    dark_rate: float
    read_noise: float
    gain: float


class Detector(NamedTuple):
    """A frame of t seconds reads ``dark_level + dark_rate * t + light``.

    Its variance is ``read_noise**2 + dark_variance * t + gain * light``.
    """

    dark_level: float
    dark_rate: float
    read_noise: float
    dark_variance: float
    gain: float
    dark_covariance: list[list[float]]
    """Of the errors in `dark_level` and `dark_rate`."""

    def light(self, readings: Floats, seconds: Floats) -> Floats:
        """Return the readings without what the detector gives in the dark."""
        return readings - self.dark_level - self.dark_rate * seconds

    def variances(self, light: Floats, expected: Floats, seconds: Floats) -> Floats:
        """Return the variance of frames that gave `light`, where a flat scene gives `expected`.

        A frame that happened to catch no photon is not free of noise. So its true light is taken
        as the posterior mean under an exponential prior of mean `expected`.
        """
        variances: Floats = self.read_noise**2 + self.dark_variance * seconds
        if self.gain:
            variances += self.gain * (light.clip(0) + self.gain) * expected / (expected + self.gain)
        return variances

    def dark_error(self, frames: Floats, seconds: Floats) -> Floats:
        """Return the variance left by subtracting the dark of these net frames and seconds."""
        net = np.array([frames, seconds])
        variances: Floats = np.einsum("ir,ij,jr->r", net, self.dark_covariance, net).clip(0)
        return variances


def plan_calibration(known: Known, exposure: float, measurements: int) -> Floats:
    """Return the seconds of each frame, a row for each kind, with 0 where none is needed.

    They last about as long as a measurement, so that little is extrapolated.
    """
    needs_black = known.keys() != Known.__optional_keys__
    durations = _DURATIONS * [needs_black, needs_black, "gain" not in known]
    repeats = min(max(measurements // _MEASUREMENTS_PER_REPEAT, _FEWEST_REPEATS), _MOST_REPEATS)
    share = min(1 / measurements, _MOST_EXPOSURE / (repeats * _DURATIONS.sum()))
    return np.outer(durations * share * exposure, np.ones(repeats))


def calibrate(camera: CheckedCamera, known: Known, plan: Floats) -> Detector:
    """Show the frames of `plan_calibration`, and estimate what is not known."""
    if not plan.any():
        dark_variance = known["gain"] * abs(known["dark_rate"])
        return Detector(**known, dark_variance=dark_variance, dark_covariance=[[0, 0], [0, 0]])
    short, long, white = _expose(camera, plan)
    (level, rate), covariance = _fit_dark([short, long], known)
    read_variance, dark_variance = _fit_dark_noise(short, long, known)
    gain = known.get("gain")
    if gain is None:
        gain = _fit_gain(white, long, read_variance + dark_variance * white.seconds)
    return Detector(level, rate, read_variance**0.5, dark_variance, gain, covariance)


class _Sample(NamedTuple):
    """What the frames of one kind read."""

    seconds: float
    mean: float
    variance: float
    repeats: int

    def is_noisier_than(self, variance: float) -> bool:
        # The log of the ratio of two such variances has a standard error of 2 / sqrt(repeats).
        return self.variance > variance * math.exp(_STANDARD_ERRORS * 2 / self.repeats**0.5)


def _expose(camera: CheckedCamera, plan: Floats) -> list[_Sample]:
    repeats = plan.shape[1]

    def draw(positions: Integers) -> Patterns:
        patterns = np.zeros((len(positions), *camera.shape), np.uint8)
        patterns[positions // repeats == _WHITE] = FULLY_ON
        return patterns

    readings = np.zeros(plan.shape)
    camera.show(draw, plan.ravel(), readings.reshape(-1))
    # Measured from the first reading, the variance of equal ones is exactly zero.
    variances = (readings - readings[:, :1]).var(axis=1, ddof=1)
    table = np.column_stack([plan[:, 0], readings.mean(axis=1), variances])
    return [_Sample(seconds, mean, variance, repeats) for seconds, mean, variance in table.tolist()]


def _fit_dark(samples: list[_Sample], known: Known) -> tuple[list[float], list[list[float]]]:
    """Fit the dark level and rate by least squares, and return them with their covariance."""
    seconds, means, variances, repeats = np.array(samples).T
    design = np.column_stack([np.ones(len(samples)), seconds])
    given = np.array([known.get("dark_level", 0.0), known.get("dark_rate", 0.0)])
    is_free = np.array(["dark_level" not in known, "dark_rate" not in known])
    units = design.max(axis=0)
    estimator = np.linalg.pinv(design / units * is_free) * (is_free / units)[:, None]
    fitted = given + estimator @ (means - design @ given)
    covariance = estimator * (variances / repeats) @ estimator.T
    # A rate that is lost in the noise would only add error to the frames that last longer.
    if is_free.all() and fitted[1] ** 2 < _STANDARD_ERRORS**2 * covariance[1, 1]:
        return _fit_dark(samples, {**known, "dark_rate": 0.0})
    return fitted.tolist(), covariance.tolist()


def _fit_dark_noise(short: _Sample, long: _Sample, known: Known) -> tuple[float, float]:
    """Return the variance of a black frame of no duration, and what each second adds to it."""
    if "read_noise" in known:
        floor = known["read_noise"] ** 2
        return floor, (long.variance - floor) / long.seconds if long.is_noisier_than(floor) else 0.0
    if not long.is_noisier_than(short.variance):
        return (short.variance + long.variance) / 2, 0.0
    slope = (long.variance - short.variance) / (long.seconds - short.seconds)
    return max(0.0, short.variance - slope * short.seconds), slope


def _fit_gain(white: _Sample, black: _Sample, black_variance: float) -> float:
    """Return what one photon reads, which is the variance that light adds over its mean."""
    light = white.mean - black.mean
    doubt = _STANDARD_ERRORS * ((white.variance + black.variance) / white.repeats) ** 0.5
    if light <= doubt:
        note(
            "white frames read no higher than black ones; check the light, the detector's "
            "polarity and its trigger, or raise --exposure"
        )
    added = white.variance - black_variance
    return added / max(light, doubt) if added > 0 else 0.0
