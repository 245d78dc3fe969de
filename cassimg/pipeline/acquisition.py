"""Sensing an unknown scene through a camera."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any

from cassimg import memory
from cassimg.cameras import Camera, SimulatedCamera
from cassimg.errors import (
    AcquisitionInterrupted,
    CassimgError,
    MethodError,
    OptionError,
    OutputError,
)
from cassimg.files import PathLike, check_writable, unused_name
from cassimg.methods import METHODS, Problem, find_method
from cassimg.options import Without, check_positive, check_whole, with_options
from cassimg.pipeline.decoding import develop
from cassimg.pipeline.options import Options
from cassimg.pipeline.result import Result
from cassimg.pipeline.search import describe, run_method
from cassimg.pipeline.truth import find_truth
from cassimg.progress import progress_bar
from cassimg.sensing import Record

if TYPE_CHECKING:
    from cassimg.cameras.rehearsal import FrameCount

DEFAULT_EXPOSURE = 1.0
DEFAULT_PATTERN_BITS = 8

_SHORTEST_EXPOSURE, _LONGEST_EXPOSURE = 1e-12, 1e12
_MOST_PATTERN_BITS = 16
_LARGEST_READING = 1e100
_PROFILE_BYTES = 64
"""The tables of an axis's functions take about this much times the square of its length."""


@with_options
def acquire(
    camera: Camera,
    *,
    exposure: float = DEFAULT_EXPOSURE,
    options: Annotated[Options, Without("snr", "energy")],
    dark_level: float | None = None,
    dark_rate: float | None = None,
    read_noise: float | None = None,
    gain: float | None = None,
    pattern_bits: int = DEFAULT_PATTERN_BITS,
    record: PathLike | None = None,
    progress: bool = False,
) -> Result:
    """Run a method on a camera, and return the scene in readings per second per pixel.

    Parameters
    ----------
    camera
        Any object that follows the `Camera` protocol.
    exposure
        The seconds for which all frames together may be shown, the calibration's included.
    dark_level, dark_rate
        What the detector reads in the dark: in each frame, and in each second.
    read_noise, gain
        The standard deviation of a reading without light, and what one photon reads (0 for no
        photon noise). Whichever of these four is not given is estimated from a few frames.
    pattern_bits
        The least precision of a pattern of many levels. A device with fewer bits shows it as
        several weighted planes.
    record
        A file for the readings. It is written even if the run fails or is interrupted, but then
        under a new name if the file exists.
    progress
        Whether to show progress bars.

    Raises
    ------
    CameraError
        If the camera breaks the protocol, raises, or returns NaN or the wrong count. The error's
        ``record`` holds the readings so far, for `decode`. So does that of a KeyboardInterrupt.

    Examples
    --------
    >>> import cassimg
    >>> camera = SimulatedCamera(cassimg.load_image("sample:camera", size=32), light=1e6)
    >>> result = acquire(camera, k=32, exposure=2.0, method="hadamard")
    >>> result.measurements, result.frames, round(float(result.image.mean()) / 1e6, 1)
    (320, 711, 0.5)
    """
    known = {"dark_level": dark_level, "dark_rate": dark_rate, "read_noise": read_noise}
    plan = Plan(options, exposure, pattern_bits, **known, gain=gain)
    if record is not None:
        check_writable(record)
    run = Acquisition(camera, plan)
    with keeping_readings(run.record, [] if record is None else [record]):
        run.sense(progress=progress, record=record)
        return run.result(progress=progress)


class Plan:
    """The options of an acquisition, checked before any camera is touched."""

    def __init__(
        self, options: Options, exposure: float, pattern_bits: int, **detector: float | None
    ) -> None:
        if (method := find_method(options.method)).gaussian:
            usable = ", ".join(name for name, other in METHODS.items() if not other.gaussian)
            raise MethodError(
                f"{method.name} senses with a Gaussian matrix, which exists only in simulation; "
                f"a camera can run {usable}"
            )
        check_positive(exposure, "the exposure", most=_LONGEST_EXPOSURE)
        if exposure < _SHORTEST_EXPOSURE:
            raise OptionError(f"an exposure of {exposure:g} s is too short for any frame; raise it")
        check_whole(pattern_bits, "pattern_bits", least=1)
        check_positive(pattern_bits, "pattern_bits", most=_MOST_PATTERN_BITS)
        self.options, self.exposure, self.pattern_bits = options, float(exposure), int(pattern_bits)
        self.known: Any = {
            name: _checked(value, name) for name, value in detector.items() if value is not None
        }


class Acquisition:
    """One run on one camera, in steps. Nothing is exposed before `sense`."""

    def __init__(self, camera: Camera, plan: Plan) -> None:
        from cassimg.cameras.checked import CheckedCamera
        from cassimg.cameras.sensor import CameraSensor

        self._started = time.perf_counter()
        checked, options = CheckedCamera(camera), plan.options
        memory.require(
            _PROFILE_BYTES * max(checked.shape) ** 2,
            f"the patterns for a side of {max(checked.shape)} pixels",
            "bin the camera's pixels",
        )
        basis = options.basis(checked.shape)
        self._method, k, measurements = options.fit(basis.size)
        self._sensor = CameraSensor(
            checked,
            basis,
            exposure=plan.exposure,
            measurements=measurements,
            known=plan.known,
            pattern_bits=plan.pattern_bits,
        )
        self._spare_rng, method_rng = options.generators()
        self._problem = Problem(k, basis, method_rng, options.epsilon, checked.bit_depth)
        self._decoder = options.decoder
        self._scene = None
        self.record = self._sensor.record
        self.record.settings = describe(options, self._method, k) | {"frames": 0, "exposure": 0.0}
        if isinstance(camera, SimulatedCamera):
            self._scene, self.record.settings["white"] = camera.scene, camera.light

    def rehearse(self) -> "FrameCount":
        """Count the frames, in place of `sense`, by running the method on a made-up scene."""
        from cassimg.cameras.rehearsal import count_frames, make_stand_in

        stand_in = make_stand_in(self._sensor, self._spare_rng)
        run_method(self._method, stand_in, self._problem)
        return count_frames(self._sensor, stand_in.record, self._spare_rng)

    def sense(self, *, progress: bool, record: PathLike | None) -> None:
        """Expose the camera, and save the readings at once if a `record` file is named."""
        total = self.record.budget.measurements
        with progress_bar(total, "measuring", show=progress, unit="row") as self._sensor.advance:
            run_method(self._method, self._sensor, self._problem)
        if record is not None:
            self.record.save(record)

    def result(self, *, progress: bool) -> Result:
        """Make the image. A simulated camera's is scored against its scene."""
        scene, k = self._scene, self._problem.k
        truth = None if scene is None else find_truth(scene, self.record.basis, k)
        return develop(self.record, truth, self._decoder, progress=progress, started=self._started)


@contextmanager
def keeping_readings(record: Record, paths: Iterable[PathLike]) -> Iterator[None]:
    """On any failure, save the record in the first of `paths` that works, and say so."""
    try:
        yield
    except KeyboardInterrupt as cause:
        interruption = AcquisitionInterrupted(f"interrupted; {_rescue(record, paths)}")
        interruption.record = record
        raise interruption from cause
    except CassimgError as error:
        error.record, error.args = record, (f"{error}; {_rescue(record, paths)}",)
        raise
    except BaseException as error:
        vars(error)["record"] = record
        error.add_note(_rescue(record, paths))
        raise


def _rescue(record: Record, paths: Iterable[PathLike]) -> str:
    from shlex import quote

    if not record.measurements:
        return "no measurement was finished"
    readings, state = f"the {record.measurements} measurements so far", "are"
    for wanted in paths:
        # A run that was cut short must not replace the record of one that was not.
        path = unused_name(wanted) if record.terms is None else wanted
        try:
            record.save(path)
        except OutputError:
            state = f"could not be written to {path}, but are"
        else:
            return f"{readings} are saved: run `cassimg decode {quote(str(path))}`"
    return f"{readings} {state} in this error's .record, for cassimg.decode"


def _checked(value: float, name: str) -> float:
    is_signed = name.startswith("dark")
    if not (
        isinstance(value, Real) and abs(value) <= _LARGEST_READING and (is_signed or value >= 0)
    ):
        wanted = "a finite number" if is_signed else "finite and at least 0"
        raise OptionError(f"{name} must be {wanted}, not {value!r}; leave it out to estimate it")
    return float(value)
