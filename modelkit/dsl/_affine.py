"""Variables, and affine expressions in them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array, Shape, as_array, as_shape, unmasked
from .._interop import WRAP_FIRST, Symbolic
from .._labels import Axis, Labels, common_labels, labels_of, loosened, on_axis
from .._scalars import ONE, Scalar, ScaledArray, Symbol, Values, as_scalar, is_scalar
from .._text import Named, Typeset, Unnamed, show_number
from ..ops import Operator, operator
from ..ops._algebra import added, product, scaled
from ..ops._axes import own_shapes, side_labels
from ..ops._blocks import AlongAxis, acting_on
from ..ops._elementary import Diagonal, Identity, Select
from ..ops._matrix import Matrix, is_operator_like
from ..seeds import Seed
from ._numpy import ON_EXPRESSIONS, SPELLINGS
from ._printing import Text, leaf, listed, named, postfix, prefix, spelled, summed

_unnamed = itertools.count(1)


class Affine(Typeset, Symbolic):
    """Σ Kᵥ v + constant, over variables v. Supports `+ - * / @`, indexing and comparison."""

    _noun = "expression"
    _advice = "Use + - * / @, indexing, .T, .reshape, .sum(), mk.concatenate, or a seed such as mk.l1."
    _numpy_functions, _numpy_spellings = ON_EXPRESSIONS, SPELLINGS

    def __init__(
        self,
        shape: Shape,
        blocks: Mapping[str, tuple[Variable, Operator]],
        offsets: tuple[ScaledArray, ...],
        text: Text,
        labels: Labels = (),
        variable_labels: Mapping[str, Labels] | None = None,
    ) -> None:
        self.shape, self._blocks, self._offsets, self._text = shape, blocks, offsets, text
        self._labels, self._variable_labels = labels, variable_labels or {}
        if any(labels):
            # A variable that appears entry for entry takes the labels, and must have the same ones elsewhere.
            own = {
                name: loosened(labels)
                for name, (variable, op) in blocks.items()
                if variable.shape == shape and all(isinstance(part, Diagonal) for part in op._factors()[1])
            }
            self._variable_labels = common_variable_labels(self._variable_labels, own)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def _show(self, latex: bool) -> str:
        return self._text.show(latex)

    if not TYPE_CHECKING:  # which would take every attribute to exist

        def __getattr__(self, name: str) -> Any:
            message = f"{type(self).__name__!r} object has no attribute {name!r}"
            if not name.startswith("_") and hasattr(np.ndarray, name):
                message += f", since it is not an array. {self._advice} {WRAP_FIRST}"
            raise AttributeError(message, name=name, obj=self)

    def _is_one_number(self) -> bool:
        return not self.shape

    def _labelled(self, labels: Labels) -> Affine:
        """This expression, paired entry by entry with data that has these labels."""
        if not any(labels):
            return self
        shared = common_labels(self._labels, labels)[: self.ndim]
        return Affine(self.shape, self._blocks, self._offsets, self._text, shared, self._variable_labels)

    def _labelled_along(self, axis: int, names: Axis | None) -> Affine:
        fits = names is not None and self.ndim > axis and len(names.names) == self.shape[axis]
        return self._labelled(loosened((*[None] * axis, names))) if fits else self

    def _reshaped(self, shape: Shape, text: Text, labels: Labels = ()) -> Affine:
        return Affine(shape, self._blocks, self._offsets, text, labels, self._variable_labels)

    def _symbols(self) -> list[Symbol]:
        in_blocks = [symbol for _, op in self._blocks.values() for symbol in op._symbols()]
        return in_blocks + [symbol for offset in self._offsets for symbol in offset.scalar.symbols()]

    def _offset(self, values: Values) -> Array | None:
        parts = [offset.scalar.evaluate(values) * offset.array for offset in self._offsets]
        return sum(parts[1:], parts[0]) if parts else None

    def _evaluate(self, point: Mapping[str, Array], values: Values) -> Array:
        parts = [op._bind(values)._apply(point[name].ravel()) for name, (_, op) in self._blocks.items()]
        offset = self._offset(values)
        return sum(parts, np.zeros(self.size) if offset is None else offset).reshape(self.shape)

    def _under(self, seed: Seed) -> Any:
        from ._objective import Objective, Term

        seed = seed._on(self.shape)
        seed._require_shape(self.shape)
        return Objective((Term(ONE, seed, self._labelled(seed._data_labels())),))

    def _mapped(self, op: Operator, shape: Shape, text: Text, labels: Labels = ()) -> Affine:
        blocks = {name: (variable, product(op, own)) for name, (variable, own) in self._blocks.items()}
        scalar, factors = op._factors()
        bare = product(*factors) if factors else Identity((self.size,))
        if self._offsets and bare._symbols():
            raise ValueError(
                f"{op} mixes parameters inside, so it cannot act on a constant. Expand the product."
            )
        offsets = tuple(ScaledArray(part.scalar * scalar, bare._apply(part.array)) for part in self._offsets)
        return Affine(shape, blocks, offsets, text, labels, self._variable_labels)

    def _premultiplied(self, op: Operator) -> Affine:
        out_shape, in_shape = own_shapes(op)
        if self.shape == in_shape and self.shape[:1] != op.shape[1:] and self.ndim > 1:
            flat, shape = op, out_shape
        else:
            flat, shape = acting_on(op, self.shape, self._text.brief())
        rows, columns = side_labels(op)
        labels = (rows, *loosened(self._labels[1:])) if self.shape != in_shape else (rows,)
        return self._labelled_along(0, columns)._mapped(flat, shape, prefix(named(op), self._text), labels)

    def _rearranged(self, arrange: Callable[[Array], Any], text: Text, labels: Labels = ()) -> Affine:
        index = np.asarray(arrange(np.arange(self.size).reshape(self.shape)))
        if index.size == 0:
            raise ValueError(f"{text.show(False)} is empty. Select at least one entry.")
        if index.size == self.size and np.array_equal(index.ravel(), np.arange(self.size)):
            kept = loosened(self._labels) if index.shape == self.shape else ()
            return self._reshaped(index.shape, text, labels or kept)
        return self._mapped(Select(index, self.shape), index.shape, text, labels)

    def _broadcast(self, shape: Shape) -> Affine:
        return (
            self if shape == self.shape else self._rearranged(lambda a: np.broadcast_to(a, shape), self._text)
        )

    def __add__(self, other: Any) -> Any:
        if hasattr(other, "_terms"):
            return NotImplemented
        other = as_affine(other, self)
        shape = _common_shape(self, other)
        left, right = self._broadcast(shape), other._broadcast(shape)
        blocks = dict(left._blocks)
        for name, (variable, op) in right._blocks.items():
            if name in blocks:
                require_same(blocks[name][0], variable)
                op = added(blocks[name][1], op)
            blocks[name] = (variable, op)
        labels = common_labels(self._labels, other._labels)
        variable_labels = common_variable_labels(self._variable_labels, other._variable_labels)
        text = summed(self._text, other._text)
        return Affine(shape, blocks, left._offsets + right._offsets, text, labels, variable_labels)

    def __radd__(self, other: Any) -> Any:
        return as_affine(other, self) + self

    def __sub__(self, other: Any) -> Any:
        return NotImplemented if hasattr(other, "_terms") else self + -as_affine(other, self)

    def __rsub__(self, other: Any) -> Any:
        return as_affine(other, self) + -self

    def __neg__(self) -> Affine:
        return self._scaled(-ONE)

    def __pos__(self) -> Affine:
        return self

    def _scaled(self, scalar: Scalar) -> Affine:
        blocks = {name: (variable, scaled(op, scalar)) for name, (variable, op) in self._blocks.items()}
        offsets = tuple(ScaledArray(part.scalar * scalar, part.array) for part in self._offsets)
        return Affine(
            self.shape, blocks, offsets, self._text.times(scalar), self._labels, self._variable_labels
        )

    def __mul__(self, other: Any) -> Affine:
        _require_constant(other, self)
        if is_scalar(other):
            return self._scaled(as_scalar(other))
        if isinstance(other, ScaledArray):
            return (self * other.array)._scaled(other.scalar)._labelled(other.labels)
        if is_operator_like(other):
            raise TypeError("`*` is entrywise. To apply a matrix or an operator, use `@`.")
        factors = as_affine(other, self)
        shape, labels = _common_shape(self, factors), common_labels(self._labels, factors._labels)
        op = Diagonal(factors._offsets[0].array)
        text = prefix(named(Unnamed("w", op.diagonal)), self._text, " * ", r" \odot \, ")
        return self._broadcast(shape)._mapped(op, shape, text, labels)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Affine:
        _require_constant(other, self)
        if is_scalar(other):
            return self._scaled(as_scalar(other, "a divisor") ** -1)
        divisor = as_array(other, "the divisor", copy=False)
        if not divisor.all():
            raise ValueError(f"{self} is divided by an array that holds a zero.")
        return (self * (1 / divisor))._labelled(labels_of(other, strict=True))

    def __rtruediv__(self, other: Any) -> Affine:
        raise TypeError(f"dividing by {self} is not affine. For a joint scale, use mk.huber_criterion.")

    def __pow__(self, exponent: Any) -> Affine:
        raise TypeError(f"a power of {self} is not affine. For a sum of squares, use mk.half_squares.")

    def __abs__(self) -> Affine:
        raise TypeError(f"abs({self}) is not affine. For a sum of magnitudes, use mk.l1.")

    def __rmatmul__(self, other: Any) -> Affine:
        _require_constant(other, self)
        if is_operator_like(other) or _axes(other) != 1:
            return self._premultiplied(operator(other))
        if isinstance(other, ScaledArray):
            return (self._labelled_along(0, on_axis(other.labels, 0)).__rmatmul__(other.array))._scaled(
                other.scalar
            )
        row = Matrix(as_array(other, f"the vector that multiplies {self._text.brief()}")[None], "cᵀ")
        row._labels = (None, *labels_of(other))
        result, name = self._premultiplied(row), Unnamed("c", row.matrix)
        head = spelled(lambda latex: ("{", name, r"}^\top") if latex else (name, "ᵀ"))
        return result._reshaped(result.shape[1:], prefix(head, self._text), result._labels[1:])

    def __matmul__(self, other: Any) -> Affine:
        _require_constant(other, self)
        if not is_operator_like(other) and _axes(other) == 1:
            return self.T.__rmatmul__(other)
        op = operator(other)
        if self.ndim not in (1, 2) or self.shape[-1] != op.shape[0]:
            raise ValueError(f"cannot multiply {self} of shape {self.shape} by {op} of shape {op.shape}.")
        text = postfix(self._text, lambda latex: (" ", op))
        scalar, factors = op.T._factors()
        if self.ndim == 2 and factors:
            flat = scaled(product(*(AlongAxis(factor, 1, self.shape[0]) for factor in factors)), scalar)
        else:
            flat = op.T if self.ndim == 1 else scaled(Identity(self.shape), scalar)
        rows, columns = side_labels(op)
        labels = loosened((on_axis(self._labels, 0), columns)[-self.ndim :])
        return self._labelled_along(self.ndim - 1, rows)._mapped(
            flat, (*self.shape[:-1], op.shape[1]), text, labels
        )

    def __getitem__(self, key: Any) -> Affine:
        unmasked(key, "the index")
        source = self._labelled(labels_of(key)) if labels_of(key) and np.asarray(key).dtype == bool else self
        return source._rearranged(
            lambda a: a[key], postfix(self._text, lambda latex: (f"[{_show_key(key)}]",))
        )

    @property
    def T(self) -> Affine:
        """The transpose."""
        text = postfix(self._text, lambda latex: (r"^\top" if latex else "ᵀ",))
        labels = tuple(on_axis(self._labels, axis) for axis in reversed(range(self.ndim)))
        return self._rearranged(np.transpose, text, loosened(labels))

    def reshape(self, *shape: Any) -> Affine:
        """The same entries in another shape, in C order."""
        return self._rearranged(lambda a: a.reshape(*shape), self._text)

    def flatten(self) -> Affine:
        """The entries as a vector, in C order."""
        return self.reshape(-1)

    def sum(self) -> Affine:
        """The sum of all entries."""
        text = prefix(leaf(lambda latex: r"\textstyle\sum" if latex else "Σ"), self._text)
        return self._mapped(Matrix(np.ones((1, self.size)), "1ᵀ"), (), text)

    def __le__(self, other: Any) -> Any:
        return self._compared("<=", other)

    def __ge__(self, other: Any) -> Any:
        return self._compared(">=", other)

    def __eq__(self, other: Any) -> Any:
        return NotImplemented if other is None or isinstance(other, str) else self._compared("==", other)

    def __lt__(self, other: Any) -> Any:
        raise TypeError("a strict inequality has no minimiser on its boundary. Use <= or >=.")

    __gt__ = __lt__
    __hash__ = object.__hash__

    def _compared(self, relation: str, other: Any) -> Any:
        from ._constraint import Constraint

        return Constraint.between(self, relation, other)


class Variable(Affine):
    """An unknown array.

    Parameters
    ----------
    shape : an int, a tuple, or `()` for a scalar.
    name : its key in points and fits. It must be unique within a model.
    """

    def __init__(self, shape: int | Shape = (), name: str | None = None) -> None:
        if name is not None and (not isinstance(name, str) or not name):
            raise TypeError(f"a variable's name must be a non-empty string, not {name!r}.")
        self.name = label = name or f"x_{next(_unnamed)}"
        sides = as_shape(shape, f"the shape of {label}")
        super().__init__(sides, {label: (self, Identity(sides))}, (), named(Named(label)))


def as_affine(value: Any, partner: Affine | None = None) -> Affine:
    if isinstance(value, Affine):
        return value
    if is_scalar(value):
        scalar = as_scalar(value, "a constant")
        text = leaf(lambda latex: scalar.magnitude().show_factor(latex))
        offsets = (ScaledArray(scalar, np.ones(1)),) if scalar.number else ()
        return Affine((), {}, offsets, text.times(-ONE) if scalar.number < 0 else text)
    if isinstance(value, ScaledArray):
        return as_affine(value.array)._scaled(value.scalar)._labelled(value.labels)
    array = as_array(
        value, f"the array combined with {partner._text.brief()}" if partner is not None else "the array"
    )
    labels, flat = labels_of(value, strict=True), array.ravel()
    if not array.ndim:
        text = leaf(lambda latex: show_number(float(array), latex))
    elif len(labels) == 1 and isinstance(value.name, str):
        text = named(Named(value.name))
    else:
        text = named(Unnamed("Y" if array.ndim > 1 else "y", flat))
    return Affine(array.shape, {}, (ScaledArray(ONE, flat),), text, labels)


def stacked(parts: list[Affine]) -> Affine:
    """The entries of several expressions, end to end."""
    ends = np.cumsum([0] + [part.size for part in parts])
    result = Affine((int(ends[-1]),), {}, (), leaf(str))
    for part, start in zip(parts, ends):
        place = Select(np.arange(start, start + part.size), result.shape).T
        result = result + part._mapped(place, result.shape, part._text)
    return result._reshaped(result.shape, listed(part._text for part in parts))


def concatenate(expressions: Any) -> Affine:
    """One vector from several expressions or arrays, each flattened."""
    parts = [as_affine(expression) for expression in expressions]
    if not any(part._blocks for part in parts):
        raise ValueError("concatenate needs at least one expression in a variable.")
    return stacked(parts)


def common_variable_labels(left: Mapping[str, Labels], right: Mapping[str, Labels]) -> dict[str, Labels]:
    shared = dict(left)
    for name, labels in right.items():
        try:
            shared[name] = common_labels(shared.get(name, ()), labels)
        except ValueError as error:
            raise ValueError(f"{name} meets labelled data in two orders, so {error}") from None
    return shared


def require_same(first: Variable, second: Variable) -> None:
    if first is not second:
        raise ValueError(f"two different variables are both named {first.name!r}. Give each its own name.")


def _axes(data: Any) -> int:
    return len(data.shape) if hasattr(data, "shape") else as_array(data, "the array", copy=False).ndim


def _require_constant(other: Any, expression: Affine) -> None:
    if isinstance(other, Affine) or hasattr(other, "_terms"):
        raise TypeError(
            f"the product of {expression} and {other} is not affine, since both hold variables. "
            "One factor must be data or a parameter; for a square, use mk.half_squares."
        )


def _common_shape(left: Affine, right: Affine) -> Shape:
    if left.shape and right.shape and left.shape != right.shape:
        hint = "Flatten or reshape one of them." if left.size == right.size else "Check the data's sizes."
        raise ValueError(
            f"{left} has shape {left.shape} but {right} has shape {right.shape}, and only scalars broadcast. {hint}"
        )
    return left.shape or right.shape


def _show_key(key: Any) -> str:
    if isinstance(key, tuple):
        return ", ".join(map(_show_key, key))
    if isinstance(key, slice):
        bounds = (key.start, key.stop) if key.step is None else (key.start, key.stop, key.step)
        return ":".join("" if bound is None else str(bound) for bound in bounds)
    return str(key) if isinstance(key, int | np.integer) else "…"
