"""Lets `frame @ x` and `linear_operator @ x` reach modelkit.

NumPy and SciPy's sparse arrays step aside for an operand that opts out of array conversion. The `@` of
pandas, of SciPy's LinearOperator and of PyLops has no such hook, so each is wrapped to step aside for
modelkit's expressions, and for nothing else. A library that is not loaded is left alone.
"""

from __future__ import annotations

import functools
import sys
from typing import Any

_CLASSES = [
    ("pandas", "DataFrame"),
    ("pandas", "Series"),
    ("scipy.sparse.linalg", "LinearOperator"),
    ("pylops", "LinearOperator"),
    ("dask.array", "Array"),
]


def defer_matmul() -> None:
    for module, name in _CLASSES:
        owner = getattr(sys.modules.get(module), name, None)
        if owner is not None and not hasattr(owner.__matmul__, "_defers"):
            owner.__matmul__ = _deferring(owner.__matmul__)


def _deferring(original: Any) -> Any:
    @functools.wraps(original)
    def matmul(self: Any, other: Any) -> Any:
        return NotImplemented if hasattr(type(other), "_premultiplied") else original(self, other)

    matmul._defers = True  # type: ignore[attr-defined]
    return matmul
