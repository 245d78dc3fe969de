"""What a decoder is given, and what it hands back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cassimg.errors import ImageError
from cassimg.images.sizes import describe_excess

Samples = NDArray[Any]


def install_extra(package: str) -> str:
    """Word the advice to install the optional codecs."""
    return f"install cassimg's `formats` extra (pip install {package})"


@dataclass
class Reading:
    """One attempt to read an image. Notes wait here, so that a failure is told in one line."""

    name: str
    max_megapixels: float
    notes: list[str] = field(default_factory=list)

    def error(self, reason: str) -> ImageError:
        return ImageError(f"cannot read {self.name}: {reason}")

    def cut_off(self) -> ImageError:
        return self.error("the file is cut off; copy or download it again")

    def note(self, message: str) -> None:
        self.notes.append(f"{self.name}: {message}")

    def note_first_of(self, count: int, what: str) -> None:
        if count > 1:
            self.note(f"using the first of {count} {what}")

    def check_size(self, height: int, width: int) -> None:
        if height < 1 or width < 1:
            raise self.error("it has no pixels; give an image of at least 1 x 1")
        if excess := describe_excess(height, width, self.max_megapixels):
            raise self.error(excess)


@dataclass(frozen=True)
class Raster:
    """Upright samples in the type they were stored in."""

    colour: Samples
    """Shape (H, W) or (H, W, 3)."""
    alpha: Samples | None = None
    peak: int | None = None
    """The value of full intensity, where the file states one that its type does not imply."""
    premultiplied: bool = False
    min_is_white: bool = False

    @classmethod
    def from_channels(
        cls,
        samples: Samples,
        *,
        peak: int | None = None,
        premultiplied: bool = False,
        min_is_white: bool = False,
    ) -> "Raster":
        """Split gray, gray and alpha, RGB or RGBA samples, told apart by their count."""
        count = samples.shape[2] if samples.ndim == 3 else 1
        alpha = samples[..., -1] if count in (2, 4) else None
        if samples.ndim == 3:
            samples = samples[..., :3] if count >= 3 else samples[..., 0]
        return cls(samples, alpha, peak, premultiplied, min_is_white)


def upright(samples: Samples, orientation: int) -> Samples:
    """Undo an EXIF or TIFF orientation, as a view."""
    if orientation in (5, 6, 7, 8):
        samples = np.swapaxes(samples, 0, 1)
    if orientation in (2, 3, 6, 7):
        samples = samples[:, ::-1]
    if orientation in (3, 4, 7, 8):
        samples = samples[::-1]
    return samples
