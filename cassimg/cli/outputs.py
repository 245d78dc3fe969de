"""Checking, writing and announcing what a single run produces."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cassimg.arrays import Shape
from cassimg.cli import console
from cassimg.errors import OutputError
from cassimg.figures import labels
from cassimg.files import PathLike, check_writable, replacing
from cassimg.images import check_image_output
from cassimg.options import option
from cassimg.pipeline import Result
from cassimg.pipeline.result import CameraResult


@dataclass(frozen=True)
class Outputs:
    """Where one result goes."""

    output: Path | None = option(
        None,
        "Where to write the picture; by default <stem>.<method>.png in the current folder, or from "
        "decode, <stem>.decoded.png. The extension picks the format, and .npy keeps raw floats.",
        "FILE",
        short="-o",
    )
    figure: Path | None = option(
        None,
        "Also draw the original, the reconstruction, the error and the coefficients chosen; or for "
        "a lab's readings, the image beside their health.",
        "FILE",
    )
    ssim: bool = option(False, "Also report the structural similarity.")
    json: bool = option(False, "Print JSON, and nothing else, on stdout.")

    def check(
        self,
        source: str,
        method: str,
        *,
        keep: Iterable[PathLike],
        record: Path | None = None,
        shape: Shape | None = None,
    ) -> Path:
        """Refuse outputs that would fail, or replace `keep` or each other. Return the picture's."""
        stem = Path(source.removeprefix("sample:")).stem
        is_vector = shape is not None and len(shape) == 1
        is_cube = shape is not None and shape[2:] not in ((), (3,))
        suffix = ".npy" if is_vector or is_cube else ".png"
        picture = self.output or Path(f"{stem}.{re.split('[:.]', method)[-1]}{suffix}")
        if is_vector and (self.figure or picture.suffix.lower() != suffix):
            raise OutputError("a plain vector has no picture; write a .npy, and leave out --figure")
        taken = list(keep)
        check_image_output(picture, keep=taken, shape=shape)
        taken.append(picture)
        if self.figure:
            from cassimg.figures.canvas import check_figure_output

            check_figure_output(self.figure, keep=taken)
            taken.append(self.figure)
        if record:
            if record.suffix.lower() != ".npz":
                raise OutputError(f"cannot write the record {record}; end its name in .npz")
            check_writable(record, keep=taken)
        return picture

    def deliver(
        self,
        result: Result,
        picture: Path,
        *,
        record: Path | None = None,
        extras: Mapping[str, float | None] = {},
    ) -> None:
        """Write the files, and print the summary or the JSON."""
        if record:
            result.record.save(record)
        if result.image is None:
            with replacing(picture) as file:
                np.save(file, result.estimate)
        else:
            result.save(picture)
        if self.figure:
            from cassimg.figures import draw_overview, save_figure
            from cassimg.figures.health import draw_health

            draw = draw_health if result.record.health else draw_overview
            save_figure(draw(result), self.figure)
        written = ", ".join(str(path) for path in (picture, self.figure, record) if path)
        if self.json:
            console.print_json(result.to_dict(ssim=self.ssim) | dict(extras))
            console.say(f"Wrote {written}")
        else:
            console.print_table(
                [*_summary(result, self.ssim), *_holdout(extras), ("Wrote", written)],
                text_columns=2,
            )


def _summary(result: Result, ssim: bool) -> list[tuple[str, str]]:
    method = result.label
    noise = "" if result.snr is None else f", {labels.snr_label(result.snr)}"
    lines = [
        ("Vector", f"{result.n} entries")
        if result.image is None
        else (
            "Image",
            f"{labels.shape_label(result.shape)}, {result.basis.name} basis"
            if not result.record.patterns
            else labels.shape_label(result.shape),
        ),
        ("Method", method if result.record.health else f"{method}, k = {result.k}{noise}"),
    ]
    if result.psnr is not None and result.best_k_psnr is not None:
        psnr, best = labels.psnr_label(result.psnr), labels.psnr_label(result.best_k_psnr)
        peak = f" against a peak of {result.data_range:g}" if result.data_range else ""
        lines.append(("PSNR", f"{psnr}{peak} (the best {result.k} terms allow {best})"))
        if ssim:
            lines.append(("SSIM", "undefined" if result.ssim is None else f"{result.ssim:.4f}"))
        lines.append(
            ("Set difference", f"{result.set_difference} (0 is best, {2 * result.k} worst)")
        )
    share = result.measurements / result.n
    lines.append(("Measurements", f"{result.measurements}, {share:.1%} of n = {result.n}"))
    if result.frames is not None:
        lines.append(("Frames", f"{result.frames}, in {result.exposure:.4g} s of exposure"))
    if found := result.record.settings.get("readings"):
        lines += _findings(found)
    if isinstance(result, CameraResult):
        each = "per second per pixel" if result.exposure else "per pixel"
        lines.append(("White", f"{result.white:.4g} readings {each}"))
    return lines


def _findings(found: Mapping[str, Any]) -> list[tuple[str, str]]:
    from cassimg.readings.layout import spell

    noise = f"{found['noise']:.3g} a frame" if found["noise"] else "too little to tell from detail"
    offset = "unknown" if found["offset"] is None else f"{found['offset']:.3g}"
    return [
        ("Flags", console.with_flags(spell(found["options"]))),
        ("Frames", f"{found['frames']}, of which {found['dropped']} are left out"),
        ("Noise", noise),
        ("Offset", offset),
        ("Drift", f"{found['drift']:+.1%}, corrected" if found["drift"] else "none"),
    ]


def _holdout(extras: Mapping[str, float | None]) -> list[tuple[str, str]]:
    if "holdout_db" not in extras:
        return []
    score = extras["holdout_db"]
    meaning = "on readings left out of the fit (0 is a flat image; higher is better)"
    return [
        ("Holdout", "undefined" if score is None else f"{round(score, 2) + 0:.2f} dB {meaning}")
    ]
