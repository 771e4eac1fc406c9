"""The linear operator: how it is applied, and how it combines with others."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, singledispatch
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Shape, as_shape
from .._interop import SHAPE_FUNCTIONS, Symbolic, defer_matmul
from .._labels import Labels
from .._scalars import Factor, Scalar, as_scalar, is_scalar
from .._text import Typeset, Unnamed, show_given
from ._about import AboutOperator
from ._traits import OperatorTraits


@dataclass(frozen=True)
class Origin:
    """What users' data came with. `_axes.py` follows it through sums, products and adjoints."""

    named: bool = False
    labels: Labels = ()
    own_shapes: tuple[Shape, Shape] | None = None
    by_columns: bool = False


class Operator(Typeset, Symbolic):
    """A real linear map K on arrays flattened in C order, following SciPy's `LinearOperator` protocol.

    Make one with `mk.operator` or a function in `mk.ops`, and combine them with `.T`, `@`, `+`, scaling,
    `mk.ops.vstack` and `mk.ops.hstack`. For one of your own, subclass this with `apply` and `adjoint`, and
    return what it knows from `__traits__`.

    Parameters
    ----------
    out_shape, in_shape : the shapes of K x and of x.
    name : how it prints.

    Examples
    --------
    >>> class RunningSum(mk.ops.Operator):
    ...     def apply(self, x):
    ...         return np.cumsum(x, axis=0)
    ...     def adjoint(self, y):
    ...         return np.cumsum(y[::-1], axis=0)[::-1]
    >>> RunningSum(3, 3) @ [1, 2, 3]
    array([1., 3., 6.])
    """

    _noun = "operator"
    _advice = "Use @, .T, +, mk.ops.vstack and mk.ops.hstack. Its matrix is K @ np.eye(K.shape[1])."
    _numpy_functions = {**SHAPE_FUNCTIONS, np.transpose: lambda a: a.T}
    dtype = np.dtype(float)
    ndim = 2
    origin = Origin()

    def __init__(self, out_shape: int | Shape, in_shape: int | Shape, name: str = "K") -> None:
        self.out_shape = out_shape if type(out_shape) is tuple else as_shape(out_shape, "out_shape")
        self.in_shape = in_shape if type(in_shape) is tuple else as_shape(in_shape, "in_shape")
        self.shape, self.name = (math.prod(self.out_shape), math.prod(self.in_shape)), name
        defer_matmul()

    def apply(self, x: Array) -> Array:
        """K x for a flat vector, or for each column of a matrix. It leaves `x` alone, and may return it."""
        raise NotImplementedError(f"{type(self).__name__} does not define apply(x).")

    def adjoint(self, y: Array) -> Array:
        """Kᵀ y, as `apply`. An operator that is declared symmetric need not define it."""
        if not self.about.symmetric:
            raise NotImplementedError(f"{type(self).__name__} does not define adjoint(y).")
        return self.apply(y)

    def __traits__(self) -> OperatorTraits:
        """What this operator knows of itself."""
        return OperatorTraits()

    @cached_property
    def about(self) -> AboutOperator:
        """For the library's own use: the traits, with a default for each that is left out."""
        return AboutOperator(self)

    def matvec(self, x: ArrayLike) -> Array:
        """K x, for an array `x` of the input's shape or its flattening."""
        return self @ x

    def rmatvec(self, y: ArrayLike) -> Array:
        """Kᵀ y, for an array `y` of the output's shape or its flattening."""
        return self.T @ y

    matmat, rmatmat = matvec, rmatvec

    @cached_property
    def T(self) -> Operator:
        """The adjoint."""
        return self if self.about.symmetric else transposed(self)

    def __matmul__(self, other: object) -> Any:
        if isinstance(other, Symbolic) and not isinstance(other, Operator):
            return NotImplemented
        return multiplied(self, other)

    def __rmatmul__(self, other: ArrayLike) -> Any:
        return self.T @ other if np.ndim(other) == 1 else converted(other) @ self

    def __mul__(self, factor: Factor) -> Operator:
        return scaled_by(self, as_scalar(factor)) if is_scalar(factor) else NotImplemented

    __rmul__ = __mul__

    def __truediv__(self, divisor: Factor) -> Operator:
        return self * as_scalar(divisor) ** -1 if is_scalar(divisor) else NotImplemented

    def __neg__(self) -> Operator:
        return self * -1.0

    def __add__(self, other: object) -> Operator:
        return summed(self, converted(other))

    __radd__ = __add__

    def __sub__(self, other: object) -> Operator:
        return self + -converted(other)

    def __rsub__(self, other: object) -> Operator:
        return -self + other

    def typeset(self, latex: bool) -> str:
        return show_given(self.name, latex) if self.origin.named else self._notation(latex)

    def _notation(self, latex: bool) -> str:
        return self._unnamed().typeset(latex)

    def _unnamed(self) -> Unnamed:
        return Unnamed(self.name, self)


# The results of these are operators themselves, so the modules that define them register the implementations.


@singledispatch
def converted(data: object) -> Operator:
    raise NotImplementedError


@singledispatch
def transposed(op: object) -> Operator:
    raise NotImplementedError


@singledispatch
def scaled_by(op: object, scalar: Scalar) -> Operator:
    raise NotImplementedError


@singledispatch
def summed(left: object, right: Operator) -> Operator:
    raise NotImplementedError


@singledispatch
def multiplied(op: object, other: object) -> Operator | Array:
    raise NotImplementedError
