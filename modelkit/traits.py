"""What a seed or an operator may declare about itself. The built-in ones use these and nothing else."""

from .ops._traits import Along, Diagonalised, OperatorTraits
from .seeds._affine_rows import AffineRows
from .seeds._knots import Knots
from .seeds._lifting import Lifting
from .seeds._traits import Batched, Conic, SeedTraits, Summand, Symmetric

__all__ = [
    "AffineRows",
    "Along",
    "Batched",
    "Conic",
    "Diagonalised",
    "Knots",
    "Lifting",
    "OperatorTraits",
    "SeedTraits",
    "Summand",
    "Symmetric",
]
