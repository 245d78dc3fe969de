"""The labelled grid of a comparison's reconstructions."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from cassimg.arrays import Floats
from cassimg.figures import canvas, labels
from cassimg.files import PathLike

_PANEL_INCHES = 2.6


class Comparison(Protocol):
    """A `cassimg.Comparison`."""

    @property
    def reference(self) -> Floats: ...

    @property
    def cells(self) -> Sequence[Any]: ...


def draw_comparison(comparison: Comparison, path: PathLike, *, title: str | None = None) -> None:
    """Write a row for each SNR and a column for each method, after the original."""
    rows = len({cell.snr for cell in comparison.cells})
    columns = -(-len(comparison.cells) // rows)
    width, height = canvas.panel_size(comparison.reference.shape, _PANEL_INCHES)
    first = comparison.cells[0].trials[0]
    with canvas.figure_file(path, (columns + 1) * width, rows * (height + 0.45) + 0.3) as figure:
        figure.suptitle(title or f"{first['wavelet']}, k = {first['k']}")
        panels = figure.subplots(rows, columns + 1, squeeze=False)
        canvas.show_image(panels[0, 0], comparison.reference, "Original")
        for axes in panels[1:, 0]:
            axes.set_axis_off()
        for axes, cell in zip(np.ravel(panels[:, 1:]), comparison.cells, strict=False):
            shown = cell.trials[0]
            caption = (
                f"{cell.label}, {labels.snr_label(cell.snr)}\n"
                f"{labels.psnr_label(shown['psnr_db'])}, set difference {shown['set_difference']}"
            )
            canvas.show_image(axes, cell.image, caption)
