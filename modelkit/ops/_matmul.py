"""What `operator @ other` means, for another operator or for an array."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, as_array
from .._labels import common_labels, labels_of
from ._algebra import product
from ._axes import own_shapes, side_labels
from ._base import Operator, multiplied
from ._matrix import is_operator_like, operator


@multiplied.register(Operator)
def _multiplied(op: Operator, other: object) -> Operator | Array:
    if is_operator_like(other):
        return product(op, operator(other))
    x = as_array(other, f"the array that {op.typeset(False)} is applied to", copy=False)
    if labels := labels_of(other):
        common_labels(side_labels(op)[1:], labels)
    if x.shape == op.in_shape:
        return np.array(op.apply(x.ravel())).reshape(op.out_shape)
    if x.ndim in (1, 2) and len(x) == op.shape[1]:
        return np.array(op.apply(x))
    out_shape, in_shape = own_shapes(op)
    if x.shape == in_shape:
        return np.array(op.apply(x.ravel())).reshape(out_shape)
    raise ValueError(f"{op} takes an array of shape {op.in_shape}, but got one of shape {x.shape}.")
