"""Listing the files under a folder."""

import stat
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from cassimg.datasets.items import Item, check_file_size, is_clutter, make_items
from cassimg.errors import DatasetError, ImageError

Exclusion = Callable[[Path], bool]


def list_folder(root: Path, ignore: Exclusion) -> list[Item]:
    """List every file at any depth. Links are followed, but not round a loop."""
    root = root.resolve()
    try:
        paths = list(_walk(root, ignore, above=frozenset({root, *root.parents})))
    except OSError as error:
        raise DatasetError(f"cannot list {root}: {error.strerror}; check its rights") from error
    return make_items(
        (path.relative_to(root).as_posix(), partial(read_file, path)) for path in paths
    )


def read_file(path: Path) -> bytes:
    """Return a file's bytes, or raise `ImageError` with the reason."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise ImageError("it is no ordinary file, or a folder that cannot be listed")
        check_file_size(path.name, status.st_size)
        return path.read_bytes()
    except OSError as error:
        raise ImageError(f"it cannot be opened ({error.strerror or error})") from error


def _walk(folder: Path, ignore: Exclusion, above: frozenset[Path]) -> Iterator[Path]:
    for path in folder.iterdir():
        if is_clutter(path.name) or ignore(path):
            continue
        try:
            if not path.is_dir():
                yield path
            elif (target := path.resolve()) not in above:
                yield from _walk(path, ignore, above | {target})
        except OSError:
            yield path  # Reading it fails too, so it is listed as skipped and not just missing.
