"""The PSNR of `tree` and `--refine`: ``python quality.py SET11_FOLDER MSRC_FOLDER``.

Every figure is a mean over seeds 0, 1, ..., or over images with one seed each.
"""

import argparse
import math
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

import cassimg
from cassimg.arrays import Floats

SET11_WAVELET = "sym6"  # Chosen on the images that the constants are fitted on.
RIVALS = "cass", "peel", "direct", "lowpass", "tree"


def runs(image: Floats, seeds: int, **options: Any) -> list[cassimg.Result]:
    return [cassimg.reconstruct(image, seed=seed, **options) for seed in range(seeds)]


def mean_psnr(results: Iterable[cassimg.Result]) -> float:
    return float(np.array([result.psnr for result in results], float).mean())


def print_row(label: str, cells: Iterable[float | str]) -> None:
    texts = (cell if isinstance(cell, str) else f"{cell:.2f}" for cell in cells)
    print(f"{label:36}" + "".join(f"{text:>10}" for text in texts), flush=True)


def cameraman(folders: argparse.Namespace) -> None:
    image, snrs = cassimg.load_image(folders.set11 / "cameraman.tif"), (16, 10, 4)
    print_row(f"Cameraman, k = 2048, {folders.seeds} seeds", (f"{snr} dB" for snr in snrs))
    for method in ("cass", "lowpass", "tree"):
        for refine in (False, True):
            by_snr = [
                runs(image, folders.seeds, k=2048, snr=snr, method=method, refine=refine)
                for snr in snrs
            ]
            print_row(method + " --refine" * refine, map(mean_psnr, by_snr))
            if method == "tree" and not refine:
                for field in ("set_difference", "measurements"):
                    means = (np.mean([getattr(run, field) for run in some]) for some in by_snr)
                    print_row(f"  {field.replace('_', ' ')}", (f"{mean:.0f}" for mean in means))


def msrc(folders: argparse.Namespace) -> None:
    paths = sorted(folders.msrc.rglob("*_*_s.*"))
    images = [cassimg.load_image(path, gray=True, size=128) for path in paths]
    held_out = np.array([int(path.name.split("_")[1]) % 2 == 0 for path in paths])
    print_row("MSRC, 128 x 128, k = 512, 10 dB", (f"all {len(paths)}", f"even {held_out.sum()}"))
    scores = {}
    for method in ("cass", "lowpass", "tree"):
        results = (
            cassimg.reconstruct(image, k=512, snr=10, method=method, refine=True, seed=seed)
            for seed, image in enumerate(images)
        )
        scores[method] = psnrs = np.array([result.psnr for result in results])
        print_row(f"{method} --refine", (psnrs.mean(), psnrs[held_out].mean()))
    wins = scores["tree"] > scores["lowpass"]
    print_row("tree above lowpass in", (f"{wins.mean():.0%}", f"{wins[held_out].mean():.0%}"))


def set11(folders: argparse.Namespace) -> None:
    images = [cassimg.load_image(path, gray=True) for path in sorted(folders.set11.glob("*.tif"))]
    ratios = 0.1, 0.25
    print_row("Set11, no noise", (f"{ratio:.0%}" for ratio in ratios))
    for method, wavelet in (("lowpass", "haar"), ("tree", "haar"), ("tree", SET11_WAVELET)):
        options = {"snr": math.inf, "method": method, "wavelet": wavelet, "refine": True}
        means = (
            mean_psnr(runs(image, 1, ratio=ratio, **options)[0] for image in images)
            for ratio in ratios
        )
        print_row(f"{method} --refine" + f", {wavelet}" * (method == "tree"), means)


def star_field() -> Floats:
    """Return 400 stars of one pixel each, from 0.1 to 1 in brightness, on a black sky."""
    sky = np.zeros((256, 256))
    stars = np.random.default_rng(0).choice(sky.size, 400, replace=False)
    sky.flat[stars] = np.geomspace(0.1, 1, len(stars))
    return sky


def scenes(folders: argparse.Namespace) -> None:
    def sample(name: str) -> Floats:
        return cassimg.load_image(f"sample:{name}", gray=True)[:256, :256]

    photograph = cassimg.load_image("sample:astronaut", gray=True, size=256)
    cases: dict[str, tuple[Floats, dict[str, Any]]] = {
        "astronaut": (photograph, {}),
        "astronaut, -8 dB": (photograph, {"snr": -8}),
        "astronaut, -20 dB": (photograph, {"snr": -20}),
        "grass": (sample("grass"), {}),
        "gravel": (sample("gravel"), {}),
        "brick": (sample("brick"), {}),
        "page of text": (sample("page"), {}),
        "deep field": (sample("hubble_deep_field"), {}),
        "stars": (star_field(), {"k": 400}),
        "stars, --wavelet pixel": (star_field(), {"k": 400, "wavelet": "pixel"}),
    }
    seeds = min(3, folders.seeds)
    print_row(f"Refined, 10 dB, {seeds} seeds", RIVALS)
    for label, (image, options) in cases.items():
        by_method = (runs(image, seeds, method=name, refine=True, **options) for name in RIVALS)
        print_row(label, map(mean_psnr, by_method))


TABLES: dict[str, Callable[[argparse.Namespace], None]] = {
    table.__name__: table for table in (cameraman, msrc, set11, scenes)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set11", type=Path, help="the folder of Set11's TIFF files")
    parser.add_argument("msrc", type=Path, help="MSRC v2's Images folder")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", choices=TABLES, help="print one table")
    folders = parser.parse_args()
    if not (folders.set11 / "cameraman.tif").is_file():
        parser.error(f"there is no cameraman.tif in {folders.set11}")
    if not any(folders.msrc.rglob("*_*_s.*")):
        parser.error(f"there are no MSRC images under {folders.msrc}")
    warnings.simplefilter("ignore", cassimg.CassimgWarning)
    for name in [folders.only] if folders.only else TABLES:
        TABLES[name](folders)
        print()


if __name__ == "__main__":
    main()
