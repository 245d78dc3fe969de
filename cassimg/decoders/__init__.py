"""Turning a record into an image. A new decoder is a file, and a line in `table.py`."""

from cassimg.decoders.plug_and_play import Denoiser
from cassimg.decoders.table import DECODERS, Decoder, find_decoder

__all__ = ["DECODERS", "Decoder", "Denoiser", "find_decoder"]
