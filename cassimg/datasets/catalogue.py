"""The datasets that are known by name, and where their copies are kept."""

import os
from pathlib import Path
from typing import NamedTuple

from cassimg.datasets import msrc, samples
from cassimg.files import PathLike


class Known(NamedTuple):
    """A dataset that has a name."""

    name: str
    description: str
    images: int
    classes: int
    terms: str
    url: str | None = None
    """None for a dataset that is built in."""
    copies: tuple[str, ...] = ()
    """What a local copy may be called. A download takes the first name."""


SAMPLES = Known(
    "samples",
    "Photographs, science images, text and textures from scikit-image",
    samples.IMAGE_COUNT,
    len(samples.CLASSES),
    "Each image has its own terms, which skimage.data documents.",
)
MSRC = Known(
    "msrc",
    "Microsoft Research Cambridge object images, version 2",
    msrc.IMAGE_COUNT,
    len(msrc.CLASSES),
    "Microsoft Research licenses these images for non-commercial use only.",
    "http://download.microsoft.com/download/3/3/9/339D8A24-47D7-412F-A1E8-1A415BC48A15/"
    "msrc_objcategimagedatabase_v2.zip",
    ("msrc_objcategimagedatabase_v2.zip", "MSRC_ObjCategImageDatabase_v2", "msrc.zip", "msrc"),
)
CATALOGUE = {known.name: known for known in (SAMPLES, MSRC)}


def data_folder(to: PathLike | None = None) -> Path:
    """Return where downloads are kept: `to`, else ``CASSIMG_DATA``, else the user's cache."""
    if chosen := to or os.environ.get("CASSIMG_DATA"):
        return Path(chosen).expanduser()
    import pooch

    return Path(pooch.os_cache("cassimg"))


def find_copy(known: Known, folder: PathLike | None = None) -> Path | None:
    """Return the zip or the folder that holds a dataset, if there is one in the data folder."""
    home = data_folder(folder)
    return next((home / name for name in known.copies if os.access(home / name, os.F_OK)), None)
