"""Turning a record into an image, now or long after it was measured."""

import os
import time
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cassimg.arrays import Floats
from cassimg.errors import ImageError, OptionError, RecordError, note
from cassimg.files import PathLike
from cassimg.images import DEFAULT_MAX_MEGAPIXELS, load_image, save_image
from cassimg.pipeline.result import Result
from cassimg.pipeline.running import make_result
from cassimg.pipeline.truth import find_truth
from cassimg.sensing import Record
from cassimg.sensing.record_file import load_record

_NEEDED_SETTINGS = ("method", "refine", "k", "epsilon", "seed")
_WHITE_QUANTILE = 0.995


class CameraResult(Result):
    """A result whose image is in readings per second per pixel.

    Its scores and its pictures are those of the image scaled so that white is 1.
    """

    @cached_property
    def white(self) -> float:
        """The value that a saved picture shows as white.

        A simulated camera's is known. Otherwise it is the image's 99.5th percentile, but at least
        half of its largest value, so that a few stars are not all clipped.
        """
        if "white" in self.record.settings:
            return float(self.record.settings["white"])
        bright = max(np.quantile(self._signal, _WHITE_QUANTILE), self._signal.max() / 2)
        return float(bright) if bright > 0 else 1.0

    @cached_property
    def scaled(self) -> Result:
        """This result on the reference's scale, or without one, on that of a saved picture."""
        unit = self.white
        if self.truth and "white" not in self.record.settings:
            overlap = float(np.vdot(self.truth.image, self._signal))
            unit = overlap / float(np.square(self.truth.image).sum()) if overlap > 0 else unit
        values = self._signal / unit, self.estimate / unit, self.support, self.coefficients / unit
        return Result(*values, self.record, self.refine, self.seconds, self.truth)

    @cached_property
    def psnr(self) -> float | None:
        return self.scaled.psnr

    @cached_property
    def psnr_clipped(self) -> float | None:
        return self.scaled.psnr_clipped

    @cached_property
    def ssim(self) -> float | None:
        return self.scaled.ssim

    def save(self, path: PathLike) -> None:
        """Write a picture that is white at `white`, or for .npy, the image as it is."""
        is_raw = os.fspath(path).lower().endswith(".npy")
        image = self._signal if is_raw else self._signal / self.white
        save_image(path, image, bit_depth=self.record.settings.get("bit_depth", 8))

    def to_dict(self, *, ssim: bool = False) -> dict[str, Any]:
        return super().to_dict(ssim=ssim) | {"white": self.white}


def decode(
    record: Record | PathLike,
    *,
    refine: bool | None = None,
    reference: PathLike | ArrayLike | None = None,
    gray: bool = False,
    size: int | str | tuple[int, int] | None = None,
    data_range: float | None = None,
    max_megapixels: float = DEFAULT_MAX_MEGAPIXELS,
    progress: bool = False,
) -> Result:
    """Make the image of a run from its record alone.

    Parameters
    ----------
    record
        A record, or its file. The run need not have finished.
    refine
        Whether to use every reading and an image prior; by default, as the run did.
    reference
        The true image or vector, to score the result against. It does not change the image.
    gray, size, data_range, max_megapixels
        How to read `reference`, as for `load_image`. A gray record implies `gray`.
    progress
        Whether a long refinement shows a progress bar.

    Examples
    --------
    >>> import cassimg
    >>> original = cassimg.reconstruct("sample:camera", size=64)
    >>> np.array_equal(decode(original.record).image, original.image)
    True
    """
    if isinstance(record, str | os.PathLike):
        record = load_record(record)
    _check_decodable(record)
    shape, truth = record.basis.shape, None
    if reference is not None and len(shape) == 1:
        truth = _as_vector(reference)
    elif reference is not None:
        gray = gray or len(shape) == 2
        truth = load_image(
            reference, gray=gray, size=size, data_range=data_range, max_megapixels=max_megapixels
        )
    if truth is not None:
        _check_reference(truth, record)
    if record.terms is None:
        note(
            f"the run was stopped after {record.measurements} of up to "
            f"{record.budget.measurements} measurements, so detail may be missing"
        )
    refine = record.settings["refine"] if refine is None else bool(refine)
    return develop(record, truth, refine=refine, progress=progress, started=time.perf_counter())


def develop(
    record: Record, reference: Floats | None, *, refine: bool, progress: bool, started: float
) -> Result:
    """Return the result of a record, of the kind that its readings call for."""
    truth = None if reference is None else find_truth(reference, record.basis, record.settings["k"])
    result = make_result(record, truth, refine=refine, progress=progress, started=started)
    return result if result.frames is None else CameraResult(**vars(result))


def _check_decodable(record: object) -> None:
    if not isinstance(record, Record):
        raise OptionError(
            f"decode takes result.record or a record file, not {type(record).__name__}"
        )
    if missing := [name for name in _NEEDED_SETTINGS if name not in record.settings]:
        raise RecordError(f"the record's settings lack {', '.join(missing)}; use one from a run")
    if record.terms is None and not record.measurements:
        raise RecordError("the record holds no readings, so there is no image; measure again")


def _as_vector(reference: PathLike | ArrayLike) -> Floats:
    try:
        values = np.load(reference) if isinstance(reference, str | os.PathLike) else reference
        return np.asarray_chkfinite(values, np.float64)
    except (OSError, EOFError, TypeError, ValueError) as error:
        raise OptionError(
            "the record is of a plain vector, so the reference must be finite numbers or a .npy "
            "file of them"
        ) from error


def _check_reference(reference: Floats, record: Record) -> None:
    shape = record.basis.shape
    if reference.shape == shape:
        return
    if len(shape) > 1 and reference.shape[:2] != shape[:2]:
        advice = f"add --size {shape[1]}x{shape[0]}"
    else:
        advice = "give the one that was measured"
    raise ImageError(f"the reference has the shape {reference.shape}, not {shape}; {advice}")
