"""The members of a zip, and their names in whatever encoding."""

import struct
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO
from zipfile import BadZipFile, ZipFile, ZipInfo

from cassimg.datasets.items import check_file_size
from cassimg.errors import DatasetError, ImageError, note

_ENCRYPTED_FLAG = 0x1
_UTF8_FLAG = 0x800
_UNICODE_PATH_FIELD = 0x7075


def list_zip(file: BinaryIO, path: Path, stack: ExitStack) -> list[tuple[str, Callable[[], bytes]]]:
    try:
        archive = stack.enter_context(ZipFile(file))
    except (BadZipFile, NotImplementedError, ValueError, OSError) as error:
        raise DatasetError(
            f"{path} is not a zip or a tar, or is cut off; give a folder or a whole archive"
        ) from error
    members = [(_stated_name(member), member) for member in archive.infolist()]
    if unsure := next((member.filename for name, member in members if name is None), None):
        note(
            f"{path} does not state the encoding of its names, so ones like {unsure!r} may be "
            "garbled; if so, unpack it, and give the folder"
        )
    named = [(name or member.filename, member) for name, member in members]
    return [
        (name, partial(_read, archive, member))
        for name, member in named
        if not name.endswith(("/", "\\"))
    ]


def _stated_name(member: ZipInfo) -> str | None:
    """Return a member's name, or None if it is in some unknown code page."""
    if member.flag_bits & _UTF8_FLAG:
        return member.filename
    stored, extra = member.orig_filename.encode("cp437"), member.extra
    while len(extra) >= 4:
        kind, length = struct.unpack_from("<HH", extra)
        body, extra = extra[4 : 4 + length], extra[4 + length :]
        # The checksum shows whether the member was renamed after this field was written.
        if kind == _UNICODE_PATH_FIELD and body[:5] == struct.pack("<BI", 1, zlib.crc32(stored)):
            stored = body[5:] or stored
    with suppress(UnicodeError):  # macOS and Info-ZIP write UTF-8 without saying so.
        return stored.decode()
    return None


def _read(archive: ZipFile, member: ZipInfo) -> bytes:
    check_file_size(member.filename, member.file_size)
    if member.flag_bits & _ENCRYPTED_FLAG:
        raise ImageError("it needs a password; unpack the zip first")
    try:
        return archive.read(member)
    except Exception as error:  # Each decompressor has errors of its own.
        raise ImageError(f"it cannot be unpacked ({error})") from error
