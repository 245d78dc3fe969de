"""The options that say how an image is read."""

import math
from dataclasses import dataclass
from numbers import Real

from cassimg.errors import OptionError
from cassimg.images.sizes import DEFAULT_MAX_MEGAPIXELS, Size, describe_excess, parse_size
from cassimg.options import option


@dataclass(frozen=True, kw_only=True)
class Loading:
    """How to read an image. After construction, `size` is None or (height, width)."""

    gray: bool = option(False, "Turn colour into gray, with the BT.601 weights.")
    size: Size = option(
        None,
        "Resize to N x N, or to W by H, first. The library also takes (height, width).",
        "N|WxH",
        typed=str | None,
    )
    data_range: float | None = option(
        None, "The stored value that means white, as 4095 for 12-bit data.", "PEAK"
    )
    max_megapixels: float = option(
        DEFAULT_MAX_MEGAPIXELS, "Refuse larger images, before reading them.", "N"
    )

    def __post_init__(self) -> None:
        peak, limit = self.data_range, self.max_megapixels
        if not _is_positive(limit):
            raise OptionError(f"--max-megapixels must be a number above 0, not {limit!r}")
        if peak is not None and not (_is_positive(peak) and peak < math.inf):
            raise OptionError(
                f"--data-range must be a finite number above 0, such as 4095, not {peak!r}"
            )
        if self.target and (excess := describe_excess(*self.target, limit)):
            raise OptionError(f"--size {excess}")
        vars(self).update(gray=bool(self.gray), size=self.target, data_range=peak and float(peak))

    @property
    def target(self) -> tuple[int, int] | None:
        """The height and the width to resize to."""
        return parse_size(self.size)


def _is_positive(value: object) -> bool:
    return isinstance(value, int | float | Real) and float(value) > 0
