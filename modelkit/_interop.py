"""How NumPy, SciPy, pandas, PyLops and Dask treat modelkit's expressions and operators."""

from __future__ import annotations

import functools
import inspect
import math
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Function = Callable[..., Any]

# The method for an operand on the left, and for one on the right.
_ARITHMETIC = {
    "add": ("__add__", "__radd__"),
    "subtract": ("__sub__", "__rsub__"),
    "multiply": ("__mul__", "__rmul__"),
    "divide": ("__truediv__", "__rtruediv__"),
    "matmul": ("__matmul__", "__rmatmul__"),
    "less_equal": ("__le__", "__ge__"),
    "greater_equal": ("__ge__", "__le__"),
    "less": ("__lt__", "__gt__"),
    "greater": ("__gt__", "__lt__"),
    "equal": ("__eq__", "__eq__"),
    "negative": ("__neg__",),
}
WRAP_FIRST = "To multiply by another library's matrix, wrap that first: mk.operator(A) @ x."


class NotAnArrayError(TypeError, ValueError):
    """Also a ValueError, which is how libraries such as scikit-learn learn that a list is no array."""


def _size(a: Any, axis: int | None = None) -> int:
    return math.prod(a.shape) if axis is None else a.shape[axis]


SHAPE_FUNCTIONS: Mapping[Function, Function] = {
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: len(a.shape),
    np.size: _size,
    np.iscomplexobj: lambda x: False,
    np.isrealobj: lambda x: True,
}


class _OnTheClassOnly:
    """NumPy looks `__array_ufunc__` up on the class. Masked arrays ask the instance, and step aside for None."""

    def __init__(self, method: Function) -> None:
        self.method = method

    def __get__(self, instance: object, owner: type) -> Function | None:
        return self.method if instance is None else None


class Symbolic:
    """Something with no numbers for NumPy to work on. Left to itself, NumPy would take it for one scalar."""

    __pandas_priority__ = 5000

    _noun: ClassVar[str]
    _advice: ClassVar[str]
    _numpy_functions: ClassVar[Mapping[Function, Function]] = {}
    _numpy_spellings: ClassVar[Mapping[str, str]] = {}  # what to write instead, by NumPy's name

    def _is_one_number(self) -> bool:
        return False

    def _numpy_refusal(self, name: str, how: str = "") -> TypeError:
        spelling = self._numpy_spellings.get(name)
        advice = f"Write {spelling}." if spelling else self._advice
        return TypeError(f"np.{name} does not take the {self._noun} {self}{how}. {advice}")

    def __array_function__(
        self, function: Function, types: Iterable[type], args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> Any:
        own = self._numpy_functions.get(function)
        if own is None:
            raise self._numpy_refusal(function.__name__)
        try:
            inspect.signature(own).bind(*args, **kwargs)
        except TypeError:
            raise self._numpy_refusal(function.__name__, " with these arguments") from None
        result = own(*args, **kwargs)
        if result is NotImplemented:
            raise self._numpy_refusal(function.__name__, " with these arguments")
        return result

    @_OnTheClassOnly
    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        """`array + self` and the like arrive here."""
        name = ufunc.__name__
        if kwargs:
            raise self._numpy_refusal(name, " in place or with keywords")
        if method == "__call__":
            for side, (operand, operation) in enumerate(zip(inputs, _ARITHMETIC.get(name, ()))):
                if isinstance(operand, Symbolic) and hasattr(operand, operation):
                    result = getattr(operand, operation)(*inputs[:side], *inputs[side + 1 :])
                    if result is not NotImplemented:
                        return result
        raise self._numpy_refusal(name)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        # A true scalar is right as an entry, as in np.sum([term, term]). With dtype=object a container
        # is asked for. SciPy's sparse `@` steps aside only for what converts to one opaque object.
        caller = sys._getframe(1).f_globals.get("__name__", "")  # noqa: SLF001
        as_object = dtype is not None and np.dtype(dtype) == object
        if not (
            as_object or (dtype is None and (self._is_one_number() or caller.startswith("scipy.sparse._")))
        ):
            raise NotAnArrayError(
                f"the {self._noun} {self} cannot become a NumPy array. {self._advice} {WRAP_FIRST}"
            )
        holder = np.empty((), dtype=object)
        holder.fill(self)
        return holder


_CLASSES = [
    ("pandas", "DataFrame"),
    ("pandas", "Series"),
    ("scipy.sparse.linalg", "LinearOperator"),
    ("pylops", "LinearOperator"),
    ("dask.array", "Array"),
]


def defer_matmul() -> None:
    """Lets `frame @ x` and `linear_operator @ x` reach modelkit.

    The `@` of these classes has no hook for stepping aside, so each is wrapped to do that for modelkit's
    objects, and for nothing else. A library that is not loaded is left alone.
    """
    for module, name in _CLASSES:
        owner = getattr(sys.modules.get(module), name, None)
        if owner is not None and not hasattr(owner.__matmul__, "_defers"):
            owner.__matmul__ = _deferring(owner.__matmul__)


def _deferring(original: Function) -> Function:
    @functools.wraps(original)
    def matmul(self: object, other: object) -> object:
        return NotImplemented if isinstance(other, Symbolic) else original(self, other)

    setattr(matmul, "_defers", True)  # noqa: B010
    return matmul
