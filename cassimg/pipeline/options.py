"""The options of a run: checked once, and turned into a k and a number of measurements."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TypedDict

import numpy as np

from cassimg.arrays import Shape
from cassimg.bases import Basis, make_basis
from cassimg.errors import OptionError
from cassimg.methods import METHODS, Method, MethodFunction, find_method, largest_k, make_plan
from cassimg.selection import default_k

Seed = int | np.random.Generator

DEFAULT_SNR = 10.0
REFINE_SUFFIX = "+refine"
_SNR_LIMIT = 300


class SensingOptions(TypedDict, total=False):
    """The keywords that `compare`, `evaluate` and `acquire` hand on to `Options`."""

    k: int | None
    ratio: float | None
    epsilon: float
    wavelet: str
    level: int | None
    refine: bool
    seed: Seed


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that every way of running a method shares. See `cassimg.reconstruct`.

    Whatever can be judged without the image is refused on construction.
    """

    k: int | None = None
    snr: float | None = None
    energy: float | None = None
    ratio: float | None = None
    wavelet: str = "haar"
    level: int | None = None
    epsilon: float = 1.0
    method: str | MethodFunction = "cass"
    refine: bool = False
    seed: Seed = 0

    def __post_init__(self) -> None:
        if isinstance(self.method, str) and self.method.endswith(REFINE_SUFFIX):
            object.__setattr__(self, "method", self.method.removesuffix(REFINE_SUFFIX))
            object.__setattr__(self, "refine", True)
        if isinstance(self.method, str) and self.method.lower() in METHODS:
            object.__setattr__(self, "method", self.method.lower())
        if self.k is not None:
            check_whole(self.k, "k", least=1)
        if self.level is not None:
            check_whole(self.level, "level", least=0)
        if not isinstance(self.seed, np.random.Generator):
            check_whole(self.seed, "seed", least=0)
        check_positive(self.epsilon, "epsilon", most=1)
        if self.ratio is not None:
            check_positive(self.ratio, "ratio", most=1)
        if self.energy is not None:
            check_positive(self.energy, "energy")
            if self.snr is not None:
                raise OptionError("the SNR sets the energy, so give --snr or --energy, not both")
        if self.snr is not None and not (
            _is_number(self.snr) and (abs(self.snr) <= _SNR_LIMIT or self.snr == math.inf)
        ):
            raise OptionError(
                f"the SNR must be from -{_SNR_LIMIT} to {_SNR_LIMIT} dB, or inf for no noise, "
                f"not {self.snr!r}"
            )
        if not isinstance(self.wavelet, str):
            raise OptionError(f"the wavelet must be a name such as 'db4', not {self.wavelet!r}")
        make_basis(self.wavelet.lower(), (1, 1))
        find_method(self.method)
        for name in ("snr", "energy", "ratio", "epsilon"):  # A narrow numpy type would overflow.
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, float(value))

    @property
    def target_snr(self) -> float | None:
        """The SNR that sets the energy; None if the energy itself was given."""
        if self.energy is not None:
            return None
        return DEFAULT_SNR if self.snr is None else self.snr

    def basis(self, shape: Shape) -> Basis:
        """Return the basis for an image of this shape."""
        level = None if self.level is None else int(self.level)
        return make_basis(self.wavelet.lower(), shape, level)

    def fit(self, n: int) -> tuple[Method, int, int]:
        """Return the method, k, and the measurements that it may take of n coefficients."""
        method = find_method(self.method)
        allowed = None if self.ratio is None else max(1, math.floor(self.ratio * n + 1e-9))
        if self.k is not None:
            k = int(self.k)
        elif allowed is not None:
            k = max(1, largest_k(n, allowed, self.epsilon))
        else:
            k = default_k(n)
        if k > n:
            raise OptionError(f"k must be from 1 to {n}, the number of coefficients, not {k}")
        needed = make_plan(n, k, self.epsilon).measurements
        if allowed is not None and needed > allowed and method.run is METHODS["cass"].run:
            raise OptionError(
                f"cass needs {needed} measurements for k = {k}, and the ratio allows {allowed}; "
                f"raise --ratio{' or leave out --k' if self.k else ''}"
            )
        measurements = (allowed or needed) if method.compressive else n
        if method.check_size:
            method.check_size(measurements, n)
        return method, k, measurements

    def generators(self) -> tuple[np.random.Generator, np.random.Generator]:
        """Return independent generators for the sensor and for the method."""
        seeds = np.random.default_rng(self.seed).integers(1 << 63, size=2).tolist()
        return np.random.default_rng(seeds[0]), np.random.default_rng(seeds[1])


def check_sensing_names(sensing: SensingOptions) -> None:
    """Refuse a keyword that is none of `SensingOptions`."""
    if unknown := sensing.keys() - SensingOptions.__optional_keys__:
        raise OptionError(f"there is no option {min(unknown)!r} here; check its spelling")


def check_whole(value: object, name: str, *, least: int) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{name} must be a whole number of at least {least}, not {value!r}")


def check_positive(value: float, name: str, *, most: float = math.inf) -> None:
    """Refuse anything but a finite number above 0 and at most `most`."""
    if not (_is_number(value) and 0 < value <= most and math.isfinite(value)):
        limit = "finite" if most == math.inf else f"at most {most:g}"
        raise OptionError(f"{name} must be above 0 and {limit}, not {value!r}")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
