"""Going between coefficients and the planes that the denoiser works on."""

from cassimg.arrays import Floats
from cassimg.bases import Basis
from cassimg.bases.colour import from_planes, to_planes


def planes_of(coefficients: Floats, basis: Basis) -> Floats:
    """Return the image as (channels, H, W): gray, or brightness and two colour differences."""
    image = basis.synthesize(coefficients)
    return to_planes(image) if basis.channels == 3 else image[None]


def analyze_planes(planes: Floats, basis: Basis) -> Floats:
    """Invert `planes_of`."""
    return basis.analyze(from_planes(planes) if basis.channels == 3 else planes[0])
