"""Adjoints, multiples, products and sums, which keep what their parts declare."""

from __future__ import annotations

import math
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from .._arrays import Array
from .._scalars import ONE, Scalar, Symbol, Values
from ._base import Index, Operator
from ._elementary import Identity

if TYPE_CHECKING:
    from ._spectrum import Spectrum


def combined_storage(parts: Any) -> str:
    kinds = {part._storage for part in parts}
    return "free" if "free" in kinds else "dense" if "dense" in kinds else "sparse"


class Composite(Operator):
    """An operator that its parts fix."""

    def _definition(self) -> tuple[Any, ...]:
        return ()


class Adjoint(Composite):
    def __init__(self, op: Operator) -> None:
        super().__init__(op._in_shape, op._out_shape, op.name)
        self.op, self._parts, self._storage = op, (op,), op._storage
        self._isometry, self._coisometry = op._coisometry, op._isometry
        self.__dict__["T"] = op

    def _apply(self, x: Array) -> Array:
        return self.op._adjoint(x)

    def _adjoint(self, y: Array) -> Array:
        return self.op._apply(y)

    def _with_parts(self, parts: list[Operator]) -> Operator:
        return parts[0].T

    def _factors(self) -> tuple[Scalar, tuple[Operator, ...]]:
        scalar, factors = self.op._factors()
        return scalar, tuple(factor.T for factor in reversed(factors))

    def _eigenvalues(self) -> Array | None:
        known = self.op._eigenvalues()
        if known is None:
            return None
        return np.concatenate([np.zeros(self.shape[1]), np.sort(known)])[-self.shape[1] :]

    def _norm_bound(self) -> float:
        return self.op._spectrum.proved_norm

    def _entries(self) -> int:
        return self.op._entries()

    def _matrix(self) -> Any:
        matrix = self.op._matrix().T
        return matrix.tocsr() if sp.issparse(matrix) else matrix

    def _show(self, latex: bool) -> str:
        inner = f"({self.op._show(latex)})" if isinstance(self.op, Product | Scaled) else self.op._show(latex)
        return rf"{{{inner}}}^\top" if latex else f"{inner}ᵀ"


class Scaled(Composite):
    def __init__(self, op: Operator, scalar: Scalar) -> None:
        super().__init__(op._out_shape, op._in_shape, op.name)
        self.op, self.scalar, self._parts = op, scalar, (op,)
        self._storage, self._symmetric = op._storage, op._symmetric
        if scalar.magnitude() == ONE:
            self._isometry, self._coisometry = op._isometry, op._coisometry

    @cached_property
    def factor(self) -> float:
        return self.scalar.evaluate({})

    def _apply(self, x: Array) -> Array:
        return self.factor * self.op._apply(x)

    def _adjoint(self, y: Array) -> Array:
        return self.factor * self.op._adjoint(y)

    def _definition(self) -> tuple[Any, ...]:
        return (self.scalar,)

    def _symbols(self) -> list[Symbol]:
        return self.scalar.symbols() + self.op._symbols()

    def _bind(self, values: Values) -> Operator:
        return (
            scaled(self.op._bind(values), Scalar(self.scalar.evaluate(values))) if self._symbols() else self
        )

    def _factors(self) -> tuple[Scalar, tuple[Operator, ...]]:
        scalar, factors = self.op._factors()
        return scalar * self.scalar, factors

    def _picks(self) -> tuple[Index, float | Array] | None:
        picks = self.op._picks()
        return (picks[0], picks[1] * self.factor) if picks and self.factor else None

    @cached_property
    def _spectrum(self) -> Spectrum:
        from ._spectrum import ScaledSpectrum

        return ScaledSpectrum(self, self.op._spectrum, self.factor**2)

    def _entries(self) -> int:
        return self.op._entries()

    def _matrix(self) -> Any:
        return self.factor * self.op._matrix()

    def _columns(self, index: Array) -> Any:
        return self.factor * self.op._columns(index)

    def _weighted_gram(self, weights: Array | None) -> Array:
        return self.factor**2 * (self.op._gram if weights is None else self.op._weighted_gram(weights))

    @cached_property
    def _column_squares(self) -> Array:
        return self.factor**2 * self.op._column_squares

    def _show(self, latex: bool) -> str:
        return ("-" if self.scalar.number < 0 else "") + self.scalar.show_times(self.op._show(latex), latex)


class Product(Composite):
    def __init__(self, parts: tuple[Operator, ...]) -> None:
        super().__init__(parts[0]._out_shape, parts[-1]._in_shape, "K")
        self._parts, self._storage = parts, combined_storage(parts)
        self._isometry = all(part._isometry for part in parts)
        self._coisometry = all(part._coisometry for part in parts)

    def _apply(self, x: Array) -> Array:
        for part in reversed(self._parts):
            x = part._apply(x)
        return x

    def _adjoint(self, y: Array) -> Array:
        for part in self._parts:
            y = part._adjoint(y)
        return y

    def _with_parts(self, parts: list[Operator]) -> Operator:
        return product(*parts)

    def _factors(self) -> tuple[Scalar, tuple[Operator, ...]]:
        return ONE, self._parts

    def _picks(self) -> tuple[Index, float | Array] | None:
        index, factor = np.arange(self.shape[1]), np.ones(self.shape[1])
        for part in reversed(self._parts):
            picks = part._picks()
            if picks is None:
                return None
            index, factor = index[picks[0]], factor[picks[0]] * picks[1]
        return index, float(factor[0]) if (factor == factor[0]).all() else factor

    def _eigenvalues(self) -> Array | None:
        first, last = self._parts[0], self._parts[-1]
        if first._isometry:
            return product(*self._parts[1:])._eigenvalues()
        known = product(*self._parts[:-1])._eigenvalues() if last._coisometry else None
        return None if known is None else np.concatenate([known, np.zeros(last.shape[1] - last.shape[0])])

    def _norm_bound(self) -> float:
        return math.prod(part._spectrum.proved_norm for part in self._parts)

    def _entries(self) -> int:
        entries = self._parts[0]._entries()
        for part in self._parts[1:]:
            entries = min(entries * math.ceil(part._entries() / part.shape[0]), self.shape[0] * part.shape[1])
        return entries

    def _matrix(self) -> Any:
        # Multiplying out keeps exact zeros, which probing through a fast transform would fill with rounding.
        if self._storage == "free" and max(part._entries() for part in self._parts) > max(
            self._entries(), 2**20
        ):
            return super()._matrix()
        return reduce(lambda left, right: left @ right, (part._matrix() for part in self._parts))

    def _columns(self, index: Array) -> Any:
        if self._storage == "sparse":
            return super()._columns(index)
        picks = self._parts[-1].T._picks() if self._parts[-1]._symmetric else None
        if picks is not None and np.ndim(picks[1]) == 1:
            columns = product(*self._parts[:-1])._columns(index)
            return columns @ sp.diags_array(np.asarray(picks[1])[index])
        return super()._columns(index)

    def _weighted_gram(self, weights: Array | None) -> Array:
        inner, last = product(*self._parts[:-1]), self._parts[-1]
        if inner.shape[1] > 2 * self.shape[1] or last._storage == "free":
            return super()._weighted_gram(weights)
        if isinstance(last, Adjoint) or last._storage == "sparse" or inner._storage == "free":
            gram = inner._gram if weights is None else inner._weighted_gram(weights)
            return last._adjoint(last._adjoint(gram).T)
        return super()._weighted_gram(weights)

    def _show(self, latex: bool) -> str:
        return (r" \, " if latex else " ").join(part._show(latex) for part in self._parts)


class Sum(Composite):
    def __init__(self, parts: tuple[Operator, ...]) -> None:
        super().__init__(parts[0]._out_shape, parts[0]._in_shape, "K")
        self._parts, self._storage = parts, combined_storage(parts)
        self._symmetric = all(part._symmetric for part in parts)

    def _apply(self, x: Array) -> Array:
        return reduce(np.add, (part._apply(x) for part in self._parts))

    def _adjoint(self, y: Array) -> Array:
        return reduce(np.add, (part._adjoint(y) for part in self._parts))

    def _with_parts(self, parts: list[Operator]) -> Operator:
        return Sum(tuple(parts))

    def _norm_bound(self) -> float:
        return sum(part._spectrum.proved_norm for part in self._parts)

    def _entries(self) -> int:
        return min(super()._entries(), sum(part._entries() for part in self._parts))

    def _matrix(self) -> Any:
        return reduce(lambda left, right: left + right, (part._matrix() for part in self._parts))

    def _show(self, latex: bool) -> str:
        return "(" + " + ".join(part._show(latex) for part in self._parts).replace("+ -", "- ") + ")"


def unscaled(op: Operator) -> tuple[Scalar, Operator]:
    return (op.scalar, op.op) if isinstance(op, Scaled) else (ONE, op)


def scaled(op: Operator, scalar: Scalar) -> Operator:
    own, op = unscaled(op)
    scalar = own * scalar
    return op if scalar == ONE else Scaled(op, scalar)


def product(*ops: Operator) -> Operator:
    for left, right in zip(ops, ops[1:]):
        if left.shape[1] != right.shape[0]:
            raise ValueError(
                f"cannot multiply {left} of shape {left.shape} by {right} of shape {right.shape}: "
                "the inner sizes must agree."
            )
    if len(ops) == 1:
        return ops[0]
    scalar: Scalar = ONE
    parts: list[Operator] = []
    for op in ops:
        own, op = unscaled(op)
        scalar = scalar * own
        parts += op._parts if isinstance(op, Product) else [] if isinstance(op, Identity) else [op]
    return scaled(Product(tuple(parts)) if len(parts) > 1 else parts[0] if parts else op, scalar)


def added(left: Operator, right: Operator) -> Operator:
    if left.shape != right.shape:
        raise ValueError(f"cannot add {left} of shape {left.shape} to {right} of shape {right.shape}.")
    (a, first), (b, second) = unscaled(left), unscaled(right)
    if first._same(second):
        return scaled(first, a + b)
    return Sum((*left._parts, right) if isinstance(left, Sum) else (left, right))
