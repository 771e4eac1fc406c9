"""Operators made of blocks: stacks, and one operator applied along an axis of a matrix."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._arrays import Array, Shape, Stored
from ._algebra import Composite, product, scaled, unscaled
from ._base import Operator
from ._common_basis import common_basis
from ._elementary import Identity
from ._matrix import OperatorLike, operator
from ._storage import concatenate, dense
from ._traits import Along, Diagonalised, OperatorTraits, Picks


class Row(Composite):
    """Blocks side by side, each starting at a given column, with zeros in the gaps."""

    def __init__(self, parts: Sequence[Operator], starts: Sequence[int], width: int) -> None:
        super().__init__(parts[0].out_shape, (width,), "K")
        self._parts = tuple(parts)
        self.places = [slice(start, start + part.shape[1]) for part, start in zip(parts, starts)]

    def __traits__(self) -> OperatorTraits:
        return replace(
            super().__traits__(),
            coisometry=len(self._parts) == 1 and self._parts[0].about.coisometry,
            segments=list(zip(self.places, self._parts)),
            picks=self._picks,
            eigenvalues=self._eigenvalues,
            norm_bound=self._norm_bound,
            matrix=self._matrix,
            entries=self._entries,
            columns=self._columns,
            weighted_gram=self._weighted_gram,
            column_squares=self._column_squares,
            with_parts=self._with_parts,
        )

    def apply(self, x: Array) -> Array:
        result = self._parts[0].apply(x[self.places[0]])
        for part, place in zip(self._parts[1:], self.places[1:]):
            result = result + part.apply(x[place])
        return result

    def adjoint(self, y: Array) -> Array:
        result = np.zeros((self.shape[1], *y.shape[1:]))
        for part, place in zip(self._parts, self.places):
            result[place] = part.adjoint(y)
        return result

    def _definition(self) -> tuple[object, ...]:
        return (self.places,)

    def _with_parts(self, parts: list[Operator]) -> Operator:
        return Row(parts, [place.start for place in self.places], self.shape[1])

    def _picks(self) -> Picks | None:
        picks = self._parts[0].about.picks() if len(self._parts) == 1 else None
        if picks is None:
            return None
        (index, factor), start = picks, self.places[0].start
        if not isinstance(index, slice):
            return index + start, factor
        first, stop, stride = index.indices(self._parts[0].shape[1])
        if stride == 1:
            return slice(first + start, stop + start), factor
        return np.arange(first, stop, stride) + start, factor

    def _eigenvalues(self) -> Array | None:
        known = self._parts[0].about.eigenvalues() if len(self._parts) == 1 else None
        return None if known is None else np.concatenate([known, np.zeros(self.shape[1] - len(known))])

    def _norm_bound(self) -> float:
        return sum(part.about.spectrum.proved_norm**2 for part in self._parts) ** 0.5

    def _entries(self) -> int:
        return sum(part.about.entries() for part in self._parts)

    def _matrix(self) -> Stored:
        blocks, end = [], 0
        for part, place in zip([*self._parts, None], [*self.places, slice(self.shape[1], None)]):
            if place.start > end:
                blocks.append(sp.csr_array((self.shape[0], place.start - end)))
            if part is not None:
                blocks.append(part.about.matrix())
            end = place.stop
        if self.about.storage == "dense" and 2 * self._entries() > self.shape[0] * self.shape[1]:
            blocks = [dense(block) for block in blocks]
        return concatenate(blocks, axis=1)

    def _columns(self, index: Array) -> Array | None:
        if self.about.storage == "sparse":
            return None
        result = np.zeros((self.shape[0], len(index)))
        for part, place in zip(self._parts, self.places):
            inside = np.flatnonzero((index >= place.start) & (index < place.stop))
            if len(inside):
                result[:, inside] = dense(part.about.columns(index[inside] - place.start))
        return result

    def _weighted_gram(self, weights: Array | None) -> Array | None:
        if len(self._parts) > 1:
            return None
        part, place, gram = self._parts[0], self.places[0], np.zeros((self.shape[1],) * 2)
        gram[place, place] = part.about.gram if weights is None else part.about.weighted_gram(weights)
        return gram

    def _column_squares(self) -> Array:
        squares = np.zeros(self.shape[1])
        for part, place in zip(self._parts, self.places):
            squares[place] = part.about.column_squares
        return squares

    def _notation(self, latex: bool) -> str:
        return "[" + ", ".join(part.typeset(latex) for part in self._parts) + "]"


class Column(Composite):
    """Blocks one above another."""

    def __init__(self, parts: Sequence[Operator]) -> None:
        ends = np.cumsum([part.shape[0] for part in parts])
        super().__init__((int(ends[-1]),), parts[0].in_shape, "K")
        self._parts = tuple(parts)
        self.places = [slice(int(end) - part.shape[0], int(end)) for part, end in zip(parts, ends)]

    def __traits__(self) -> OperatorTraits:
        return replace(
            super().__traits__(),
            norm_bound=self._norm_bound,
            diagonalised=None if any(part.about.symbols() for part in self._parts) else self._diagonalised,
            matrix=self._matrix,
            entries=self._entries,
            weighted_gram=self._weighted_gram,
            column_squares=self._column_squares,
            with_parts=self._with_parts,
        )

    def apply(self, x: Array) -> Array:
        return np.concatenate([part.apply(x) for part in self._parts])

    def adjoint(self, y: Array) -> Array:
        result = self._parts[0].adjoint(y[self.places[0]])
        for part, place in zip(self._parts[1:], self.places[1:]):
            result = result + part.adjoint(y[place])
        return result

    def _with_parts(self, parts: list[Operator]) -> Operator:
        return Column(parts)

    def _norm_bound(self) -> float:
        return sum(part.about.spectrum.proved_norm**2 for part in self._parts) ** 0.5

    def _entries(self) -> int:
        return sum(part.about.entries() for part in self._parts)

    def _matrix(self) -> Stored:
        blocks = [part.about.matrix() for part in self._parts]
        if self.about.storage == "dense" and 2 * self._entries() > self.shape[0] * self.shape[1]:
            blocks = [dense(block) for block in blocks]
        return concatenate(blocks, axis=0)

    def _weighted_gram(self, weights: Array | None) -> Array:
        if weights is None:
            return np.sum([part.about.gram for part in self._parts], axis=0)
        return np.sum(
            [part.about.weighted_gram(weights[at]) for part, at in zip(self._parts, self.places)], axis=0
        )

    def _column_squares(self) -> Array:
        return np.sum([part.about.column_squares for part in self._parts], axis=0)

    def _notation(self, latex: bool) -> str:
        return "[" + "; ".join(part.typeset(latex) for part in self._parts) + "]"

    def _diagonalised(self) -> Diagonalised | None:
        basis = common_basis(self._parts)
        if basis is None:
            return None
        own = [
            unscaled(part)[0].number ** 2 if (known := part.about.diagonalised) is None else known.eigenvalues
            for part in self._parts
        ]
        return Diagonalised("cosine" if basis.cosine else "fourier", np.asarray(sum(own)), basis.axes)


def stacked(ops: Sequence[Operator]) -> Operator:
    """A `Column`, or a lone operator itself, with its structure and caches."""
    return ops[0] if len(ops) == 1 else Column(ops)


class AlongAxis(Composite):
    """X ↦ K X (axis 0) or X Kᵀ (axis 1), for a matrix whose other side has `count` entries."""

    def __init__(self, op: Operator, axis: int, count: int) -> None:
        out_shape, in_shape = ((side, count) if axis == 0 else (count, side) for side in op.shape)
        super().__init__(out_shape, in_shape, op.name)
        self.op, self.axis, self.count, self._parts = op, axis, count, (op,)

    def __traits__(self) -> OperatorTraits:
        # The Kronecker product of a dense matrix is far larger than the matrix.
        inner = self.op.about
        sparse = inner.storage != "free" and self._entries() <= 2**22
        return replace(
            super().__traits__(),
            storage="sparse" if sparse else "free",
            along=Along(self.axis, self.count),
            diagonalised=self._diagonalised,
            inverse=self._inverse,
            isometry=inner.isometry,
            coisometry=inner.coisometry,
            symmetric=inner.symmetric,
            row_space_of=self._row_space_of,
            eigenvalues=self._eigenvalues,
            norm_bound=self._norm_bound,
            matrix=self._matrix,
            entries=self._entries,
            column_squares=None if inner.estimates_columns else self._column_squares,
            with_parts=self._with_parts,
        )

    def _along(self, function: Callable[[Array], Array], x: Array, shape: tuple[int, ...]) -> Array:
        moved = np.moveaxis(x.reshape(*shape, -1), self.axis, 0)
        result = function(moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:])
        return np.moveaxis(result, 0, self.axis).reshape(-1, *x.shape[1:])

    def apply(self, x: Array) -> Array:
        return self._along(self.op.apply, x, self.in_shape)

    def adjoint(self, y: Array) -> Array:
        return self._along(self.op.adjoint, y, self.out_shape)

    def _definition(self) -> tuple[object, ...]:
        return (self.axis, self.count)

    def _with_parts(self, parts: list[Operator]) -> Operator:
        return AlongAxis(parts[0], self.axis, self.count)

    def _row_space_of(self) -> Operator | None:
        source = self.op.about.row_space_of()
        return None if source is None else AlongAxis(source, self.axis, self.count)

    def _eigenvalues(self) -> Array | None:
        known = self.op.about.spectrum.eigenvalues
        return None if known is None else np.tile(known, self.count)

    def _norm_bound(self) -> float:
        return self.op.about.spectrum.proved_norm

    def _entries(self) -> int:
        return self.op.about.entries() * self.count

    def _column_squares(self) -> Array:
        return (np.repeat if self.axis == 0 else np.tile)(self.op.about.column_squares, self.count)

    def _matrix(self) -> Stored:
        return self._repeated(self.op.about.matrix())

    def _notation(self, latex: bool) -> str:
        return self.op.typeset(latex)

    def _diagonalised(self) -> Diagonalised | None:
        own = self.op.about.diagonalised
        if own is None or own.eigenvalues.ndim != 1:
            return None
        spread = np.broadcast_to(np.expand_dims(own.eigenvalues, 1 - self.axis), self.in_shape)
        return Diagonalised(own.basis, spread, (self.axis,))

    def _inverse(self) -> tuple[Stored, Operator] | None:
        known = self.op.about.inverse()
        return known and (self._repeated(known[0]), AlongAxis(known[1], self.axis, self.count))

    def _repeated(self, matrix: Stored) -> Stored:
        """Its Kronecker product with the identity, at a fraction of the overhead of SciPy's."""
        own, copies, (height, width) = sp.coo_array(matrix), np.arange(self.count), matrix.shape
        if self.axis == 0:
            places = [index.astype(int)[:, None] * self.count + copies for index in (own.row, own.col)]
        else:
            places = [own.row[:, None] + height * copies, own.col[:, None] + width * copies]
        entries = np.repeat(own.data, self.count), (places[0].ravel(), places[1].ravel())
        return sp.csr_array(entries, shape=(height * self.count, width * self.count))


def _aligned(blocks: Sequence[OperatorLike], side: int, name: str) -> list[Operator]:
    parts = [operator(block) for block in blocks]
    if len({part.shape[side] for part in parts}) != 1:
        raise ValueError(
            f"{name} needs operators with the same number of {('rows', 'columns')[side]}, "
            f"but their shapes are {[part.shape for part in parts]}."
        )
    return parts


def vstack(blocks: Sequence[OperatorLike]) -> Operator:
    """Operators one above another: x ↦ (K₁x, K₂x, …).

    Parameters
    ----------
    blocks : operators or matrices with the same number of columns.

    Examples
    --------
    >>> (mk.ops.vstack([np.eye(2), mk.ops.diff(2)]) @ [1, 4]).tolist()
    [1.0, 4.0, 3.0]
    """
    return Column(_aligned(blocks, 1, "vstack"))


def hstack(blocks: Sequence[OperatorLike]) -> Operator:
    """Operators side by side: (x₁, x₂, …) ↦ K₁x₁ + K₂x₂ + ….

    Parameters
    ----------
    blocks : operators or matrices with the same number of rows.

    Examples
    --------
    >>> (mk.ops.hstack([np.eye(2), np.ones((2, 1))]) @ [1, 2, 10]).tolist()
    [11.0, 12.0]
    """
    parts = _aligned(blocks, 0, "hstack")
    ends = np.cumsum([0] + [part.shape[1] for part in parts]).tolist()
    return Row(parts, ends[:-1], ends[-1])


def acting_on(op: Operator, shape: Shape, what: str) -> tuple[Operator, Shape]:
    """What `op @ z` means for a z of this shape: a map on flat arrays, and the result's shape."""
    if shape == op.in_shape:
        return op, op.out_shape
    if shape == op.shape[1:]:
        return op, op.shape[:1]
    if len(shape) == 2 and shape[0] == op.shape[1]:
        scalar, factors = op.about.factors()
        along = (
            product(*(AlongAxis(factor, 0, shape[1]) for factor in factors)) if factors else Identity(shape)
        )
        return scaled(along, scalar), (op.shape[0], shape[1])
    raise ValueError(
        f"{op} has shape {op.shape}, so it takes an array of shape {op.in_shape}, but {what} has shape "
        f"{shape}. Check for a missing transpose or reshape."
    )
