"""Adaptive sensing that follows the wavelet tree."""

from cassimg.methods.tree.search import tree

__all__ = ["tree"]
