"""A search in several passes, which removes CASS's error floor on signed sparse signals."""

from cassimg.methods.peel.passes import peel

__all__ = ["peel"]
