"""Rounding noise in an operator's columns. Noise is relative to what was summed, not to the result."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._arrays import NOISE, Array
from ._algebra import Product, Scaled, Sum, product, unscaled
from ._base import Operator
from ._blocks import Column, Row
from ._elementary import Diagonal
from ._matrix import Matrix
from ._storage import column_squares, units
from ._subspaces import Deflated, RowSpace
from ._whitening import is_small


def uncancelled(op: Operator, weights: Array | None = None) -> Array:
    """The diagonal of Kᵀ diag(weights) K as it would be if nothing cancelled inside K."""
    if isinstance(op, Scaled):
        return op.factor**2 * uncancelled(op.op, weights)
    if isinstance(op, Deflated):
        return uncancelled(op.op, weights)
    if isinstance(op, Product):
        for part in op._parts:
            weights = uncancelled(part, weights)
        assert weights is not None
        return weights
    if isinstance(op, Sum):
        return np.sum([uncancelled(part, weights) for part in op._parts], axis=0)
    if isinstance(op, Column):
        shares = [None if weights is None else weights[place] for place in op.places]
        return np.sum([uncancelled(part, own) for part, own in zip(op._parts, shares)], axis=0)
    if isinstance(op, Row):
        squares = np.zeros(op.shape[1])
        for part, place in zip(op._parts, op.places):
            squares[place] = uncancelled(part, weights)
        return squares
    if isinstance(op, RowSpace):
        return np.ones(op.shape[1]) if weights is None else weights
    if weights is None:
        return op._column_squares
    if op._storage != "free":
        matrix = op._matrix()
        return matrix.multiply(matrix).T @ weights if sp.issparse(matrix) else weights @ np.square(matrix)
    if is_small(op):
        return np.concatenate([weights @ op._apply(block) ** 2 for block in units(*op.shape[::-1])])
    return weights.mean() * op._column_squares


def _may_cancel(op: Operator) -> bool:
    if isinstance(op, Product) and sum(not (p._picks() or p.T._picks()) for p in op._parts) > 1:
        return True
    return isinstance(op, Sum) or any(map(_may_cancel, op._parts))


def without_noise(op: Operator) -> Operator:
    """`op` with exact zeros in the columns that cancel, which scaling to unit length would blow up."""
    scalar, bare = unscaled(op)
    if "_real_columns" not in bare.__dict__:
        real = None
        if _may_cancel(bare) and (is_small(bare) or bare._storage != "free"):
            squares = bare._column_squares if bare._storage != "free" else column_squares(bare._matrix())
            real = (squares > NOISE**2 * uncancelled(bare)) | (squares == 0)
        bare.__dict__["_real_columns"] = (
            None if real is None or real.all() else product(bare, Diagonal(1.0 * real))
        )
    cleaned = bare.__dict__["_real_columns"]
    return op if cleaned is None else cleaned * scalar


def column_lengths(op: Operator, index: Array) -> Array:
    """The lengths of some columns, without a pass over a large matrix if they are few."""
    scalar, bare = unscaled(op)
    known = {"_column_squares", "_gram"} & bare.__dict__.keys()
    if isinstance(bare, Matrix) and not known and 8 * len(index) < op.shape[1]:
        return abs(scalar.number) * np.sqrt(column_squares(bare._columns(index)))
    return np.sqrt(op._column_squares[index])
