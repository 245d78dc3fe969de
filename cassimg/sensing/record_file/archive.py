"""The zip of arrays, and the header that names its format and version."""

import io
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from cassimg.errors import RecordError
from cassimg.sensing.record_file.checks import is_whole, require
from cassimg.version import __version__

FORMAT = "cassimg record"
VERSION = 2

Arrays = dict[str, NDArray[Any]]
Json = dict[str, Any]

_ZIP_SIGNATURE = b"PK\x03\x04"
_FOREIGN = "it is not a cassimg record; for a lab's own readings, name their `patterns`"


def write_archive(file: BinaryIO, arrays: Arrays) -> None:
    """Write what `numpy.savez` would, but undated, and without trying to compress noise."""
    from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile, ZipInfo

    with ZipFile(file, "w") as archive:
        for name, values in arrays.items():
            buffer = io.BytesIO()
            np.lib.format.write_array(buffer, values, version=(1, 0), allow_pickle=False)
            packing = ZIP_STORED if name in ("readings", "term_values") else ZIP_DEFLATED
            archive.writestr(ZipInfo(f"{name}.npy"), buffer.getbuffer(), packing, compresslevel=1)


def read_archive(file: BinaryIO) -> tuple[Json, Arrays]:
    from zipfile import ZipFile

    def read(member: str) -> NDArray[Any]:
        # Reading a member whole is what makes zipfile verify its checksum.
        return np.lib.format.read_array(io.BytesIO(archive.read(member)), allow_pickle=False)

    if not (signature := file.read(len(_ZIP_SIGNATURE))):
        raise RecordError("it is empty; use another copy")
    if signature != _ZIP_SIGNATURE:
        raise RecordError(_FOREIGN)
    try:
        with ZipFile(file) as archive:
            members = archive.namelist()
            header = parse_header(read("header.npy") if "header.npy" in members else None)
            return header, {m.removesuffix(".npy"): read(m) for m in members if m.endswith(".npy")}
    except RecordError:
        raise
    except Exception as error:
        raise RecordError("it is damaged or cut off; use another copy") from error


def parse_header(stored: NDArray[Any] | None) -> Json:
    """Return the header that this array holds, or refuse a foreign or a newer one."""
    import json

    try:
        header = None if stored is None else json.loads(stored.item())
    except (TypeError, ValueError):
        header = None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise RecordError(_FOREIGN)
    require(is_whole(header["version"], least=1), "the version must be whole")
    if header["version"] > VERSION:
        raise RecordError(
            f"it has the newer format version {header['version']}, and cassimg {__version__} "
            f"reads up to version {VERSION}; upgrade cassimg"
        )
    return header
