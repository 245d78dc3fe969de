"""The flags that several commands share. Each has the name of the library's keyword."""

from pathlib import Path
from typing import Annotated, NamedTuple

from typer import Argument, Option

from cassimg.images import DEFAULT_MAX_MEGAPIXELS
from cassimg.methods import METHODS

_METHOD_CHOICES = f"{', '.join(METHODS)}, or your own as package.module:function"
_SNR_MEANING = (
    "Signal-to-noise ratio in dB, 10 by default: how far the weakest of the k coefficients would "
    "stand above the noise if the sensing energy were spread evenly over all n. 16 is clean, 4 is "
    "poor, and inf means no noise."
)

Image = Annotated[
    str,
    Argument(metavar="IMAGE", help="An image file, or a built-in one such as sample:astronaut."),
]
Method = Annotated[str, Option(metavar="NAME", help=f"How to sense: {_METHOD_CHOICES}.")]
Methods = Annotated[
    str,
    Option(
        metavar="NAMES",
        help=f"A comma list of {_METHOD_CHOICES}. NAME+refine refines that method alone.",
    ),
]
Snr = Annotated[float | None, Option(metavar="DB", help=_SNR_MEANING)]
Snrs = Annotated[str | None, Option(metavar="DBS", help=f"{_SNR_MEANING} Takes a comma list.")]
Energy = Annotated[
    float | None,
    Option(
        metavar="M",
        help="The sensing energy itself, in place of --snr: the sum of the squared norms of all "
        "measurement vectors, against noise of variance 1.",
    ),
]
Trials = Annotated[int, Option(metavar="N", help="How often to repeat each run with new noise.")]
Workers = Annotated[
    int | None, Option(metavar="N", help="How many processes to use; by default, one a core.")
]
Seed = Annotated[int, Option(metavar="N", help="Fixes the noise and all random choices.")]
Json = Annotated[bool, Option("--json", help="Print JSON, and nothing else, on stdout.")]
RecordFile = Annotated[
    Path | None,
    Option("--record", metavar="FILE.npz", help="Keep the measurements, for `cassimg decode`."),
]


class Sensing(NamedTuple):
    """What to look for, and with how many measurements."""

    k: Annotated[
        int | None,
        Option(
            "--k",
            "-k",
            metavar="K",
            help="How many of the image's n wavelet coefficients to find, n/32 by default. A few "
            "large ones carry most of a picture; a larger k keeps more detail, and takes more "
            "measurements.",
        ),
    ] = None
    ratio: Annotated[
        float | None,
        Option(
            metavar="R",
            help="Allow R n measurements, in place of as many as CASS needs for k. Without --k, "
            "k is then the largest that fits.",
        ),
    ] = None
    epsilon: Annotated[
        float,
        Option(
            metavar="E",
            help="CASS first measures the sums of about 4k/E groups of coefficients. Below 1 the "
            "groups are smaller, so opposite signs cancel less often, at the cost of more "
            "measurements.",
        ),
    ] = 1.0
    wavelet: Annotated[
        str,
        Option(
            metavar="NAME",
            help="An orthonormal wavelet (haar, db4, sym8, coif3, ...), or pixel for scenes of "
            "isolated points.",
        ),
    ] = "haar"
    level: Annotated[
        int | None, Option(metavar="N", help="The depth of the transform; by default, full.")
    ] = None
    refine: Annotated[
        bool,
        Option(
            "--refine",
            help="Rebuild from every reading and an image prior, not from k terms alone. It is "
            "slower, and usually several dB better.",
        ),
    ] = False
    seed: Seed = 0


class Loading(NamedTuple):
    """How to read an image."""

    gray: Annotated[bool, Option("--gray", help="Turn colour into gray.")] = False
    size: Annotated[
        str | None, Option(metavar="N|WxH", help="Resize to N x N, or to W by H, first.")
    ] = None
    data_range: Annotated[
        float | None,
        Option(metavar="PEAK", help="The stored value that means white, as 4095 for 12-bit data."),
    ] = None
    max_megapixels: Annotated[
        float, Option(metavar="N", help="Refuse larger images, before reading them.")
    ] = DEFAULT_MAX_MEGAPIXELS
