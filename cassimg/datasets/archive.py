"""Listing the files in a zip or a tar, under the names they had in the folder it was made from."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from cassimg.datasets.items import Item, is_clutter, make_items
from cassimg.datasets.tar import is_tar, list_tar
from cassimg.datasets.zip import list_zip
from cassimg.errors import DatasetError


@contextmanager
def open_archive(path: Path) -> Iterator[list[Item]]:
    """Yield an archive's files. No name in it is ever used as a path on disk."""
    with ExitStack() as stack:
        try:
            file = stack.enter_context(path.open("rb"))
            members = (list_tar if is_tar(file) else list_zip)(file, path, stack)
        except OSError as error:
            raise DatasetError(f"cannot open {path}: {error.strerror}; check its rights") from error
        files: list[tuple[list[str], Callable[[], bytes]]] = []
        for name, read in members:
            parts = [part for part in re.split(r"[/\\]", name) if part not in ("", ".", "..")]
            if parts and not any(map(is_clutter, parts)):
                files.append((parts, read))
        start = int(_has_wrapper([parts for parts, _ in files], path.stem.removesuffix(".tar")))
        yield make_items(("/".join(parts[start:]), read) for parts, read in files)


def _has_wrapper(paths: list[list[str]], stem: str) -> bool:
    """Tell a folder that wraps the whole dataset from the folder of its only class."""
    if len({parts[0] for parts in paths}) != 1 or min(map(len, paths)) < 2:
        return False
    return paths[0][0] == stem or max(map(len, paths)) > 2
