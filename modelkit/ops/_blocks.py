"""Operators made of blocks: stacks, and one operator applied along an axis of a matrix."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import Array, Shape
from ._algebra import Composite, combined_storage, product, scaled
from ._base import Index, Operator
from ._elementary import Identity
from ._matrix import operator
from ._storage import concatenate, dense


class Row(Composite):
    """Blocks side by side, each starting at a given column, with zeros in the gaps."""

    def __init__(self, parts: Sequence[Operator], starts: Sequence[int], width: int) -> None:
        super().__init__(parts[0]._out_shape, (width,), "K")
        self._parts, self._storage = tuple(parts), combined_storage(parts)
        self.places = [slice(start, start + part.shape[1]) for part, start in zip(parts, starts)]
        self._coisometry = len(parts) == 1 and parts[0]._coisometry

    def _apply(self, x: Array) -> Array:
        result = self._parts[0]._apply(x[self.places[0]])
        for part, place in zip(self._parts[1:], self.places[1:]):
            result = result + part._apply(x[place])
        return result

    def _adjoint(self, y: Array) -> Array:
        result = np.zeros((self.shape[1], *y.shape[1:]))
        for part, place in zip(self._parts, self.places):
            result[place] = part._adjoint(y)
        return result

    def _definition(self) -> tuple[Any, ...]:
        return (self.places,)

    def _with_parts(self, parts: list[Operator]) -> Operator:
        return Row(parts, [place.start for place in self.places], self.shape[1])

    def _picks(self) -> tuple[Index, float | Array] | None:
        picks = self._parts[0]._picks() if len(self._parts) == 1 else None
        if picks is None:
            return None
        index, start = picks[0], self.places[0].start
        return slice(index.start + start, index.stop + start) if isinstance(
            index, slice
        ) else index + start, picks[1]

    def _eigenvalues(self) -> Array | None:
        known = self._parts[0]._eigenvalues() if len(self._parts) == 1 else None
        return None if known is None else np.concatenate([known, np.zeros(self.shape[1] - len(known))])

    def _norm_bound(self) -> float:
        return sum(part._spectrum.proved_norm**2 for part in self._parts) ** 0.5

    def _entries(self) -> int:
        return sum(part._entries() for part in self._parts)

    def _matrix(self) -> Any:
        blocks, end = [], 0
        for part, place in zip([*self._parts, None], [*self.places, slice(self.shape[1], None)]):
            if place.start > end:
                blocks.append(sp.csr_array((self.shape[0], place.start - end)))
            if part is not None:
                blocks.append(part._matrix())
            end = place.stop
        if self._storage == "dense" and 2 * self._entries() > self.shape[0] * self.shape[1]:
            blocks = [dense(block) for block in blocks]
        return concatenate(blocks, axis=1)

    def _columns(self, index: Array) -> Any:
        if self._storage == "sparse":
            return super()._columns(index)
        result = np.zeros((self.shape[0], len(index)))
        for part, place in zip(self._parts, self.places):
            inside = np.flatnonzero((index >= place.start) & (index < place.stop))
            if len(inside):
                result[:, inside] = dense(part._columns(index[inside] - place.start))
        return result

    def _weighted_gram(self, weights: Array | None) -> Array:
        if len(self._parts) > 1:
            return super()._weighted_gram(weights)
        part, place, gram = self._parts[0], self.places[0], np.zeros((self.shape[1],) * 2)
        gram[place, place] = part._gram if weights is None else part._weighted_gram(weights)
        return gram

    @cached_property
    def _column_squares(self) -> Array:
        squares = np.zeros(self.shape[1])
        for part, place in zip(self._parts, self.places):
            squares[place] = part._column_squares
        return squares

    def _show(self, latex: bool) -> str:
        return "[" + ", ".join(part._show(latex) for part in self._parts) + "]"


class Column(Composite):
    """Blocks one above another."""

    def __init__(self, parts: Sequence[Operator]) -> None:
        ends = np.cumsum([part.shape[0] for part in parts])
        super().__init__((int(ends[-1]),), parts[0]._in_shape, "K")
        self._parts, self._storage = tuple(parts), combined_storage(parts)
        self.places = [slice(int(end) - part.shape[0], int(end)) for part, end in zip(parts, ends)]

    def _apply(self, x: Array) -> Array:
        return np.concatenate([part._apply(x) for part in self._parts])

    def _adjoint(self, y: Array) -> Array:
        result = self._parts[0]._adjoint(y[self.places[0]])
        for part, place in zip(self._parts[1:], self.places[1:]):
            result = result + part._adjoint(y[place])
        return result

    def _with_parts(self, parts: list[Operator]) -> Operator:
        return Column(parts)

    def _norm_bound(self) -> float:
        return sum(part._spectrum.proved_norm**2 for part in self._parts) ** 0.5

    def _entries(self) -> int:
        return sum(part._entries() for part in self._parts)

    def _matrix(self) -> Any:
        blocks = [part._matrix() for part in self._parts]
        if self._storage == "dense" and 2 * self._entries() > self.shape[0] * self.shape[1]:
            blocks = [dense(block) for block in blocks]
        return concatenate(blocks, axis=0)

    def _weighted_gram(self, weights: Array | None) -> Array:
        if weights is None:
            return np.sum([part._gram for part in self._parts], axis=0)
        return np.sum(
            [part._weighted_gram(weights[at]) for part, at in zip(self._parts, self.places)], axis=0
        )

    @cached_property
    def _column_squares(self) -> Array:
        return np.sum([part._column_squares for part in self._parts], axis=0)

    def _show(self, latex: bool) -> str:
        return "[" + "; ".join(part._show(latex) for part in self._parts) + "]"


def stacked(ops: Sequence[Operator]) -> Operator:
    """A `Column`, or a lone operator itself, with its structure and caches."""
    return ops[0] if len(ops) == 1 else Column(ops)


class AlongAxis(Composite):
    """X ↦ K X (axis 0) or X Kᵀ (axis 1), for a matrix whose other side has `count` entries."""

    def __init__(self, op: Operator, axis: int, count: int) -> None:
        out_shape, in_shape = ((side, count) if axis == 0 else (count, side) for side in op.shape)
        super().__init__(out_shape, in_shape, op.name)
        self.op, self.axis, self.count, self._parts = op, axis, count, (op,)
        self._isometry, self._coisometry, self._symmetric = op._isometry, op._coisometry, op._symmetric
        # The Kronecker product of a dense matrix is far larger than the matrix.
        self._storage = "sparse" if op._storage != "free" and self._entries() <= 2**22 else "free"

    def _along(self, function: Any, x: Array, shape: tuple[int, ...]) -> Array:
        moved = np.moveaxis(x.reshape(*shape, -1), self.axis, 0)
        result = function(moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:])
        return np.moveaxis(result, 0, self.axis).reshape(-1, *x.shape[1:])

    def _apply(self, x: Array) -> Array:
        return self._along(self.op._apply, x, self._in_shape)

    def _adjoint(self, y: Array) -> Array:
        return self._along(self.op._adjoint, y, self._out_shape)

    def _definition(self) -> tuple[Any, ...]:
        return (self.axis, self.count)

    def _with_parts(self, parts: list[Operator]) -> Operator:
        return AlongAxis(parts[0], self.axis, self.count)

    def _row_space_of(self) -> Operator | None:
        source = self.op._row_space_of()
        return None if source is None else self._with_parts([source])

    def _eigenvalues(self) -> Array | None:
        known = self.op._spectrum.eigenvalues
        return None if known is None else np.tile(known, self.count)

    def _norm_bound(self) -> float:
        return self.op._spectrum.proved_norm

    def _entries(self) -> int:
        return self.op._entries() * self.count

    def _matrix(self) -> Any:
        pair = sp.csr_array(self.op._matrix()), sp.eye_array(self.count)
        return sp.kron(*(pair if self.axis == 0 else pair[::-1]), format="csr")

    def _show(self, latex: bool) -> str:
        return self.op._show(latex)


def _aligned(blocks: Sequence[Any], side: int, name: str) -> list[Operator]:
    parts = [operator(block) for block in blocks]
    if len({part.shape[side] for part in parts}) != 1:
        raise ValueError(
            f"{name} needs operators with the same number of {('rows', 'columns')[side]}, "
            f"but their shapes are {[part.shape for part in parts]}."
        )
    return parts


def vstack(blocks: Sequence[Any]) -> Operator:
    """Operators one above another: x ↦ (K₁x, K₂x, …)."""
    return Column(_aligned(blocks, 1, "vstack"))


def hstack(blocks: Sequence[Any]) -> Operator:
    """Operators side by side: (x₁, x₂, …) ↦ K₁x₁ + K₂x₂ + …."""
    parts = _aligned(blocks, 0, "hstack")
    ends = np.cumsum([0] + [part.shape[1] for part in parts]).tolist()
    return Row(parts, ends[:-1], ends[-1])


def acting_on(op: Operator, shape: Shape, what: str) -> tuple[Operator, Shape]:
    """What `op @ z` means for a z of this shape: a map on flat arrays, and the result's shape."""
    if shape == op._in_shape:
        return op, op._out_shape
    if shape == op.shape[1:]:
        return op, op.shape[:1]
    if len(shape) == 2 and shape[0] == op.shape[1]:
        scalar, factors = op._factors()
        along = (
            product(*(AlongAxis(factor, 0, shape[1]) for factor in factors)) if factors else Identity(shape)
        )
        return scaled(along, scalar), (op.shape[0], shape[1])
    raise ValueError(
        f"{op} has shape {op.shape}, so it takes an array of shape {op._in_shape}, but {what} has shape "
        f"{shape}. Check for a missing transpose or reshape."
    )
