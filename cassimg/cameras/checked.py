"""A user's camera, with its attributes and its answers checked and its frames counted."""

from collections.abc import Callable, Iterator
from numbers import Integral
from typing import Any

import numpy as np

from cassimg.arrays import Floats, Integers
from cassimg.cameras.protocol import MOST_BITS, Camera, Patterns
from cassimg.errors import CameraError
from cassimg.plugins import describe_failure

BATCH_BYTES = 1 << 25
"""The most memory that the frames of one call take, unless a single frame is larger."""

_NEEDS = "a camera needs shape, bit_depth, max_batch and expose(patterns, seconds)"


class CheckedCamera:
    """The only caller of a camera's `expose`."""

    def __init__(self, camera: Camera) -> None:
        if isinstance(camera, type):
            raise CameraError(f"the camera is a class; give an instance, {camera.__name__}()")
        self._expose = _attribute(camera, "expose", callable, "a method")
        height, width = _attribute(camera, "shape", _is_shape, "(height, width) in whole pixels")
        self.shape = int(height), int(width)
        self.pixels = int(height) * int(width)
        self.bit_depth = int(_attribute(camera, "bit_depth", _is_depth, "a whole number, 1 to 8"))
        max_batch = int(_attribute(camera, "max_batch", _is_count, "a whole number of at least 1"))
        self.batch_size = max(1, min(max_batch, BATCH_BYTES // self.pixels))
        self.frames = 0
        self.exposure = 0.0

    def show(self, draw: Callable[[Integers], Patterns], seconds: Floats, out: Floats) -> None:
        """Show frame i, which is ``draw([i])[0]``, for ``seconds[i]``, and read it into `out`.

        A frame of zero seconds is skipped. On a failure, `out` keeps every sound reading.
        """
        for batch in self._batches(seconds):
            readings = self._read(draw(batch), float(seconds[batch[0]]))
            is_sound = np.isfinite(readings)
            out[batch[is_sound]] = readings[is_sound]
            if not is_sound.all():
                kind = "NaN" if np.isnan(readings).any() else "infinity"
                raise CameraError(
                    f"the camera returned {kind} for {np.count_nonzero(~is_sound)} of "
                    f"{len(batch)} frames, where each reading must be finite"
                )

    def _batches(self, seconds: Floats) -> Iterator[Integers]:
        """Group the frames by duration, since a call has only one.

        The groups keep the order of their first frames, so that a scan that is cut short has
        what it asked for first.
        """
        shown = np.flatnonzero(seconds)
        shown = shown[np.argsort(seconds[shown], kind="stable")]
        groups = np.split(shown, np.flatnonzero(np.diff(seconds[shown])) + 1)
        for alike in sorted(groups, key=lambda group: group[:1].tolist()):
            for first in range(0, len(alike), self.batch_size):
                yield alike[first : first + self.batch_size]

    def _read(self, patterns: Patterns, seconds: float) -> Floats:
        count = len(patterns)
        try:
            answer = self._expose(patterns, seconds)
        except Exception as error:
            raise CameraError(f"the camera raised {describe_failure(error)}") from error
        self.frames += count
        self.exposure += count * seconds
        return _as_readings(answer, count)


def _as_readings(answer: object, count: int) -> Floats:
    try:
        readings = np.asarray(answer)
    except Exception:
        readings = np.array(None)
    if readings.dtype.kind not in "iuf":
        found = (
            f"{answer.dtype} values" if isinstance(answer, np.ndarray) else type(answer).__name__
        )
        raise CameraError(f"the camera returned {found}, where real numbers were due")
    if readings.size != count or readings.squeeze().ndim > 1:
        found = f"{readings.size} readings" if readings.ndim < 2 else f"the shape {readings.shape}"
        raise CameraError(
            f"the camera returned the wrong count, {found} for {count} frames, where one for "
            "each was due"
        )
    return readings.astype(np.float64).ravel()


def _attribute(camera: Camera, name: str, is_valid: Callable[[Any], bool], wanted: str) -> Any:
    try:
        value = getattr(camera, name)
    except AttributeError as error:
        raise CameraError(
            f"the camera ({type(camera).__name__}) has no {name}; {_NEEDS}"
        ) from error
    except Exception as error:
        raise CameraError(f"the camera's {name} raised {describe_failure(error)}") from error
    if not is_valid(value):
        raise CameraError(f"the camera's {name} must be {wanted}, not {value!r}")
    return value


def _is_count(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1


def _is_depth(value: Any) -> bool:
    return _is_count(value) and value <= MOST_BITS


def _is_shape(value: object) -> bool:
    sides = value.tolist() if isinstance(value, np.ndarray) else value
    return isinstance(sides, tuple | list) and len(sides) == 2 and all(map(_is_count, sides))
