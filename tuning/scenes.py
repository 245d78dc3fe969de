"""Random scenes and sensing conditions to fit on.

The photographs are scikit-image's samples and the odd-numbered images of MSRC v2, which leaves the
even-numbered ones to judge the fit.
"""

import math
import warnings
from pathlib import Path

import numpy as np
from PIL import Image

import cassimg
from cassimg.arrays import Floats
from cassimg.bases import Basis, make_basis
from cassimg.images.samples import SAMPLE_NAMES
from cassimg.pipeline.truth import find_truth
from cassimg.sensing import Budget
from cassimg.sensing.simulator import Simulator

_SAMPLE_SHARE = 0.35
_COLOUR_SHARE = 0.12
_FEATURELESS = 0.02
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)
_WAVELETS = {
    "haar": 0.52,
    "db2": 0.04,
    "db4": 0.08,
    "sym4": 0.12,
    "sym6": 0.1,
    "sym8": 0.08,
    "coif2": 0.06,
}


class Scenes:
    """Draws crops at several magnifications, and sensors that look at them."""

    def __init__(self, msrc: Path, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        paths = [p for p in sorted(msrc.rglob("*_*_s.*")) if int(p.name.split("_")[1]) % 2]
        if not paths:
            raise SystemExit(f"there are no MSRC images under {msrc}")
        with warnings.catch_warnings(action="ignore"):
            self._photos = [_load(path) for path in paths]
            self._samples = [_load(f"sample:{name}") for name in SAMPLE_NAMES if name != "cat"]

    def crop(self, side: int) -> Floats:
        """Return a square of a random image, reduced, turned and mirrored at random."""
        rng = self.rng
        images = self._samples if rng.random() < _SAMPLE_SHARE else self._photos
        image = images[rng.integers(len(images))]
        span = min(round(side * rng.choice([1, 1, 1.5, 2, 2, 3])), *image.shape[:2])
        top, left = (rng.integers(length - span + 1) for length in image.shape[:2])
        image = image[top : top + span, left : left + span]
        if image.ndim == 3 and rng.random() > _COLOUR_SHARE:
            image = image @ _LUMA
        kernel = (Image.Resampling.BILINEAR, Image.Resampling.LANCZOS)[rng.integers(2)]
        planes = np.moveaxis(np.atleast_3d(image), 2, 0).copy()
        resized = [np.asarray(Image.fromarray(p).resize((side, side), kernel)) for p in planes]
        image = np.rot90(np.dstack(resized).squeeze(), int(rng.integers(4)))[:: rng.choice([1, -1])]
        if image.std() < _FEATURELESS:
            return self.crop(side)
        return np.round(255 * image.astype(np.float64)) / 255

    def basis(self, image: Floats) -> Basis:
        """Return a random wavelet basis, now and then a shallow one."""
        name = self.rng.choice(list(_WAVELETS), p=list(_WAVELETS.values()))
        level = int(self.rng.integers(2, 5)) if self.rng.random() < 0.05 else None
        return make_basis(str(name), image.shape, level)

    def sensor(self, image: Floats, basis: Basis, measurements: int) -> Simulator:
        """Return a sensor with the energy of a random SNR, or with no noise."""
        noiseless = self.rng.random() < (0.15 if basis.name == "haar" else 0.45)
        snr = float(np.clip(self.rng.normal(7, 9), -12, 30))
        with warnings.catch_warnings(action="ignore"):
            truth = find_truth(image, basis, basis.size // 32)
            budget = Budget(truth.energy_for(snr), measurements)
        return Simulator(truth.best.coefficients, basis, budget, self.rng, noiseless=noiseless)

    def measurements(self, n: int) -> int:
        """Return a random number of measurements, most often a tenth to a half of n."""
        return round(n * min(max(self.rng.lognormal(math.log(0.22), 0.6), 0.02), 0.7))


def _load(source: Path | str) -> Floats:
    return cassimg.load_image(source).astype(np.float32)
