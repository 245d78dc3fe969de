"""The best image that all of a record's readings allow."""

from cassimg.decoders.refine.model import model_digest
from cassimg.decoders.refine.priors import refine_record
from cassimg.decoders.refine.white import denoise

__all__ = ["denoise", "model_digest", "refine_record"]
