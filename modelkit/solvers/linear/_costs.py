"""Rough seconds for the steps of linear algebra. Only their ratios matter, and they are fixed so that a choice
made with them is the same on every run.
"""

from __future__ import annotations

from ...ops import Operator

CALL = 2e-6  # one call into NumPy
SPARSE_CALL = 6e-5  # making one sparse array
ENTRY = 1e-9  # one entry of an array, read or written
SPARSE_ENTRY = 1.5e-9
DENSE_FLOP = 4e-11  # one multiplication inside a matrix product or a dense factorisation
SPARSE_FLOP = 5e-10  # one inside a sparse factorisation
SPARSE_PIVOT = 6e-8  # its overhead for each row
TRANSFORM_ENTRY = 2e-8  # one entry of a fast transform


def product_seconds(op: Operator) -> float:
    """Applying an operator or its adjoint once."""
    about = op.about
    if about.array is not None or not about.parts or about.row_space_of() is not None:
        if about.storage == "free":
            return 10 * CALL + TRANSFORM_ENTRY * max(op.shape)
        return 2 * CALL + about.entries() * (0.3 * ENTRY if about.storage == "dense" else SPARSE_ENTRY)
    along = about.traits.along
    copies = (
        1
        if along is None
        else along.count
        if about.parts[0].about.storage != "dense"
        else 1 + along.count / 8
    )
    return 2 * CALL + ENTRY * op.shape[0] + copies * sum(map(product_seconds, about.parts))


def gram_seconds(op: Operator) -> float:
    """Forming Kᵀ diag(weights) K as an array."""
    rows, columns = op.shape
    if op.about.storage == "dense" or op.about.distributed or (op.about.storage == "sparse" and is_full(op)):
        return rows * columns * (2 * ENTRY + DENSE_FLOP * columns / 2)
    if op.about.storage == "sparse":
        return 3 * SPARSE_CALL + 3 * SPARSE_ENTRY * op.about.entries() ** 2 / rows + ENTRY * columns**2
    return 2 * columns * product_seconds(op)


def cholesky_seconds(size: int) -> float:
    return 5 * CALL + 4 * ENTRY * size**2 + DENSE_FLOP * size**3 / 3


def is_full(op: Operator) -> bool:
    """Whether an operator is better handled as an array: a small one always is."""
    cells = op.shape[0] * op.shape[1]
    return cells <= 4096 or 4 * op.about.entries() > cells
