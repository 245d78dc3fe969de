"""Turning what the user pointed at into a dataset."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from cassimg.datasets import msrc
from cassimg.datasets.archive import open_archive
from cassimg.datasets.catalogue import CATALOGUE, MSRC, SAMPLES, data_folder, find_copy
from cassimg.datasets.folder import Exclusion, list_folder
from cassimg.datasets.items import Dataset, has_image_suffix, printable
from cassimg.datasets.samples import list_samples
from cassimg.errors import DatasetError, note
from cassimg.files import PathLike

_CHOICES = f"give a folder, a zip, {' or '.join(CATALOGUE)}"


@contextmanager
def open_dataset(source: PathLike, *, exclude: Exclusion = lambda path: False) -> Iterator[Dataset]:
    """Yield the files of a folder, a zip, ``"samples"`` or ``"msrc"``.

    `exclude` picks files and subfolders of a folder to leave out.

    >>> with open_dataset("samples") as dataset:
    ...     dataset.items[0].name, dataset.items[0].category
    ('sample:astronaut', 'photograph')
    """
    if not isinstance(source, str | os.PathLike) or source == "":
        raise DatasetError(f"cannot evaluate {source!r:.60}; {_CHOICES}")
    if source == SAMPLES.name:
        _note_namesake(SAMPLES.name)
        yield Dataset("the built-in samples", SAMPLES.name, list_samples())
        return
    path = _find_msrc() if source == MSRC.name else _existing(source)
    with ExitStack() as stack:
        is_folder = path.is_dir()
        items = list_folder(path, exclude) if is_folder else stack.enter_context(open_archive(path))
        if not items:
            raise DatasetError(f"{path} holds no files to evaluate; check the path")
        location = path.resolve()
        if photographs := msrc.recognise(items):
            yield Dataset(msrc.TITLE, str(location), photographs)
        else:
            yield Dataset(printable(location.name), str(location), items)


def _find_msrc() -> Path:
    if copy := find_copy(MSRC):
        _note_namesake(MSRC.name, copy)
        return copy
    if Path(MSRC.name).is_dir() and msrc.recognise(list_folder(Path(MSRC.name), lambda _: False)):
        return Path(MSRC.name)
    raise DatasetError(
        f"there is no copy of MSRC in {data_folder()}; run `cassimg datasets fetch msrc`, "
        "or give the path of a copy"
    )


def _note_namesake(name: str, chosen: Path | None = None) -> None:
    if Path(name).is_dir() and not (chosen and chosen.samefile(name)):
        note(f"{name} means the dataset of that name; for the folder here, write ./{name}")


def _existing(source: PathLike) -> Path:
    name = os.fsdecode(source)
    path = Path(name).expanduser() if name.startswith("~/") else Path(name)
    try:
        is_folder, is_file = path.is_dir(), path.is_file()
    except OSError as error:
        raise DatasetError(f"cannot open {name}: {error.strerror}; check the path") from error
    if not is_folder and (name.startswith("sample:") or (is_file and has_image_suffix(name))):
        raise DatasetError(f"{name} is one image; {_CHOICES}, or use `cassimg compare`")
    if not (is_folder or is_file):
        raise DatasetError(f"there is no folder or zip {name}; {_CHOICES}")
    return path
