"""The members of a tar, plain or compressed with gzip, bzip2 or xz."""

import shutil
import tarfile
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from cassimg.datasets.items import check_file_size
from cassimg.errors import DatasetError, ImageError

_COMPRESSORS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
_PIECE_BYTES = 1 << 22


def is_tar(file: BinaryIO) -> bool:
    start = file.read(tarfile.BLOCKSIZE)
    file.seek(0)
    return start.startswith(tuple(_COMPRESSORS)) or start[257:262] == b"ustar"


def list_tar(file: BinaryIO, path: Path, stack: ExitStack) -> list[tuple[str, Callable[[], bytes]]]:
    try:
        plain = _decompressed(file, path, stack)
        archive = stack.enter_context(tarfile.TarFile(fileobj=plain, encoding="utf-8"))
        members = archive.getmembers()
        plain.seek(archive.offset)
        if plain.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError("its closing block is missing")
    except DatasetError:
        raise
    except Exception as error:  # Each decompressor has errors of its own.
        raise DatasetError(
            f"{path} is not a tar, or is cut off ({error}); give a folder or a whole archive"
        ) from error
    return [(each.name, partial(_read, archive, each)) for each in members if not each.isdir()]


def _decompressed(file: BinaryIO, path: Path, stack: ExitStack) -> BinaryIO:
    """Spool a compressed tar to one nameless file, since each step back would start it anew."""
    start = file.read(tarfile.BLOCKSIZE)
    file.seek(0)
    module = next((name for mark, name in _COMPRESSORS.items() if start.startswith(mark)), None)
    if module is None or start[257:262] == b"ustar":
        return file
    room = shutil.disk_usage(tempfile.gettempdir()).free // 2
    spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with import_module(module).open(file) as packed:
        header = packed.read(tarfile.BLOCKSIZE)
        tarfile.TarInfo.frombuf(header, "utf-8", "surrogateescape")
        spool.write(header)
        while spool.write(packed.read(_PIECE_BYTES)):
            if spool.tell() > room:
                raise DatasetError(
                    f"{path} would fill over half of the free space in {tempfile.gettempdir()}; "
                    "unpack it yourself, and give the folder"
                )
    spool.seek(0)
    return spool


def _read(archive: tarfile.TarFile, member: tarfile.TarInfo) -> bytes:
    try:
        content = archive.extractfile(member)
    except (KeyError, RecursionError):
        content = None
    if content is None:
        raise ImageError("it is no ordinary file, or a link to one outside the archive")
    check_file_size(member.name, content.seek(0, 2))
    content.seek(0)
    return content.read()
