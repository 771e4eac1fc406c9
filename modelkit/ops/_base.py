"""The linear operator: how it is applied, what it declares, and how it combines with others."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from .._arrays import Array, Shape, as_array, frozen, norm
from .._interop import SHAPE_FUNCTIONS, Symbolic, defer_matmul
from .._labels import Labels, common_labels, labels_of
from .._scalars import ONE, Scalar, Symbol, Values, as_scalar, is_scalar
from .._text import Typeset, Unnamed, show_given
from . import _storage

if TYPE_CHECKING:
    from ._spectrum import Spectrum

Index = slice | Array


class Operator(Typeset, Symbolic):
    """A real linear map, following SciPy's `LinearOperator` protocol.

    It acts on arrays flattened in C order. Make one with `mk.operator` or a function in `mk.ops`, and
    combine them with `.T`, `@`, `+`, scaling, `mk.ops.vstack` and `mk.ops.hstack`.
    """

    _noun = "operator"
    _advice = "Use @, .T, +, mk.ops.vstack and mk.ops.hstack. Its matrix is K @ np.eye(K.shape[1])."
    _numpy_functions = {**SHAPE_FUNCTIONS, np.transpose: lambda a: a.T}

    dtype = np.dtype(float)
    ndim = 2

    # Declared structure. The checker's proofs rest on it, and `check_operator` tests it.
    _isometry = False  # KᵀK = I
    _coisometry = False  # KKᵀ = I
    _symmetric = False
    _storage = "free"  # or "dense" or "sparse", when `_matrix` is cheap
    _parts: tuple[Operator, ...] = ()

    _named = False  # by the user

    # What users' data came with. Read them through `_axes.py`, which follows them through composites.
    _labels: Labels = ()
    _own_shapes: tuple[Shape, Shape] | None = None

    def __init__(self, out_shape: Shape, in_shape: Shape, name: str) -> None:
        self._out_shape, self._in_shape, self.name = out_shape, in_shape, name
        self.shape = (math.prod(out_shape), math.prod(in_shape))
        defer_matmul()

    def _apply(self, x: Array) -> Array:
        """K x for a vector, or for each column of a matrix. The result may alias `x`."""
        raise NotImplementedError

    def _adjoint(self, y: Array) -> Array:
        if not self._symmetric:
            raise NotImplementedError
        return self._apply(y)

    def matvec(self, x: Any) -> Array:
        """K x."""
        return self @ x

    def rmatvec(self, y: Any) -> Array:
        """Kᵀ y."""
        return self.T @ y

    matmat, rmatmat = matvec, rmatvec

    @cached_property
    def T(self) -> Operator:
        """The adjoint."""
        from ._algebra import Adjoint

        return self if self._symmetric else Adjoint(self)

    def __matmul__(self, other: Any) -> Any:
        from ._algebra import product
        from ._axes import own_shapes, side_labels
        from ._matrix import is_operator_like, operator

        if hasattr(other, "_premultiplied"):
            return NotImplemented
        if is_operator_like(other):
            return product(self, operator(other))
        x = as_array(other, f"the array that {self._show(False)} is applied to", copy=False)
        if labels := labels_of(other):
            common_labels(side_labels(self)[1:], labels)
        if x.shape == self._in_shape:
            return np.array(self._apply(x.ravel())).reshape(self._out_shape)
        if x.ndim in (1, 2) and len(x) == self.shape[1]:
            return np.array(self._apply(x))
        out_shape, in_shape = own_shapes(self)
        if x.shape == in_shape:
            return np.array(self._apply(x.ravel())).reshape(out_shape)
        raise ValueError(f"{self} takes an array of shape {self._in_shape}, but got one of shape {x.shape}.")

    def __rmatmul__(self, other: Any) -> Any:
        from ._matrix import operator

        return self.T @ other if np.ndim(other) == 1 else operator(other) @ self

    def __mul__(self, factor: Any) -> Any:
        from ._algebra import scaled

        return scaled(self, as_scalar(factor)) if is_scalar(factor) else NotImplemented

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Any:
        return self * as_scalar(divisor) ** -1 if is_scalar(divisor) else NotImplemented

    def __neg__(self) -> Operator:
        return self * -1.0

    def __add__(self, other: Any) -> Operator:
        from ._algebra import added
        from ._matrix import operator

        return added(self, operator(other))

    __radd__ = __add__

    def __sub__(self, other: Any) -> Operator:
        from ._matrix import operator

        return self + -operator(other)

    def __rsub__(self, other: Any) -> Operator:
        return -self + other

    def _show(self, latex: bool) -> str:
        return show_given(self.name, latex) if self._named else self._unnamed()._show(latex)

    def _unnamed(self) -> Unnamed:
        return Unnamed(self.name, self)

    # Structure

    def _definition(self) -> tuple[Any, ...] | None:
        """With the type and the parts, all that fixes this operator; None if only identity does."""
        return None

    def _same(self, other: Operator) -> bool:
        if self is other:
            return True
        if (
            type(self) is not type(other)
            or self.shape != other.shape
            or len(self._parts) != len(other._parts)
        ):
            return False
        mine, theirs = self._definition(), other._definition()
        if mine is None or theirs is None:
            return False
        return all(map(_storage.equal, mine, theirs)) and all(map(Operator._same, self._parts, other._parts))

    def _factors(self) -> tuple[Scalar, tuple[Operator, ...]]:
        """This operator as a scalar times a product."""
        return ONE, (self,)

    def _row_space_of(self) -> Operator | None:
        """The operator onto whose row space this one projects, if it is such a projector."""
        return None

    def _dominated_by(self) -> tuple[Operator, Operator] | None:
        """(K, A) such that ‖self K x‖ ≤ ‖A x‖ for every x, by construction."""
        return None

    def _picks(self) -> tuple[Index, float | Array] | None:
        """(index, factor) if this operator is x ↦ factor * x[index], with no repeats and no zero factor."""
        return None

    def _eigenvalues(self) -> Array | None:
        """All eigenvalues of KᵀK, where a closed form gives them. Zeros are exact."""
        return None

    def _norm_bound(self) -> float:
        """A proved upper bound on the norm that is cheap to find, or infinity."""
        return 1.0 if self._isometry or self._coisometry else np.inf

    def _shifted_solver(self, shift: float) -> Any:
        """A function that solves (KᵀK + shift·I) x = b quickly, if structure gives one."""
        raise NotImplementedError

    def _has_shifted_solver(self) -> bool:
        return type(self)._shifted_solver is not Operator._shifted_solver

    def _inverse(self) -> tuple[Array, Operator] | None:
        """An orthonormal basis of the null space and the pseudo-inverse, where structure gives them."""
        return (np.zeros((self.shape[1], 0)), self.T) if self._isometry else None

    @cached_property
    def _spectrum(self) -> Spectrum:
        from ._spectrum import Spectrum

        return Spectrum(self)

    # Parameters

    def _walk(self) -> Iterator[Operator]:
        yield self
        for part in self._parts:
            yield from part._walk()

    def _symbols(self) -> list[Symbol]:
        return [symbol for part in self._parts for symbol in part._symbols()]

    def _with_parts(self, parts: list[Operator]) -> Operator:
        raise NotImplementedError

    def _bind(self, values: Values) -> Operator:
        """This operator with numbers for its parameters. Without any it is itself, caches and all."""
        return self._with_parts([part._bind(values) for part in self._parts]) if self._symbols() else self

    def _require_unchanged(self) -> None:
        """Raise if borrowed data has been written to."""

    # Explicit forms

    def _entries(self) -> int:
        """An upper estimate of the entries that `_matrix` stores."""
        return self.shape[0] * self.shape[1]

    def _matrix(self) -> Any:
        """An array or a CSR array. For a matrix-free operator this takes one product per column or row."""
        if self.shape[0] < self.shape[1]:
            return sp.vstack([sp.csr_array(self._adjoint(e).T) for e in _storage.units(*self.shape)], "csr")
        return sp.hstack([sp.csr_array(self._apply(e)) for e in _storage.units(*self.shape[::-1])], "csr")

    def _columns(self, index: Array) -> Any:
        if self._storage == "sparse":
            return self._matrix()[:, index]
        return np.hstack([self._apply(e) for e in _storage.units(*self.shape[::-1], index)])

    def _weighted_gram(self, weights: Array | None) -> Array:
        """Kᵀ diag(weights) K, dense."""
        if self._storage != "free":
            return _storage.dense(_storage.gram(self._matrix(), weights))
        scale = 1.0 if weights is None else weights[:, None]
        gram = np.hstack([self._adjoint(scale * self._apply(e)) for e in _storage.units(*self.shape[::-1])])
        return (gram + gram.T) / 2

    @cached_property
    def _gram(self) -> Array:
        return frozen(self._weighted_gram(None))

    @cached_property
    def _typical_gain(self) -> float:
        """The root mean square of the columns' lengths, roughly: a cheap sense of the operator's units."""
        if self._storage != "free" and self._entries() <= 2**16 or "_column_squares" in self.__dict__:
            return float(self._column_squares.mean()) ** 0.5
        signs = np.random.default_rng(0).standard_normal(self.shape[1])
        return norm(self._apply(signs)) / norm(signs)

    @cached_property
    def _column_squares(self) -> Array:
        """The diagonal of KᵀK. Large matrix-free operators give an estimate from random probes."""
        if self._isometry:
            return np.ones(self.shape[1])
        if "_gram" in self.__dict__ or (self._storage == "free" and self.shape[1] <= 64):
            return np.diag(self._gram)
        if self._storage != "free":
            return _storage.column_squares(self._matrix())
        rng = np.random.default_rng(0)
        squares = np.zeros(self.shape[1])
        for _ in range(16):
            squares += self._adjoint(rng.standard_normal(self.shape[0])) ** 2 / 16
        return squares
