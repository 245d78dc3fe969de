"""TIFF files: choosing the page, making sure that it is whole, and getting its samples."""

import io
import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import BinaryIO

import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC, TiffFile, TiffPage

from cassimg.images.raster import Raster, Reading, install_extra
from cassimg.images.readers.tiff_colour import READABLE_COLOURS, interpret

_CAMERA_RAW = {PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW}
_FAX_AND_OLD_JPEG = {2, 3, 4, 6, 32771, 32809}
_FIRST_PRIVATE_TAG = 32768


def read_tiff(file: BinaryIO, reading: Reading) -> Raster:
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    with _captured_log() as complaints, TiffFile(file, name="image.tif") as tiff:
        if not tiff.pages:
            raise reading.cut_off()
        page = _main_page(tiff)
        reading.check_size(page.imagelength, page.imagewidth)
        count = max(len(tiff.pages), (tiff.imagej_metadata or {}).get("images", 1), page.imagedepth)
        if (
            _ends_beyond(page, size)
            or _ends_beyond(tiff.pages[-1].aspage(), size)
            or any(map(_reports_missing_part, complaints))
        ):
            raise reading.cut_off()
        if page is tiff.pages.first:
            reading.note_first_of(count, "pages")
        else:
            reading.note("skipping its thumbnail, and using the first full page")
        return _decode_page(file, page, reading)


def _main_page(tiff: TiffFile) -> TiffPage:
    first = tiff.pages.first
    if not first.is_reduced:
        return first
    others = (page.aspage() for page in chain(first.pages or (), tiff.pages))
    return next((page for page in others if not page.is_reduced and not page.is_mask), first)


def _ends_beyond(page: TiffPage, size: int) -> bool:
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    return max(ends, default=size + 1) > size


def _reports_missing_part(complaint: str) -> bool:
    """Tell whether tifffile went on without a page or a standard tag that lies past the end."""
    if lost := re.search(r"TiffTag (\d+) .*invalid value offset", complaint):
        return int(lost[1]) < _FIRST_PRIVATE_TAG
    return bool(re.search("invalid page offset|corrupted tag list|invalid offset", complaint))


def _decode_page(file: BinaryIO, page: TiffPage, reading: Reading) -> Raster:
    if page.photometric in _CAMERA_RAW:
        raise reading.error("it is a camera's raw file; develop it to TIFF or JPEG first")
    jpeg = page.compression == COMPRESSION.JPEG
    ycbcr = page.photometric == PHOTOMETRIC.YCBCR
    if page.compression in _FAX_AND_OLD_JPEG or (page.bitspersample == 8 and ycbcr and not jpeg):
        return _render(file, page)
    if page.photometric not in READABLE_COLOURS and not (jpeg and ycbcr):
        kind = getattr(page.photometric, "name", page.photometric)
        raise reading.error(f"its colour space, {kind}, is not supported; export it as RGB")
    if jpeg and _pillow_reads_jpeg(page):
        return _render(file, page)
    try:
        planes = page.asarray(squeeze=False)
    except (ValueError, NotImplementedError, ImportError) as error:
        from cassimg.images.readers import libtiff

        if libtiff.can_unpack(page):
            planes = libtiff.unpack(file, page)
        elif isinstance(error, ImportError) or "imagecodecs" in str(error):
            kind = getattr(page.compression, "name", page.compression)
            raise reading.error(
                f"{kind} compression in TIFF needs a codec; {install_extra('imagecodecs')}"
            ) from error
        else:
            raise
    first_slice = planes.reshape(page.shaped)[:, 0]
    samples = first_slice[0] if len(first_slice) == 1 else first_slice[..., 0].transpose(1, 2, 0)
    return interpret(samples, page, reading)


def _pillow_reads_jpeg(page: TiffPage) -> bool:
    big_endian_bigtiff = page.parent.is_bigtiff and page.parent.byteorder == ">"
    lab = page.photometric == PHOTOMETRIC.CIELAB
    return page.bitspersample == 8 and not lab and not big_endian_bigtiff


def _render(file: BinaryIO, page: TiffPage) -> Raster:
    from cassimg.images.readers import libtiff

    return libtiff.render(file, page)


@contextmanager
def _captured_log() -> Iterator[list[str]]:
    """Collect what tifffile logs in this thread, which would otherwise reach stderr."""
    messages: list[str] = []
    thread = threading.get_ident()

    def capture(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            messages.append(record.getMessage())
        return record.thread != thread

    tifffile.logger().addFilter(capture)
    try:
        yield messages
    finally:
        tifffile.logger().removeFilter(capture)
