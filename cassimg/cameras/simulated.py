"""A camera that exists only in memory."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from cassimg.arrays import Floats
from cassimg.cameras.protocol import FULLY_ON, Patterns
from cassimg.errors import CameraError, ImageError, OptionError
from cassimg.files import PathLike
from cassimg.images import load_image

DEFAULT_LIGHT = 1e6

_LARGEST_SETTING = 1e30
_MOST_COUNTED = 1e15
"""numpy draws no Poisson count much above this, where the normal law is as good."""


class SimulatedCamera:
    """A `Camera` that looks at an image and counts photons.

    Parameters
    ----------
    scene
        A path, ``"sample:NAME"`` or an array, read as by `load_image` and turned gray.
    light
        The photons a second that one white pixel sends to the detector.
    photon_noise
        Whether the photons, and the dark counts, arrive at random.
    read_noise
        The standard deviation that every reading gains, in photons.
    dark_level, dark_rate
        What the detector reads in the dark: a constant in each frame, and counts a second.
    bit_depth, max_batch
        As in `Camera`.
    seed
        An int or a numpy Generator, for the noise.

    Attributes
    ----------
    frames, exposure
        How many frames it has shown, and for how many seconds in all.

    Examples
    --------
    >>> camera = SimulatedCamera(np.ones((2, 2)), light=100, photon_noise=False, dark_level=7)
    >>> camera.expose(np.array([[[255, 255], [0, 0]]], np.uint8), 0.5)
    array([107.])
    """

    def __init__(
        self,
        scene: PathLike | ArrayLike,
        *,
        light: float = DEFAULT_LIGHT,
        photon_noise: bool = True,
        read_noise: float = 0.0,
        dark_level: float = 0.0,
        dark_rate: float = 0.0,
        bit_depth: int = 8,
        max_batch: int = 1024,
        seed: int | np.random.Generator = 0,
    ) -> None:
        self.light = _checked(light, "light", least=1 / _LARGEST_SETTING)
        self.read_noise = _checked(read_noise, "read noise", least=0)
        self.dark_level = _checked(dark_level, "dark level", least=-_LARGEST_SETTING)
        self.dark_rate = _checked(dark_rate, "dark rate", least=0)
        self.photon_noise = photon_noise
        self.scene: Floats = load_image(scene, gray=True).astype(np.float64)
        if self.scene.min() < 0:
            raise ImageError("the scene has negative pixels, which no light has; clip or shift it")
        self.shape: tuple[int, int] = (self.scene.shape[0], self.scene.shape[1])
        self.bit_depth = bit_depth
        self.max_batch = max_batch
        self.frames = 0
        self.exposure = 0.0
        self._rng = np.random.default_rng(seed)

    def expose(self, patterns: Patterns, seconds: float) -> Floats:
        """Return a reading for each frame."""
        if patterns.shape[1:] != self.shape or len(patterns) > self.max_batch:
            raise CameraError(
                f"this camera takes up to {self.max_batch} frames of shape {self.shape}, "
                f"not an array of shape {patterns.shape}"
            )
        # Unlike a matrix product, einsum does not first copy all the frames into floats.
        passed = np.einsum("fij,ij->f", patterns, self.scene) / FULLY_ON
        counts: Floats = seconds * (self.light * passed + self.dark_rate)
        if self.photon_noise and counts.max(initial=0) < _MOST_COUNTED:
            counts = self._rng.poisson(counts).astype(np.float64)
        elif self.photon_noise:
            counts = self._rng.normal(counts, np.sqrt(counts))
        self.frames += len(patterns)
        self.exposure += len(patterns) * seconds
        return counts + self._rng.normal(self.dark_level, self.read_noise, len(counts))


def _checked(value: float, name: str, *, least: float) -> float:
    if not (isinstance(value, Real) and least <= value <= _LARGEST_SETTING):
        raise OptionError(
            f"the simulated {name} must be from {least:g} to {_LARGEST_SETTING:g}, not {value!r}"
        )
    return float(value)
