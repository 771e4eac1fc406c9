"""The normal form, and rewrites on it."""

from ._normal import NormalForm, Piece

__all__ = ["NormalForm", "Piece"]
