"""``cassimg acquire``."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from cassimg.cameras import Camera, SimulatedCamera
from cassimg.cameras.rehearsal import FrameCount
from cassimg.cameras.simulated import DEFAULT_LIGHT
from cassimg.cli import console, flags
from cassimg.cli.grouping import with_flag_groups
from cassimg.cli.outputs import Outputs
from cassimg.errors import AcquisitionInterrupted, CameraError, OptionError, note
from cassimg.files import unused_name
from cassimg.images import Loading, check_image_output, open_picture
from cassimg.methods import find_method
from cassimg.options import Without, option, refuse_unused
from cassimg.pipeline import Options
from cassimg.pipeline.acquisition import (
    DEFAULT_EXPOSURE,
    DEFAULT_PATTERN_BITS,
    Acquisition,
    Plan,
    keeping_readings,
)
from cassimg.plugins import describe_failure, import_callable
from cassimg.sensing import Record

_INTERRUPTED = 130
_SLOW_PIXEL_ROWS = 1e10
_IF_KNOWN = "; estimated unless given."


@dataclass(frozen=True)
class Detector:
    """What is known of the detector."""

    dark_level: float | None = option(None, f"What every frame reads in the dark{_IF_KNOWN}", "X")
    dark_rate: float | None = option(None, f"What each second in the dark adds{_IF_KNOWN}", "X")
    read_noise: float | None = option(
        None, f"The standard deviation of a dark reading{_IF_KNOWN}", "X"
    )
    gain: float | None = option(
        None, f"What one photon reads, or 0 for no photon noise{_IF_KNOWN}", "X"
    )


@dataclass(frozen=True)
class Simulation:
    """The camera that --simulate makes."""

    sim_light: float = option(
        DEFAULT_LIGHT, "With --simulate: photons a second from a white pixel.", "N"
    )
    sim_read_noise: float = option(0.0, "With --simulate: the read noise, in photons.", "N")
    sim_dark_level: float = option(0.0, "With --simulate: a constant in every reading.", "N")
    sim_dark_rate: float = option(0.0, "With --simulate: dark counts a second.", "N")
    sim_bit_depth: int = option(8, "With --simulate: the mirror's bits, 1 to 8.", "N")


@with_flag_groups
def acquire(
    *,
    camera: Annotated[
        str | None,
        Option(
            metavar="MODULE:FACTORY",
            help="A class or function that takes no arguments and returns your camera.",
        ),
    ] = None,
    simulate: Annotated[
        str | None,
        Option(metavar="IMAGE", help="Use a simulated camera that looks at this image, in gray."),
    ] = None,
    exposure: Annotated[
        float, Option(metavar="SECONDS", help="How long all frames together may be shown.")
    ] = DEFAULT_EXPOSURE,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Count the frames, and expose and write nothing.")
    ] = False,
    options: Annotated[Options, Without("snr", "energy")],
    outputs: Outputs,
    record: flags.RecordFile = None,
    pattern_bits: Annotated[
        int,
        Option(
            metavar="N",
            help="The least precision of a pattern of many levels. A mirror with fewer bits shows "
            "it as several frames.",
        ),
    ] = DEFAULT_PATTERN_BITS,
    detector: Detector,
    simulation: Simulation,
    loading: Loading,
) -> None:
    """Drive a micromirror camera, real or simulated, and rebuild its scene.

    A camera is any object with shape, bit_depth, max_batch and expose(patterns, seconds). The
    Gaussian methods (lasso, group-lasso, omp) cannot run on one.

    If the camera fails or you press Ctrl-C, the readings so far are saved for `cassimg decode`,
    with or without --record.

    \b
    Examples:
      cassimg acquire --simulate sample:camera --size 64 --method tree --refine
      cassimg acquire --camera rig:Mirror --k 512 --exposure 2 --dry-run
      cassimg acquire --camera rig:Mirror --k 512 --exposure 2 --record run.npz
    """
    source = simulate or camera
    if not source or (simulate and camera):
        raise OptionError("give either --camera package.module:factory or --simulate IMAGE")
    if camera:
        refuse_unused(simulation, "`simulate`")
        refuse_unused(loading, "`simulate`")
        if outputs.ssim:
            raise OptionError("--ssim needs the true image; use --record, then decode --reference")
    with console.guarding_stdout():
        plan = Plan(options, exposure, pattern_bits, **vars(detector))
        name, inputs = find_method(options.method).name, [simulate] if simulate else []
        path = outputs.check(simulate or "acquired", name, keep=inputs, record=record)
        if simulate:
            run = _simulated_run(simulate, plan, simulation, loading, quiet=dry_run)
        else:
            run = Acquisition(_open_camera(source), plan)
        check_image_output(path, shape=run.record.basis.shape)
        frame_count = run.rehearse() if dry_run else None
    if frame_count:
        _print_count(frame_count, as_json=outputs.json)
        return
    with _rescuing(run.record, _record_names(record, path)):
        with console.guarding_stdout():
            run.sense(progress=True, record=record)
            result = run.result(progress=True)
        outputs.deliver(result, path, record=record)


def _open_camera(reference: str) -> Camera:
    factory = import_callable(reference, "camera")
    try:
        camera: Camera = factory()
    except Exception as error:
        raise CameraError(
            f"the camera {reference}, called with no arguments, raised {describe_failure(error)}"
        ) from error
    return camera


def _simulated_run(
    image: str, plan: Plan, simulation: Simulation, loading: Loading, *, quiet: bool
) -> Acquisition:
    picture = open_picture(image, loading=replace(loading, gray=True))
    settings = {name.removeprefix("sim_"): value for name, value in vars(simulation).items()}
    run = Acquisition(SimulatedCamera(picture.pixels, seed=plan.options.seed, **settings), plan)
    run.record.settings["bit_depth"] = picture.bit_depth
    if not quiet and picture.pixels.size * run.record.budget.measurements > _SLOW_PIXEL_ROWS:
        note("every frame is drawn in full, so this will take minutes; --size 128 takes seconds")
    return run


@contextmanager
def _rescuing(record: Record, names: Iterator[Path]) -> Iterator[None]:
    """Keep the readings, and say where even for the failures that print no message of theirs."""
    try:
        with keeping_readings(record, names):
            yield
    except AcquisitionInterrupted as interruption:
        raise Exit(console.fail(str(interruption), _INTERRUPTED)) from None
    except (MemoryError, SystemExit) as error:
        console.say(error.__notes__[-1])
        raise


def _record_names(wanted: Path | None, picture: Path) -> Iterator[Path]:
    """Yield the places to try for the readings of a failed run."""
    if wanted:
        yield wanted
    for folder in Path(), Path(tempfile.gettempdir()):
        yield unused_name(folder / f"{picture.stem}.npz")


def _print_count(counted: FrameCount, *, as_json: bool) -> None:
    if as_json:
        console.print_json(counted._asdict())
        return
    about = "" if counted.exact else "about "
    bound = "exactly" if counted.exact else f"an estimate; at most {counted.most_frames}"
    lines = [
        ("Frames", f"{counted.frames} ({bound}), of which {counted.calibration_frames} calibrate"),
        ("Measurements", f"{about}{counted.measurements}"),
        ("Shortest frame", f"{about}{counted.shortest_frame * 1e6:.3g} microseconds"),
        ("Exposed", "nothing"),
    ]
    console.print_table(lines, text_columns=2)
