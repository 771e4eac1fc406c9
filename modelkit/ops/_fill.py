"""What factorising a sparse matrix would cost, from its pattern."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ._base import Operator

# A row or column with this many times the square root of the size in entries is eliminated last.
_CROWDED = 10
_PATTERN_ENTRIES = 5e7


def factorisation_work(ops: Sequence[Operator]) -> float:
    """Roughly, from above, the multiplications in a Cholesky factorisation of Σ KᵀK."""
    size = ops[0].shape[1]
    sparse = [sp.csr_array(op.about.matrix()) for op in ops if op.about.storage == "sparse"]
    wide = sum(op.shape[0] for op in ops if op.about.storage != "sparse")
    if not sparse:
        return float(size) * wide * min(size, wide)
    matrix, crowded = sp.csr_array(sp.vstack(sparse) != 0), _CROWDED * size**0.5
    long_rows, long_columns = (
        np.diff(matrix.indptr) > crowded,
        np.bincount(matrix.indices, minlength=size) > crowded,
    )
    matrix = sp.csr_array(matrix[~long_rows][:, ~long_columns])
    border = wide + int(long_rows.sum() + long_columns.sum())
    if np.sum(np.diff(matrix.indptr) ** 2.0) > _PATTERN_ENTRIES:
        return float(size) ** 3 / 3
    widths = _envelope(sp.csr_array(matrix.T @ matrix)) if matrix.nnz else np.zeros(1)
    return float(widths @ widths) + float(size) * border * min(size, border)


def _envelope(pattern: sp.csr_array) -> np.ndarray:
    """How far each row reaches left of the diagonal, in an order that keeps that short. Fill stays within it."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    rank = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
    rows, columns = pattern.nonzero()
    widths = np.zeros(len(rank))
    np.maximum.at(widths, rows, (rank[rows] - rank[columns]).astype(float))
    return widths
