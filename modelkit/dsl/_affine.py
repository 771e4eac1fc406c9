"""Variables, and affine expressions in them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from functools import singledispatch
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np

from .._arrays import Array, Shape, as_array, as_shape, unmasked
from .._interop import WRAP_FIRST, Reduction, Symbolic
from .._labels import Axis, Labels, common_labels, labels_of, loosened, on_axis
from .._scalars import ONE, Scalar, ScaledArray, Symbol, Values, as_scalar, is_scalar
from .._text import Named, Typeset, Unnamed, show_number
from .._types import MatrixLike
from ..ops import Operator, operator
from ..ops._algebra import added, product, scaled
from ..ops._axes import own_shapes, side_labels
from ..ops._base import Origin
from ..ops._blocks import AlongAxis, acting_on
from ..ops._elementary import Diagonal, Identity, Select
from ..ops._matrix import Matrix, is_operator_like
from ._numpy import ON_EXPRESSIONS, SPELLINGS, share_of_all_entries
from ._printing import Text, leaf, listed, named, postfix, prefix, spelled, summed

_unnamed = itertools.count(1)


class Summand(Typeset, Symbolic):
    """The base of objectives. An affine expression steps aside for one."""


class Affine(Typeset, Symbolic):
    """Σ Kᵥ v + constant, over variables v. Supports `+ - * / @`, indexing and comparison.

    Examples
    --------
    >>> x = mk.Variable(2, "x")
    >>> (np.ones((3, 2)) @ x - 1).shape
    (3,)
    >>> print(np.sum([x, mk.Variable(2, "z")], axis=0))
    x + z
    """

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
        self.shape, self.blocks, self.offsets, self.text = shape, blocks, offsets, text
        self.labels, self.variable_labels = labels, variable_labels or {}
        if any(labels):
            # A variable that appears entry for entry takes the labels, and must have the same ones elsewhere.
            own = {
                name: loosened(labels)
                for name, (variable, op) in blocks.items()
                if variable.shape == shape
                and all(isinstance(part, Diagonal) for part in op.about.factors()[1])
            }
            self.variable_labels = common_variable_labels(self.variable_labels, own)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def typeset(self, latex: bool) -> str:
        return self.text.show(latex)

    if not TYPE_CHECKING:  # which would take every attribute to exist

        def __getattr__(self, name: str) -> NoReturn:
            message = f"{type(self).__name__!r} object has no attribute {name!r}"
            if not name.startswith("_") and hasattr(np.ndarray, name):
                message += f", since it is not an array. {self._advice} {WRAP_FIRST}"
            raise AttributeError(message, name=name, obj=self)

    def _is_one_number(self) -> bool:
        return not self.shape

    def _as_item_of(self, reduction: Reduction) -> Array | None:
        if reduction.arguments["axis"] is None:
            return share_of_all_entries(self, reduction)
        return super()._as_item_of(reduction)

    def labelled(self, labels: Labels) -> Affine:
        """This expression, paired entry by entry with data that has these labels."""
        if not any(labels):
            return self
        shared = common_labels(self.labels, labels)[: self.ndim]
        return Affine(self.shape, self.blocks, self.offsets, self.text, shared, self.variable_labels)

    def labelled_along(self, axis: int, names: Axis | None) -> Affine:
        fits = names is not None and self.ndim > axis and len(names.names) == self.shape[axis]
        return self.labelled(loosened((*[None] * axis, names))) if fits else self

    def reshaped(self, shape: Shape, text: Text, labels: Labels = ()) -> Affine:
        return Affine(shape, self.blocks, self.offsets, text, labels, self.variable_labels)

    def symbols(self) -> list[Symbol]:
        in_blocks = [symbol for _, op in self.blocks.values() for symbol in op.about.symbols()]
        return in_blocks + [symbol for offset in self.offsets for symbol in offset.scalar.symbols()]

    def offset(self, values: Values) -> Array | None:
        parts = [offset.scalar.evaluate(values) * offset.array for offset in self.offsets]
        return sum(parts[1:], parts[0]) if parts else None

    def evaluate(self, point: Mapping[str, Array], values: Values) -> Array:
        parts = [op.about.bind(values).apply(point[name].ravel()) for name, (_, op) in self.blocks.items()]
        offset = self.offset(values)
        return sum(parts, np.zeros(self.size) if offset is None else offset).reshape(self.shape)

    def mapped(self, op: Operator, shape: Shape, text: Text, labels: Labels = ()) -> Affine:
        blocks = {name: (variable, product(op, own)) for name, (variable, own) in self.blocks.items()}
        scalar, factors = op.about.factors()
        bare = product(*factors) if factors else Identity((self.size,))
        if self.offsets and bare.about.symbols():
            raise ValueError(
                f"{op} mixes parameters inside, so it cannot act on a constant. Expand the product."
            )
        offsets = tuple(ScaledArray(part.scalar * scalar, bare.apply(part.array)) for part in self.offsets)
        return Affine(shape, blocks, offsets, text, labels, self.variable_labels)

    def premultiplied(self, op: Operator) -> Affine:
        out_shape, in_shape = own_shapes(op)
        if self.shape == in_shape and self.shape[:1] != op.shape[1:] and self.ndim > 1:
            flat, shape = op, out_shape
        else:
            flat, shape = acting_on(op, self.shape, self.text.brief())
        rows, columns = side_labels(op)
        labels = (rows, *loosened(self.labels[1:])) if self.shape != in_shape else (rows,)
        return self.labelled_along(0, columns).mapped(flat, shape, prefix(named(op), self.text), labels)

    def rearranged(self, arrange: Callable[[Array], Array], text: Text, labels: Labels = ()) -> Affine:
        index = np.asarray(arrange(np.arange(self.size).reshape(self.shape)))
        if index.size == 0:
            raise ValueError(f"{text.show(False)} is empty. Select at least one entry.")
        if index.size == self.size and np.array_equal(index.ravel(), np.arange(self.size)):
            kept = loosened(self.labels) if index.shape == self.shape else ()
            return self.reshaped(index.shape, text, labels or kept)
        return self.mapped(Select(index, self.shape), index.shape, text, labels)

    def broadcast(self, shape: Shape) -> Affine:
        return (
            self if shape == self.shape else self.rearranged(lambda a: np.broadcast_to(a, shape), self.text)
        )

    def __add__(self, other: Operand) -> Affine:
        if isinstance(other, Summand):
            return NotImplemented
        other = as_affine(other, self)
        shape = _common_shape(self, other)
        left, right = self.broadcast(shape), other.broadcast(shape)
        blocks = dict(left.blocks)
        for name, (variable, op) in right.blocks.items():
            if name in blocks:
                require_same(blocks[name][0], variable)
                op = added(blocks[name][1], op)
            blocks[name] = (variable, op)
        labels = common_labels(self.labels, other.labels)
        variable_labels = common_variable_labels(self.variable_labels, other.variable_labels)
        text = summed(self.text, other.text)
        return Affine(shape, blocks, left.offsets + right.offsets, text, labels, variable_labels)

    def __radd__(self, other: Operand) -> Affine:
        return as_affine(other, self) + self

    def __sub__(self, other: Operand) -> Affine:
        return NotImplemented if isinstance(other, Summand) else self + -as_affine(other, self)

    def __rsub__(self, other: Operand) -> Affine:
        return as_affine(other, self) + -self

    def __neg__(self) -> Affine:
        return self.times(-ONE)

    def __pos__(self) -> Affine:
        return self

    def times(self, scalar: Scalar) -> Affine:
        blocks = {name: (variable, scaled(op, scalar)) for name, (variable, op) in self.blocks.items()}
        offsets = tuple(ScaledArray(part.scalar * scalar, part.array) for part in self.offsets)
        return Affine(self.shape, blocks, offsets, self.text.times(scalar), self.labels, self.variable_labels)

    def __mul__(self, other: Operand) -> Affine:
        _require_constant(other, self)
        if is_scalar(other):
            return self.times(as_scalar(other))
        if isinstance(other, ScaledArray):
            return (self * other.array).times(other.scalar).labelled(other.labels)
        if is_operator_like(other):
            raise TypeError("`*` is entrywise. To apply a matrix or an operator, use `@`.")
        factors = as_affine(other, self)
        shape, labels = _common_shape(self, factors), common_labels(self.labels, factors.labels)
        op = Diagonal(factors.offsets[0].array)
        text = prefix(named(Unnamed("w", op.diagonal)), self.text, " * ", r" \odot \, ")
        return self.broadcast(shape).mapped(op, shape, text, labels)

    __rmul__ = __mul__

    def __truediv__(self, other: Operand) -> Affine:
        _require_constant(other, self)
        if is_scalar(other):
            return self.times(as_scalar(other, "a divisor") ** -1)
        divisor = as_array(other, "the divisor", copy=False)
        if not divisor.all():
            raise ValueError(f"{self} is divided by an array that holds a zero.")
        return (self * (1 / divisor)).labelled(labels_of(other, strict=True))

    def __rtruediv__(self, other: Operand) -> Affine:
        raise TypeError(f"dividing by {self} is not affine. For a joint scale, use mk.huber_criterion.")

    def __pow__(self, exponent: object) -> Affine:
        raise TypeError(f"a power of {self} is not affine. For a sum of squares, use mk.half_squares.")

    def __abs__(self) -> Affine:
        raise TypeError(f"abs({self}) is not affine. For a sum of magnitudes, use mk.l1.")

    def __rmatmul__(self, other: Operand) -> Affine:
        _require_constant(other, self)
        if is_operator_like(other) or _axes(other) != 1:
            return self.premultiplied(operator(other))
        if isinstance(other, ScaledArray):
            return (self.labelled_along(0, on_axis(other.labels, 0)).__rmatmul__(other.array)).times(
                other.scalar
            )
        row = Matrix(as_array(other, f"the vector that multiplies {self.text.brief()}")[None], "cᵀ")
        row.origin = Origin(labels=(None, *labels_of(other)))
        result, name = self.premultiplied(row), Unnamed("c", row.matrix)
        head = spelled(lambda latex: ("{", name, r"}^\top") if latex else (name, "ᵀ"))
        return result.reshaped(result.shape[1:], prefix(head, self.text), result.labels[1:])

    def __matmul__(self, other: Operand) -> Affine:
        _require_constant(other, self)
        if not is_operator_like(other) and _axes(other) == 1:
            return self.T.__rmatmul__(other)
        op = operator(other)
        if self.ndim not in (1, 2) or self.shape[-1] != op.shape[0]:
            raise ValueError(f"cannot multiply {self} of shape {self.shape} by {op} of shape {op.shape}.")
        text = postfix(self.text, lambda latex: (" ", op))
        scalar, factors = op.T.about.factors()
        if self.ndim == 2 and factors:
            flat = scaled(product(*(AlongAxis(factor, 1, self.shape[0]) for factor in factors)), scalar)
        else:
            flat = op.T if self.ndim == 1 else scaled(Identity(self.shape), scalar)
        rows, columns = side_labels(op)
        labels = loosened((on_axis(self.labels, 0), columns)[-self.ndim :])
        return self.labelled_along(self.ndim - 1, rows).mapped(
            flat, (*self.shape[:-1], op.shape[1]), text, labels
        )

    def __getitem__(self, key: Any) -> Affine:
        unmasked(key, "the index")
        source = self.labelled(labels_of(key)) if labels_of(key) and np.asarray(key).dtype == bool else self
        return source.rearranged(lambda a: a[key], postfix(self.text, lambda latex: (f"[{_show_key(key)}]",)))

    @property
    def T(self) -> Affine:
        """The transpose."""
        text = postfix(self.text, lambda latex: (r"^\top" if latex else "ᵀ",))
        labels = tuple(on_axis(self.labels, axis) for axis in reversed(range(self.ndim)))
        return self.rearranged(np.transpose, text, loosened(labels))

    def reshape(self, *shape: Any) -> Affine:
        """The same entries in another shape, in C order."""
        return self.rearranged(lambda a: a.reshape(*shape), self.text)

    def flatten(self) -> Affine:
        """The entries as a vector, in C order."""
        return self.reshape(-1)

    def sum(self) -> Affine:
        """The sum of all entries."""
        text = prefix(leaf(lambda latex: r"\textstyle\sum" if latex else "Σ"), self.text)
        return self.mapped(Matrix(np.ones((1, self.size)), "1ᵀ"), (), text)

    def __le__(self, other: Operand) -> Any:
        return compared(self, "<=", other)

    def __ge__(self, other: Operand) -> Any:
        return compared(self, ">=", other)

    def __eq__(self, other: object) -> Any:
        return NotImplemented if other is None or isinstance(other, str) else compared(self, "==", other)

    def __lt__(self, other: object) -> NoReturn:
        raise TypeError("a strict inequality has no minimiser on its boundary. Use <= or >=.")

    __gt__ = __lt__
    __hash__ = object.__hash__


Operand: TypeAlias = "Affine | Summand | Scalar | ScaledArray | MatrixLike"


class Variable(Affine):
    """An unknown array.

    Parameters
    ----------
    shape : an int, a tuple, or `()` for a scalar.
    name : its key in points and fits. It must be unique within a model.

    Examples
    --------
    >>> X = mk.Variable((2, 3), "X")
    >>> X.name, X.T.shape
    ('X', (3, 2))
    """

    def __init__(self, shape: int | Shape = (), name: str | None = None) -> None:
        if name is not None and (not isinstance(name, str) or not name):
            raise TypeError(f"a variable's name must be a non-empty string, not {name!r}.")
        self.name = label = name or f"x_{next(_unnamed)}"
        sides = as_shape(shape, f"the shape of {label}")
        super().__init__(sides, {label: (self, Identity(sides))}, (), named(Named(label)))


@singledispatch
def compared(left: object, relation: str, right: object) -> object:
    """The constraint `left relation right`. Its module registers the implementation."""
    raise NotImplementedError


def as_affine(value: Operand, partner: Affine | None = None) -> Affine:
    if isinstance(value, Affine):
        return value
    if is_scalar(value):
        scalar = as_scalar(value, "a constant")
        text = leaf(lambda latex: scalar.magnitude().show_factor(latex))
        offsets = (ScaledArray(scalar, np.ones(1)),) if scalar.number else ()
        return Affine((), {}, offsets, text.times(-ONE) if scalar.number < 0 else text)
    if isinstance(value, ScaledArray):
        return as_affine(value.array).times(value.scalar).labelled(value.labels)
    array = as_array(
        value, f"the array combined with {partner.text.brief()}" if partner is not None else "the array"
    )
    labels, flat = labels_of(value, strict=True), array.ravel()
    if not array.ndim:
        text = leaf(lambda latex: show_number(float(array), latex))
    elif len(labels) == 1 and isinstance(name := getattr(value, "name", None), str):
        text = named(Named(name))
    else:
        text = named(Unnamed("Y" if array.ndim > 1 else "y", flat))
    return Affine(array.shape, {}, (ScaledArray(ONE, flat),), text, labels)


def stacked(parts: list[Affine]) -> Affine:
    """The entries of several expressions, end to end."""
    ends = np.cumsum([0] + [part.size for part in parts])
    result = Affine((int(ends[-1]),), {}, (), leaf(str))
    for part, start in zip(parts, ends):
        place = Select(np.arange(start, start + part.size), result.shape).T
        result = result + part.mapped(place, result.shape, part.text)
    return result.reshaped(result.shape, listed(part.text for part in parts))


def concatenate(expressions: Iterable[Operand]) -> Affine:
    """One vector from several expressions or arrays, each flattened.

    Parameters
    ----------
    expressions : expressions and arrays, of which at least one holds a variable.

    Examples
    --------
    >>> x = mk.Variable(2, "x")
    >>> mk.concatenate([x, mk.Variable((2, 2), "Z"), [1.0]]).shape
    (7,)
    """
    parts = [as_affine(expression) for expression in expressions]
    if not any(part.blocks for part in parts):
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


def _axes(data: MatrixLike) -> int:
    return len(data.shape) if hasattr(data, "shape") else as_array(data, "the array", copy=False).ndim


def _require_constant(other: Operand, expression: Affine) -> None:
    if isinstance(other, Affine | Summand):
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


def _show_key(key: object) -> str:
    if isinstance(key, tuple):
        return ", ".join(map(_show_key, key))
    if isinstance(key, slice):
        bounds = (key.start, key.stop) if key.step is None else (key.start, key.stop, key.step)
        return ":".join("" if bound is None else str(bound) for bound in bounds)
    return str(key) if isinstance(key, int | np.integer) else "…"
