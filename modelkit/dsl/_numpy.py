"""The NumPy functions that take expressions, and what to write for some that do not."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array, Shape
from .._interop import SHAPE_FUNCTIONS, Function, Reduction, Symbolic, holding
from .._scalars import is_scalar

if TYPE_CHECKING:
    from ._affine import Affine


def _sum(a: Affine, axis: None = None) -> Affine:
    return a.sum() if axis is None else NotImplemented


def _mean(a: Affine, axis: None = None) -> Affine:
    if axis is not None:
        return NotImplemented
    return a.sum() / a.size if a.ndim else a


def _transpose(a: Affine, axes: None = None) -> Affine:
    return a.T if axes is None else NotImplemented


def _reshape(a: Affine, shape: int | Shape) -> Affine:
    return a.reshape(shape)


def _flip(m: Affine, axis: int | Sequence[int] | None = None) -> Affine:
    axes = range(m.ndim) if axis is None else np.lib.array_utils.normalize_axis_tuple(axis, m.ndim)
    return m[tuple(slice(None, None, -1 if each in axes else None) for each in range(m.ndim))]


def _scaling(a: Any, b: Any) -> Any:
    """Every kind of product is `*` when one factor is a number."""
    return a * b if is_scalar(a) or is_scalar(b) else NotImplemented


def _dot(a: Any, b: Any) -> Any:
    ranks = {np.ndim(a), np.ndim(b)}
    return a * b if 0 in ranks else a @ b if max(ranks) <= 2 else NotImplemented


def share_of_all_entries(a: Affine, reduction: Reduction) -> Array | None:
    """What stands for `a` in np.sum([a, b]) and its like, which reduce every entry of equal-shaped items."""
    items, where, weights = (reduction.arguments.get(name) for name in ("a", "where", "weights"))
    if (
        not isinstance(items, list | tuple)
        or isinstance(where, list | tuple | np.ndarray)
        or weights is not None
    ):
        return None
    if not all(isinstance(item, Symbolic) and getattr(item, "shape", None) == a.shape for item in items):
        return None
    # With one axis, since NumPy would put `a` itself in place of an array with none.
    return holding(a.sum() if reduction.function is np.sum else _mean(a), (1,))


ON_EXPRESSIONS: Mapping[Function, Function] = {
    **SHAPE_FUNCTIONS,
    np.sum: _sum,
    np.mean: _mean,
    np.average: _mean,
    np.transpose: _transpose,
    np.reshape: _reshape,
    np.ravel: lambda a: a.flatten(),
    np.flip: _flip,
    np.dot: _dot,
    np.inner: _scaling,
    np.kron: _scaling,
}

ON_OBJECTIVES: Mapping[Function, Function] = {
    **SHAPE_FUNCTIONS,
    **dict.fromkeys((np.sum, np.mean, np.average), lambda a: a),
    **dict.fromkeys((np.dot, np.inner, np.kron), _scaling),
}

SPELLINGS = {
    name: spelling
    for names, spelling in {
        "sum mean average": "x.sum() for all entries, or weights @ x along an axis",
        "concatenate hstack vstack stack column_stack append block": "mk.concatenate([x, y]), and reshape it",
        "cumsum": "np.tri(n) @ x",
        "diff ediff1d gradient": "mk.ops.diff(n) @ x, or mk.ops.gradient(shape) @ x",
        "dot inner vdot vecdot tensordot einsum outer kron": "the product with @, as in A @ x",
        "trace diag diagonal": "X[range(n), range(n)] for the diagonal, and .sum() for its sum",
        "transpose swapaxes moveaxis": "x.T",
        "reshape ravel squeeze expand_dims": "x.reshape(shape), which is in C order",
        "take roll repeat tile": "x[indices]",
        "absolute fabs": "mk.l1(x) for the sum of magnitudes",
        "square power": "mk.half_squares(x) for half the sum of squares",
        "norm": "mk.l2(x), mk.l1(x), mk.linf(x) or mk.nuclear(X)",
        "max amax": "mk.linf(x) for the largest magnitude, or bound x by a variable: x <= t",
        "maximum": "mk.hinge(1 - x) for the sum of max(x, 0)",
        "clip": "the constraints x >= lower and x <= upper",
    }.items()
    for name in names.split()
}
