"""The figure of one run: original, reconstruction, error, and the coefficients chosen."""

from typing import TYPE_CHECKING

import numpy as np

from cassimg.arrays import Floats, Integers
from cassimg.bases import Basis
from cassimg.figures import canvas, labels
from cassimg.files import PathLike
from cassimg.pipeline import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PANEL_INCHES = 4.4
_MAP_SIDE = 500


def draw_overview(result: Result, path: PathLike) -> None:
    """Write the figure. Without the true image, it has only the reconstruction and its terms."""
    image = np.asarray(result.image)
    width, height = canvas.panel_size(image.shape, _PANEL_INCHES)
    rows = 2 if result.truth else 1
    with canvas.figure_file(path, 2 * width, rows * (height + 0.3) + 0.9) as figure:
        panels = figure.subplots(rows, 2, squeeze=False).ravel()
        noise = "" if result.snr is None else f", {labels.snr_label(result.snr)}"
        figure.suptitle(
            f"{labels.method_label(result.method, result.refine)}, {result.basis.name}, "
            f"k = {result.k}{noise}, {result.measurements} measurements"
        )
        if result.truth is None or result.psnr is None:
            canvas.show_image(panels[0], image, "Reconstruction")
            _show_terms(panels[1], result.basis, [("chosen", result.support, canvas.BLUE)])
            return
        canvas.show_image(panels[0], result.truth.image, "Original")
        canvas.show_image(panels[1], image, f"Reconstruction, {labels.psnr_label(result.psnr)}")
        _show_error(panels[2], np.abs(image - result.truth.image))
        chosen, true = result.support, result.truth.best.nearest_support(result.support)
        kinds = [
            ("found", np.intersect1d(chosen, true), "#555555"),
            ("missed", np.setdiff1d(true, chosen), canvas.SKY),
            ("false", np.setdiff1d(chosen, true), canvas.RED),
        ]
        _show_terms(panels[3], result.basis, kinds)


def _show_error(axes: "Axes", error: Floats) -> None:
    error = canvas.reduced(error if error.ndim == 2 else error.mean(axis=2))
    ceiling = max(float(np.quantile(error, 0.999)), 1 / 255)
    shown = axes.imshow(error, cmap="magma", vmin=0, vmax=ceiling)
    canvas.bare(axes, "Absolute error")
    axes.figure.colorbar(shown, location="bottom", shrink=0.8, pad=0.02, aspect=30)
    axes.set_anchor("C")


def _show_terms(axes: "Axes", basis: Basis, kinds: list[tuple[str, Integers, str]]) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    indices = np.concatenate([members for _, members, _ in kinds])
    codes = np.repeat(np.arange(len(kinds)) + 1, [len(members) for _, members, _ in kinds])
    # Where several share a dot, a random one shows, so that no kind hides another.
    order = np.random.default_rng(0).permutation(len(indices))
    factor = canvas.reduction(basis.plane_shape, _MAP_SIDE)
    rows, columns = _positions(basis, indices[order]) // factor
    dots = np.zeros([-(-side // factor) for side in basis.plane_shape], np.uint8)
    dots[rows, columns] = codes[order]

    colours = ListedColormap(["white", *(colour for _, _, colour in kinds)])
    height, width = basis.plane_shape
    axes.imshow(
        dots,
        colours,
        vmin=0,
        vmax=len(kinds),
        interpolation="nearest",
        extent=(0, width, height, 0),
    )
    for band in basis.bands[3::3]:
        top, left = _corner(basis, band.level)
        axes.plot([0, left + band.shape[1]], [top, top], color="0.8", linewidth=0.5)
        axes.plot([left, left], [0, top + band.shape[0]], color="0.8", linewidth=0.5)
    canvas.bare(axes, "Coefficients, coarsest at the top left" if basis.level else "Coefficients")
    keys = [
        Patch(color=colour, label=f"{name} ({len(members)})") for name, members, colour in kinds
    ]
    axes.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, handlelength=1)


def _positions(basis: Basis, indices: Integers) -> Integers:
    """Return rows and columns in the usual pyramid of bands, with the colour planes overlaid."""
    indices = indices % (basis.size // basis.channels)
    positions = np.zeros((2, len(indices)), np.int64)
    for band in basis.bands:
        inside = (band.span.start <= indices) & (indices < band.span.stop)
        if inside.any():
            offset = np.multiply(_corner(basis, band.level), band.high)
            within = np.divmod(indices[inside] - band.start, band.shape[1])
            positions[:, inside] = offset[:, None] + within
    return positions


def _corner(basis: Basis, level: int) -> tuple[int, int]:
    """Return the shape of the approximation at this level."""
    height, width = basis.plane_shape
    return -(-height >> level), -(-width >> level)
