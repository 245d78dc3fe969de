"""The arguments that several commands share, beyond the library's groups of options."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Image = Annotated[
    str,
    Argument(metavar="IMAGE", help="An image file, or a built-in one such as sample:astronaut."),
]
Workers = Annotated[
    int | None, Option(metavar="N", help="How many processes to use; by default, one a core.")
]
Seed = Annotated[int, Option(metavar="N", help="Fixes the noise and all random choices.")]
Json = Annotated[bool, Option("--json", help="Print JSON, and nothing else, on stdout.")]
RecordFile = Annotated[
    Path | None,
    Option("--record", metavar="FILE.npz", help="Keep the measurements, for `cassimg decode`."),
]
