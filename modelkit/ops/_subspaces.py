"""Operators built from another's subspaces: the row-space projector and LiGME's designed B."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import EPS, NOISE, Array
from ._algebra import product, unscaled
from ._base import Operator
from ._elementary import Identity
from ._matrix import Matrix, named_by_default, operator
from ._storage import dense, per_row


def row_basis(op: Operator) -> Operator:
    """An operator whose columns are an orthonormal basis of op's row space."""
    values, vectors, of_rows = op._spectrum.decomposition
    if not of_rows:
        return Matrix(vectors)
    mixing = vectors / np.sqrt(values)
    return Matrix(op._adjoint(mixing)) if op._storage == "dense" else product(op.T, Matrix(mixing))


class RowSpace(Operator):
    _symmetric = True

    def __init__(self, source: Operator) -> None:
        super().__init__(source._in_shape, source._in_shape, "P")
        self.source, self._parts = source, (source,)
        self._storage = "dense" if source._storage == "dense" else "free"

    @cached_property
    def basis(self) -> Operator | None:
        """None when the row space is everything."""
        return None if self.source._spectrum.least.value > 0 else row_basis(self.source)

    def _apply(self, x: Array) -> Array:
        return x if self.basis is None else self.basis._apply(self.basis._adjoint(x))

    def _definition(self) -> tuple[Any, ...]:
        return ()

    def _row_space_of(self) -> Operator:
        return self.source

    def _eigenvalues(self) -> Array:
        rank = self.shape[1] if self.basis is None else self.basis.shape[1]
        return (np.arange(self.shape[1]) < rank).astype(float)

    @cached_property
    def _column_squares(self) -> Array:
        return np.ones(self.shape[1]) if self.basis is None else self.basis.T._column_squares

    def _entries(self) -> int:
        return self.shape[0] if self.basis is None else super()._entries()

    def _matrix(self) -> Any:
        return self._columns(np.arange(self.shape[1])) if self.basis is not None else super()._matrix()

    def _columns(self, index: Array) -> Any:
        if isinstance(self.basis, Matrix):
            return self.basis.matrix @ self.basis.matrix[index].T
        return super()._columns(index)


def row_space(A: Any) -> Operator:
    """The orthogonal projector P = A⁺A onto the row space of `A`, kept in factored form."""
    source = unscaled(operator(A))[1]
    if source._symbols():
        raise ValueError(f"row_space needs an operator without parameters inside, but got {source}.")
    if not source._spectrum.affordable and not source._isometry:
        source._spectrum.decomposition  # noqa: B018  (refuses at once, with the limit)
    return RowSpace(source)


class Deflated(Operator):
    """(I − Π) K, where Π projects onto the span of some `images` of K. Any shorter than `noise` is zero."""

    def __init__(self, op: Operator, images: Array, noise: float, name: str) -> None:
        super().__init__(op._out_shape, op._in_shape, name)
        self.op, self._removed = op, images
        if images.shape[1]:
            left, singular, _ = np.linalg.svd(images, full_matrices=False)
            self._removed = left[:, singular > noise]

    def _deflated(self, y: Array) -> Array:
        return y - self._removed @ (self._removed.T @ y)

    def _apply(self, x: Array) -> Array:
        return self._deflated(self.op._apply(x))

    def _adjoint(self, y: Array) -> Array:
        return self.op._adjoint(self._deflated(y))


class Unpenalised(Deflated):
    """B for an envelope whose seed ignores some entries. Its inner variable matches those for free, so
    only the part of B that their columns cannot reach has any effect.
    """

    def __init__(self, op: Operator, ignored: Array) -> None:
        images = dense(op._columns(np.flatnonzero(ignored)))
        lengths = np.linalg.norm(images, axis=0)
        super().__init__(
            op,
            images / np.where(lengths > NOISE * op._typical_gain, lengths, np.inf),
            EPS * max(op.shape),
            op.name,
        )
        self._kept, self._storage = 1.0 - ignored, "dense" if op._storage == "dense" else "free"

    def _apply(self, x: Array) -> Array:
        return super()._apply(per_row(self._kept, x) * x)

    def _adjoint(self, y: Array) -> Array:
        return per_row(self._kept, y) * super()._adjoint(y)

    def _columns(self, index: Array) -> Array:
        return self._deflated(dense(self.op._columns(index)) * self._kept[index])

    def _matrix(self) -> Array:
        return self._columns(np.arange(self.shape[1]))

    def _dominated_by(self) -> tuple[Operator, Operator]:
        return Identity(self.shape[1:]), self.op


class Designed(Deflated):
    """B = (I − Π) A K⁺, where Π projects onto the image under A of K's null space."""

    def __init__(self, data: Operator, inner: Operator) -> None:
        scalar, bare = unscaled(inner)
        null, inverse = bare._inverse() or _decomposed_inverse(bare)
        images = data._apply(null) if null.shape[1] else np.zeros((data.shape[0], 0))
        noise = EPS * max(data.shape) * data._spectrum.estimate**0.5 if images.size else 0.0
        super().__init__(product(data, inverse / scalar), images, noise, "B")
        self._out_shape, self._in_shape = data._out_shape, inner._out_shape
        self.data, self.inner, self._parts = data, inner, (data, inner)

    def _definition(self) -> tuple[Any, ...]:
        return ()

    def _dominated_by(self) -> tuple[Operator, Operator]:
        return self.inner, self.data


def _decomposed_inverse(op: Operator) -> tuple[Array, Operator]:
    values, _, _ = op._spectrum.decomposition
    basis = dense(row_basis(op)._matrix())
    null = np.linalg.qr(basis, mode="complete")[0][:, len(values) :]
    return null, product(Matrix(basis / values), Matrix(basis.T), op.T)


def designed_b(A: Any, K: Any) -> Operator:
    """A matrix B with KᵀBᵀBK ⪯ AᵀA, and as close to it as any.

    `half_squares(A @ x - y) + mu * enhance(seed, B=(theta / mu)**0.5 * designed_b(A, K))(K @ x)`
    is then convex for theta ≤ 1.
    """
    data, inner = operator(A), named_by_default(K, "K")
    if data.shape[1] != inner.shape[1]:
        raise ValueError(f"A has {data.shape[1]} columns but K has {inner.shape[1]}: both must act on x.")
    if data._symbols() or inner._symbols():
        raise ValueError("designed_b needs operators without parameters. Scale its result instead.")
    return Designed(data, inner)
