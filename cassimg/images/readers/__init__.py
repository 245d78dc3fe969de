"""Telling a file's format by its content, and handing it to the decoder for that format."""

import re
from collections.abc import Callable
from importlib import import_module
from typing import BinaryIO, NamedTuple

from cassimg.errors import CassimgError
from cassimg.images.raster import Raster, Reading

IMAGE_SUFFIXES = frozenset(
    {".png", ".apng", ".jpg", ".jpeg", ".jpe", ".jfif", ".mpo", ".tif", ".tiff", ".btf"}
    | {".bmp", ".webp", ".gif", ".pbm", ".pgm", ".ppm", ".pnm", ".pam", ".pfm"}
    | {".avif", ".heic", ".heif", ".hif", ".npy"}
)
"""Lower-case extensions that usually hold an image that can be read."""


class _Format(NamedTuple):
    name: str
    signature: bytes
    module: str
    function: str


# Decoders are named, not imported, so that a run pays only for the libraries that its file needs.
_FORMATS = (
    _Format("PNG", rb"\x89PNG", "png", "read_png"),
    _Format("JPEG", rb"\xff\xd8\xff", "pillow", "read_jpeg"),
    _Format("TIFF", rb"II[*+]\0|MM\0[*+]", "tiff", "read_tiff"),
    _Format("BMP", rb"BM.{12}[\x0c-\x7c]\0\0\0", "pillow", "read_bmp"),
    _Format("WebP", rb"RIFF....WEBP", "pillow", "read_webp"),
    _Format("GIF", rb"GIF8[79]a", "gif", "read_gif"),
    _Format("PNM", rb"P[1-7fF][\s#]", "pnm", "read_pnm"),
    _Format("AVIF", rb"....ftyp(?:....){0,8}?avi[fs]", "heif", "read_avif"),
    _Format("HEIC", rb"....ftyp(?:....){0,8}?(?:he[iv][cxms]|m[is]f1)", "heif", "read_heic"),
    _Format(".npy", rb"\x93NUMPY", "array", "read_npy"),
)


def decode(file: BinaryIO, reading: Reading) -> Raster:
    """Decode the first image in a seekable file."""
    found = _identify(file, reading)
    module = import_module(f"{__name__}.{found.module}")
    decoder: Callable[[BinaryIO, Reading], Raster] = getattr(module, found.function)
    try:
        return decoder(file, reading)
    except (CassimgError, MemoryError):
        raise
    except Exception as error:  # Codecs meet bad data with every kind of exception.
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise reading.error(
            f"the {found.name} file is cut off, damaged or of a rare kind ({detail}); "
            "copy or export it again"
        ) from error


def _identify(file: BinaryIO, reading: Reading) -> _Format:
    start = file.read(64)
    file.seek(0)
    if not start:
        raise reading.error("the file is empty; copy or download it again")
    for candidate in _FORMATS:
        if re.match(candidate.signature, start, re.DOTALL):
            return candidate
    names = ", ".join(candidate.name for candidate in _FORMATS)
    raise reading.error(f"it is not an image in a known format; give one of {names}")
