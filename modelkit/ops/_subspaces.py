"""Operators built from another's subspaces: the row-space projector and LiGME's designed B."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import EPS, Array
from ._algebra import product, unscaled
from ._base import Operator
from ._matrix import Matrix, named_by_default, operator
from ._storage import dense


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


class Designed(Operator):
    """B = (I − Π) A K⁺, where Π projects onto the image under A of K's null space."""

    def __init__(self, data: Operator, inner: Operator) -> None:
        super().__init__(data._out_shape, inner._out_shape, "B")
        self.data, self.inner, self._parts = data, inner, (data, inner)
        scalar, bare = unscaled(inner)
        null, inverse = bare._inverse() or _decomposed_inverse(bare)
        self._chain = product(data, inverse / scalar)
        self._removed = np.zeros((data.shape[0], 0))
        if null.shape[1]:
            left, singular, _ = np.linalg.svd(data._apply(null), full_matrices=False)
            self._removed = left[:, singular > EPS * max(data.shape) * data._spectrum.estimate**0.5]

    def _deflated(self, y: Array) -> Array:
        return y - self._removed @ (self._removed.T @ y)

    def _apply(self, x: Array) -> Array:
        return self._deflated(self._chain._apply(x))

    def _adjoint(self, y: Array) -> Array:
        return self._chain._adjoint(self._deflated(y))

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
