"""What tells one sweep from another, in a form that is the same in every process and release."""

from __future__ import annotations

import hashlib
import inspect
import json
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import is_pandas


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def describe(value: Any, with_code: bool = False) -> Any:
    """A grid value or a function as JSON. A function is its name and, `with_code`, what it does."""
    if isinstance(value, partial):
        value = [value.func, value.args, value.keywords]
    if isinstance(value, Mapping):
        return {str(key): describe(inner, with_code) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item, with_code) for item in value]
    if sp.issparse(value):
        return [list(value.shape), *(describe(part) for part in sp.find(sp.csr_array(value)))]
    if isinstance(value, np.ndarray | np.generic) or is_pandas(value):
        array = np.asarray(value)
        if array.ndim and array.dtype.kind in "biuf":
            return f"array {array.shape} {_digest(array.astype('<f8').tobytes())}"
        return describe(array.tolist())
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if hasattr(value, "__qualname__"):
        return _code(value) if with_code and inspect.isfunction(value) else value.__qualname__
    text = repr(value)
    return type(value).__qualname__ if " at 0x" in text else text


def _code(function: Any) -> list[Any]:
    """Its source, its defaults, and the numbers and strings that it closes over."""
    try:
        source = inspect.getsource(function)
    except OSError:
        source = function.__qualname__
    captured = inspect.getclosurevars(function).nonlocals.values()
    return [
        source,
        describe(function.__defaults__),
        [v for v in captured if isinstance(v, int | float | str)],
    ]


def fingerprint(value: Any) -> str:
    return _digest(json.dumps(describe(value, with_code=True)).encode())
