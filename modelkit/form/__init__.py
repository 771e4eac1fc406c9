"""The normal form, and rewrites on it."""

from ._normal import NormalForm
from ._piece import Piece

__all__ = ["NormalForm", "Piece"]
