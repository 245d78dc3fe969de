"""DICOM files, through pydicom. Only the pixels are read, and nothing about the patient."""

import io
import struct
import warnings
import zlib
from typing import Any, BinaryIO

from cassimg import memory
from cassimg.images.raster import Raster, Reading, Samples

_PIXEL_ELEMENTS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_UNDEFINED_LENGTH = 0xFFFFFFFF
_DEFLATED = b"1.2.840.10008.1.2.1.99"
_DEFERRED_BYTES = 1 << 12


def read_dicom(file: BinaryIO, reading: Reading) -> Raster:
    try:
        import pydicom
    except ImportError as error:
        raise reading.needs("DICOM", "pydicom") from error
    is_deflated = _check_if_deflated(file)
    with warnings.catch_warnings(action="ignore"):
        dataset = pydicom.dcmread(file, None if is_deflated else _DEFERRED_BYTES, force=True)
        if "Rows" in dataset and "Columns" in dataset:
            reading.check_size(dataset.Rows, dataset.Columns)
        if not (name := next((name for name in _PIXEL_ELEMENTS if name in dataset), None)):
            raise reading.error("this DICOM file holds no image, or is cut off; choose another")
        pixels: Any = dataset.get_item(name, keep_deferred=True)
        frames = int(dataset.get("NumberOfFrames") or 1)
        if not is_deflated and pixels.length != _UNDEFINED_LENGTH:
            needed = frames * dataset.Rows * dataset.Columns * dataset.BitsAllocated // 8
            if not needed <= pixels.length <= file.seek(0, io.SEEK_END) - pixels.value_tell:
                raise reading.cut_off()
        frame = reading.choose_page(frames, "frames")
        from_file = dataset.preamble and not is_deflated
        return _interpret(
            _decode(file if from_file else dataset, dataset, frame, reading), dataset, frame
        )


def _check_if_deflated(file: BinaryIO) -> bool:
    """Measure a file that is compressed whole, since pydicom unpacks that without a limit."""
    start = file.read(1024)
    if is_deflated := _DEFLATED in start:
        file.seek(144 + struct.unpack_from("<I", start, 140)[0])
        unpacking, size = zlib.decompressobj(-zlib.MAX_WBITS), 0
        while piece := file.read(1 << 14):
            size += len(unpacking.decompress(piece))
            memory.require(3 * size, "unpacking it", "export fewer frames")
    file.seek(0)
    return is_deflated


def _decode(source: Any, dataset: Any, frame: int, reading: Reading) -> Samples:
    from pydicom.pixels.decoders.base import get_decoder
    from pydicom.pixels.utils import pixel_array
    from pydicom.uid import ExplicitVRLittleEndian, ImplicitVRLittleEndian

    plain = ImplicitVRLittleEndian if dataset.original_encoding[0] else ExplicitVRLittleEndian
    syntax = dataset.file_meta.setdefault("TransferSyntaxUID", plain).value
    try:
        return pixel_array(source, index=frame)
    except RuntimeError as error:
        if get_decoder(syntax).is_available and "plugins" not in str(error):
            raise
        raise reading.error(
            f"its compression, {syntax.name}, is damaged or needs a codec; "
            'pip install "pylibjpeg[all]", or export it uncompressed'
        ) from error


def _interpret(stored: Samples, dataset: Any, frame: int) -> Raster:
    """Apply the header's scale. Its window is only a way to show the image."""
    from pydicom.pixels.processing import apply_color_lut, apply_modality_lut

    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        return Raster.from_channels(apply_color_lut(stored, dataset))
    peak = None
    if stored.dtype.kind != "f" and dataset.BitsStored <= 16:
        peak = 2 ** (dataset.BitsStored - dataset.PixelRepresentation) - 1
    scale = _scale_of(dataset, frame)
    slope, intercept = (scale.get(f"Rescale{part}") for part in ("Slope", "Intercept"))
    if scale.get("ModalityLUTSequence"):
        stored, peak = apply_modality_lut(stored, scale), None
    elif (slope or 1, intercept or 0) != (1, 0):
        stored = stored * float(slope or 1) + float(intercept or 0)
        peak = peak and peak * abs(float(slope or 1))
    return Raster(
        stored, peak=peak, min_is_white=dataset.PhotometricInterpretation == "MONOCHROME1"
    )


def _scale_of(dataset: Any, frame: int) -> Any:
    """Find the part that states the scale, which an enhanced file may do for each frame."""
    for name, place in (("PerFrame", frame), ("Shared", 0)):
        groups = dataset.get(f"{name}FunctionalGroupsSequence") or ()
        if place < len(groups) and (found := groups[place].get("PixelValueTransformationSequence")):
            return found[0]
    return dataset
