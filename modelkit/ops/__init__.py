"""Linear operators, each declaring the structure and the spectrum that it knows."""

from . import _matmul  # noqa: F401  (registers what @ does)
from ._base import Operator
from ._blocks import hstack, vstack
from ._differences import diff, gradient, graph_diff
from ._elementary import diag, identity, mask
from ._matrix import operator
from ._subspaces import designed_b, row_space
from ._transforms import blur, dct, wavelet

__all__ = [
    "Operator",
    "blur",
    "dct",
    "designed_b",
    "diag",
    "diff",
    "gradient",
    "graph_diff",
    "hstack",
    "identity",
    "mask",
    "operator",
    "row_space",
    "vstack",
    "wavelet",
]
