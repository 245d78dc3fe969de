"""The best image that all of a record's readings allow."""

from cassimg.decoders.refine.priors import refine_record

__all__ = ["refine_record"]
