"""What all figures share: their style, their colours, and how they are written."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from cassimg.arrays import Floats
from cassimg.errors import OutputError
from cassimg.files import PathLike, check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, RED, GREEN, ORANGE, PINK, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
PALETTE = (BLUE, RED, GREEN, ORANGE, PINK, SKY, "#000000", "#999999")

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".webp", ".tif", ".tiff", ".eps")
_LONGEST_SIDE = 1024
_STYLE: dict[Any, Any] = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.alpha": 0.3,
    "legend.frameon": False,
    "text.parse_math": False,  # A $ in a file's or a method's name stays text.
}


def check_figure_output(path: PathLike, *, keep: Iterable[PathLike] = ()) -> None:
    """Refuse, before any long work, a figure that could not be written."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise OutputError(f"cannot write the figure {path}; end its name in {', '.join(_SUFFIXES)}")
    check_writable(path, keep=keep)


@contextmanager
def figure_file(path: PathLike, width: float, height: float) -> Iterator["Figure"]:
    """Yield a figure of this many inches, and write it in the format that its name asks for."""
    check_figure_output(path)
    suffix = Path(path).suffix.lower()
    with replacing(path) as file, figure_stream(file, suffix[1:], width, height) as figure:
        yield figure


@contextmanager
def figure_stream(file: BinaryIO, kind: str, width: float, height: float) -> Iterator["Figure"]:
    """Yield a figure of this many inches, and write it to an open file."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure((width, height), dpi=120, layout="constrained")
        yield figure
        figure.savefig(file, format=kind)


def spare_colour(index: int) -> str:
    """Return a colour that the paper's methods do not have in any figure."""
    return PALETTE[-1 - index % 3]


def panel_size(shape: tuple[int, ...], side: float) -> tuple[float, float]:
    """Return the width and height in inches of a panel for an image, however thin it is."""
    return side, side * min(max(shape[0] / shape[1], 0.35), 1.6)


def show_image(axes: "Axes", image: Floats, title: str = "") -> None:
    """Show a gray or colour image, clipped to 0..1."""
    axes.imshow(reduced(image).clip(0, 1), cmap="gray", vmin=0, vmax=1)
    bare(axes, title)


def bare(axes: "Axes", title: str) -> None:
    """Give a picture a title and a thin frame, and no ticks."""
    axes.set(title=title, xticks=[], yticks=[])
    for spine in axes.spines.values():
        spine.set(visible=True, color="0.8")


def reduction(shape: tuple[int, ...], longest: int = _LONGEST_SIDE) -> int:
    """Return the whole factor that brings an image's sides down to `longest`."""
    return -(-max(shape[:2]) // longest)


def reduced(image: Floats) -> Floats:
    """Average blocks of a large image, which matplotlib would be slow to resample."""
    factor = reduction(image.shape)
    for axis in (0, 1) if factor > 1 else ():
        starts = np.arange(0, image.shape[axis], factor)
        counts = np.diff(starts, append=image.shape[axis]).astype(np.float32)
        image = np.add.reduceat(image, starts, axis)
        image /= counts.reshape(-1, *[1] * (image.ndim - 1 - axis))
    return image
