"""Smoothing in one dimension."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

import modelkit as mk

from .problem import (
    Problem,
    above,
    l1,
    minimise,
    size_of,
    squares,
)


def random_walk() -> Any:
    return np.cumsum(np.random.default_rng(0).standard_normal(2000))


def differences(y: Any, order: int, mu: float) -> Problem:
    return Problem(
        size_of(y),
        {"x": len(y)},
        lambda x: squares(x - y) / 2 + mu * l1(np.diff(x, order)),
        lambda x: minimise(cp.sum_squares(x - y) / 2 + mu * cp.norm1(cp.diff(x, order))),
        lambda x: mk.Model(mk.half_squares(x - y) + mu * mk.l1(mk.ops.diff(len(y), order) @ x)),
    )


def trend_filter() -> Problem:
    """CVXPY's "ℓ1 trend filtering", with a random walk for the stock index."""
    return differences(random_walk(), 2, 50.0)


def tv_signal() -> Problem:
    """Total variation of a noisy staircase: a textbook form."""
    rng = np.random.default_rng(0)
    return differences(np.repeat(rng.standard_normal(20), 50) + 0.3 * rng.standard_normal(1000), 1, 2.0)


def isotonic() -> Problem:
    """A textbook form."""
    y = np.log1p(np.arange(1000)) + 0.5 * np.random.default_rng(0).standard_normal(1000)
    return Problem(
        size_of(y),
        {"x": 1000},
        lambda x: squares(x - y) / 2,
        lambda x: minimise(cp.sum_squares(x - y) / 2, [cp.diff(x) >= 0]),
        lambda x: mk.Model(mk.half_squares(x - y), constraints=[x[1:] >= x[:-1]]),
        lambda x: above(x[:-1], x[1:]),
    )


PROBLEMS = (trend_filter, tv_signal, isotonic)
