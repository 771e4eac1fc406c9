"""Models that are hard on first-order methods, or on a modelling layer: ill-conditioned, sparse or looped."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import modelkit as mk

from .dynamics import control, plant, robust_kalman
from .images import tv_inpainting
from .problem import (
    Problem,
    above,
    l1,
    linear_data,
    minimise,
    pinball,
    size_of,
    squares,
)
from .programs import portfolio
from .signals import differences, random_walk, trend_filter


def trend_third_order() -> Problem:
    y = np.sin(8 * np.linspace(0, 1, 500)) + 0.2 * np.random.default_rng(0).standard_normal(500)
    return differences(y, 3, 1000.0)


def trend_uneven() -> Problem:
    """Changes of slope on a grid with random spacings."""
    y, w = random_walk(), 1 / np.random.default_rng(1).uniform(0.2, 1.8, 1999)
    return Problem(
        size_of(y),
        {"x": 2000},
        lambda x: squares(x - y) / 2 + 50 * l1(np.diff(w * np.diff(x))),
        lambda x: minimise(cp.sum_squares(x - y) / 2 + 50 * cp.norm1(cp.diff(cp.multiply(w, cp.diff(x))))),
        lambda x: mk.Model(
            mk.half_squares(x - y) + 50 * mk.l1(mk.ops.diff(1999) @ (w * (mk.ops.diff(2000) @ x)))
        ),
    )


def trend_monotone() -> Problem:
    y = random_walk()
    return Problem(
        size_of(y),
        {"x": 2000},
        lambda x: squares(x - y) / 2 + 50 * l1(np.diff(x, 2)),
        lambda x: minimise(cp.sum_squares(x - y) / 2 + 50 * cp.norm1(cp.diff(x, 2)), [x[1:] >= x[:-1]]),
        lambda x: mk.Model(
            mk.half_squares(x - y) + 50 * mk.l1(mk.ops.diff(2000, 2) @ x), constraints=[x[1:] >= x[:-1]]
        ),
        lambda x: above(x[:-1], x[1:]),
    )


def control_loop() -> Problem:
    """The gallery's control problem, with terms and constraints for each step in both languages."""
    (A, B, start), steps = plant(), range(50)

    def constraints(X: Any, U: Any) -> list[Any]:
        rows = [X[:, 0] == start, X[:, -1] == 0]
        for t in steps:
            rows += [X[:, t + 1] == A @ X[:, t] + B @ U[:, t], U[:, t] <= 1, U[:, t] >= -1]
        return rows

    return replace(
        control(),
        in_cvxpy=lambda X, U: minimise(
            sum(cp.sum_squares(X[:, t + 1]) + cp.sum_squares(U[:, t]) for t in steps), constraints(X, U)
        ),
        in_modelkit=lambda X, U: mk.Model(
            sum(2 * mk.half_squares(X[:, t + 1]) + 2 * mk.half_squares(U[:, t]) for t in steps),
            constraints=constraints(X, U),
        ),
    )


def loop(steps: int) -> Problem:
    """Total variation with two scalar terms for each step, in both languages."""
    return Problem(
        f"{steps} steps",
        {"x": steps},
        lambda x: squares(x - np.arange(steps) % 3) / 2 + l1(np.diff(x)),
        lambda x: minimise(
            sum(cp.square(x[t] - t % 3) / 2 for t in range(steps))
            + sum(cp.abs(x[t] - x[t - 1]) for t in range(1, steps))
        ),
        lambda x: mk.Model(
            sum(mk.half_squares(x[t] - t % 3) for t in range(steps))
            + sum(mk.l1(x[t] - x[t - 1]) for t in range(1, steps))
        ),
    )


def quantile_dummies() -> Problem:
    """The dummies are those of one factor with 2,100 levels."""
    rng = np.random.default_rng(0)
    levels = np.r_[np.arange(2100), rng.integers(0, 2100, 7900)]
    A = sp.csr_array((np.ones(10_000), (np.arange(10_000), levels)))
    y = A @ rng.standard_normal(2100) + rng.standard_t(3, 10_000)

    def in_cvxpy(x: cp.Variable) -> cp.Problem:
        r = y - A @ x
        return minimise(cp.sum(0.5 * cp.abs(r) + 0.2 * r))

    return Problem(
        f"{size_of(A)}, sparse",
        {"x": 2100},
        lambda x: pinball(y - A @ x, 0.7),
        in_cvxpy,
        lambda x: mk.Model(mk.pinball(0.7)(y - A @ x)),
    )


def lad_l1() -> Problem:
    A, y = linear_data(60, 2100, density=0.005)
    mu = 0.1 * np.abs(A.T @ np.sign(y)).max()
    return Problem(
        size_of(A),
        {"x": 2100},
        lambda x: l1(A @ x - y) + mu * l1(x),
        lambda x: minimise(cp.norm1(A @ x - y) + mu * cp.norm1(x)),
        lambda x: mk.Model(mk.l1(A @ x - y) + mu * mk.l1(x)),
    )


# name: (the maker, whether the model is piecewise linear-quadratic). Four are in the gallery too.
PROBLEMS: dict[str, tuple[Callable[[], Problem], bool]] = {
    "trend-third-order": (trend_third_order, True),
    "trend-filter": (trend_filter, True),
    "trend-uneven": (trend_uneven, True),
    "trend-monotone": (trend_monotone, True),
    "control-loop": (control_loop, True),
    "loop-30": (partial(loop, 30), True),
    "loop-300": (partial(loop, 300), True),
    "quantile-dummies": (quantile_dummies, True),
    "lad-l1": (lad_l1, True),
    "portfolio": (portfolio, True),
    "tv-inpainting": (tv_inpainting, False),
    "robust-kalman": (robust_kalman, False),
}
