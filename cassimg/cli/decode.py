"""``cassimg decode``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cassimg.cli import flags
from cassimg.cli.grouping import with_flag_groups
from cassimg.cli.outputs import Outputs, refuse_unused
from cassimg.errors import OptionError
from cassimg.pipeline import decoding
from cassimg.sensing.record_file import load_record


@with_flag_groups
def decode(
    file: Annotated[Path, Argument(metavar="RECORD", help="A file that --record wrote.")],
    *,
    refine: Annotated[
        bool | None,
        Option(
            "--refine/--no-refine",
            help="Whether to rebuild from every reading and an image prior; by default, as the "
            "run did.",
        ),
    ] = None,
    reference: Annotated[
        str | None, Option(metavar="IMAGE", help="The true image, to score the result against.")
    ] = None,
    loading: flags.Loading,
    outputs: Outputs,
) -> None:
    """Make the image of an earlier run from its saved measurements.

    It is the image that the run itself gave. A run that was stopped gives the best image of the
    readings so far. --gray, --size and --data-range say how to read the reference.

    \b
    Examples:
      cassimg reconstruct photo.png --record photo.npz
      cassimg decode photo.npz --refine --reference photo.png -o better.png
    """
    if reference is None:
        refuse_unused(loading, "--reference")
        if outputs.ssim:
            raise OptionError("--ssim needs the true image; add --reference")
    record = load_record(file)
    path = outputs.check(
        str(file), "decoded", keep=[file, reference or file], shape=record.basis.shape
    )
    result = decoding.decode(
        record, refine=refine, reference=reference, progress=True, **loading._asdict()
    )
    outputs.deliver(result, path)
