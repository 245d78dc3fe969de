"""Listing the files in a zip, which is never unpacked to disk."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from zipfile import BadZipFile, ZipFile, ZipInfo

from cassimg.datasets.items import Item, check_file_size, is_clutter, make_items
from cassimg.errors import DatasetError, ImageError

_ENCRYPTED_FLAG = 0x1
_UTF8_FLAG = 0x800


@contextmanager
def open_archive(path: Path) -> Iterator[list[Item]]:
    """Yield the files of a zip, named as in the folder that it was made from."""
    try:
        archive = ZipFile(path)
    except (BadZipFile, NotImplementedError, ValueError) as error:
        raise DatasetError(
            f"{path} is not a zip, or is cut off; give a folder or a whole zip"
        ) from error
    except OSError as error:
        raise DatasetError(f"cannot open {path}: {error.strerror}; check its rights") from error
    with archive:
        files = [(_parts(member), member) for member in archive.infolist()]
        files = [(parts, member) for parts, member in files if _is_wanted(parts, member)]
        start = int(_has_wrapper([parts for parts, _ in files], path.stem))
        yield make_items(
            ("/".join(parts[start:]), partial(_read, archive, member)) for parts, member in files
        )


def _parts(member: ZipInfo) -> list[str]:
    name = member.filename
    if not member.flag_bits & _UTF8_FLAG:
        with suppress(UnicodeError):  # macOS and Info-ZIP write UTF-8 without saying so.
            name = name.encode("cp437").decode("utf-8")
    return [part for part in name.replace("\\", "/").split("/") if part not in ("", ".", "..")]


def _is_wanted(parts: list[str], member: ZipInfo) -> bool:
    is_folder = not parts or member.filename.endswith(("/", "\\"))
    return not is_folder and not any(map(is_clutter, parts))


def _has_wrapper(paths: list[list[str]], stem: str) -> bool:
    """Tell a folder that wraps the whole dataset from the folder of its only class."""
    if len({parts[0] for parts in paths}) != 1 or min(map(len, paths)) < 2:
        return False
    return paths[0][0] == stem or max(map(len, paths)) > 2


def _read(archive: ZipFile, member: ZipInfo) -> bytes:
    check_file_size(member.filename, member.file_size)
    if member.flag_bits & _ENCRYPTED_FLAG:
        raise ImageError("it needs a password; unpack the zip first")
    try:
        return archive.read(member)
    except Exception as error:  # Each decompressor has errors of its own.
        raise ImageError(f"it cannot be unpacked ({error})") from error
