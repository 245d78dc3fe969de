"""``cassimg decode``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cassimg.cli.grouping import with_flag_groups
from cassimg.cli.outputs import Outputs
from cassimg.errors import OptionError
from cassimg.images import Loading
from cassimg.options import refuse_unused
from cassimg.pipeline.decoding import Decoding
from cassimg.pipeline.decoding import decode as decode_record
from cassimg.sensing.record import load_record


@with_flag_groups
def decode(
    file: Annotated[Path, Argument(metavar="RECORD", help="A file that --record wrote.")],
    *,
    decoding: Decoding,
    reference: Annotated[
        str | None, Option(metavar="IMAGE", help="The true image, to score the result against.")
    ] = None,
    loading: Loading,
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
        refuse_unused(loading, "`reference`")
        if outputs.ssim:
            raise OptionError("--ssim needs the true image; add --reference")
    record = load_record(file)
    path = outputs.check(str(file), "decoded", keep=[file, reference or file], shape=record.shape)
    result = decode_record(
        record, decoding=decoding, reference=reference, progress=True, loading=loading
    )
    outputs.deliver(result, path)
