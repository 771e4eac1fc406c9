"""Regression with various losses and constraints."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

import modelkit as mk

from .problem import (
    Problem,
    above,
    huber,
    l1,
    linear_data,
    minimise,
    pinball,
    size_of,
    squares,
)


def ridge() -> Problem:
    """CVXPY's "Ridge regression"."""
    A, y = linear_data(50, 20, density=1, noise=5)
    return Problem(
        size_of(A),
        {"x": 20},
        lambda x: squares(A @ x - y) + squares(x),
        lambda x: minimise(cp.sum_squares(A @ x - y) + cp.sum_squares(x)),
        lambda x: mk.Model(2 * mk.half_squares(A @ x - y) + 2 * mk.half_squares(x)),
    )


def bounded_least_squares() -> Problem:
    """The example on CVXPY's front page."""
    rng = np.random.default_rng(0)
    A, y = rng.standard_normal((30, 20)), rng.standard_normal(30)
    return Problem(
        size_of(A),
        {"x": 20},
        lambda x: squares(A @ x - y),
        lambda x: minimise(cp.sum_squares(A @ x - y), [x >= 0, x <= 1]),
        lambda x: mk.Model(2 * mk.half_squares(A @ x - y), constraints=[x >= 0, x <= 1]),
        lambda x: max(above(0, x), above(x, 1)),
    )


def nnls() -> Problem:
    """Nonnegative least squares: a textbook form."""
    A, y = linear_data(200, 50, density=1)
    return Problem(
        size_of(A),
        {"x": 50},
        lambda x: squares(A @ x - y) / 2,
        lambda x: minimise(cp.sum_squares(A @ x - y) / 2, [x >= 0]),
        lambda x: mk.Model(mk.half_squares(A @ x - y), constraints=[x >= 0]),
        lambda x: above(0, x),
    )


def sign_flips() -> tuple[Any, Any]:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((450, 300))
    signs = np.where(rng.random(450) < 0.08, -1, 1)
    return A, signs * (A @ (5 * rng.standard_normal(300))) + rng.standard_normal(450)


def huber_regression() -> Problem:
    """CVXPY's "Huber regression", with 8% of the signs flipped."""
    A, y = sign_flips()
    return Problem(
        size_of(A),
        {"x": 300},
        lambda x: huber(A @ x - y, 1.0),
        lambda x: minimise(cp.sum(cp.huber(A @ x - y, 1.0)) / 2),
        lambda x: mk.Model(mk.huber(1.0)(A @ x - y)),
    )


def lad() -> Problem:
    """Least absolute deviations: a textbook form, on the data of the Huber regression."""
    A, y = sign_flips()
    return Problem(
        size_of(A),
        {"x": 300},
        lambda x: l1(A @ x - y),
        lambda x: minimise(cp.norm1(A @ x - y)),
        lambda x: mk.Model(mk.l1(A @ x - y)),
    )


def quantile() -> Problem:
    """The exact 0.8 quantile regression in skglm's example on smooth quantile regression."""
    A, y = linear_data(1000, 10, density=1, noise=0.1)

    def in_cvxpy(x: cp.Variable) -> cp.Problem:
        r = y - A @ x
        return minimise(cp.sum(0.5 * cp.abs(r) + 0.3 * r) + cp.norm1(x))

    return Problem(
        size_of(A),
        {"x": 10},
        lambda x: pinball(y - A @ x, 0.8) + l1(x),
        in_cvxpy,
        lambda x: mk.Model(mk.pinball(0.8)(y - A @ x) + mk.l1(x)),
    )


def chebyshev() -> Problem:
    """CVXPY's "Chebychev design of an FIR filter", made real by asking for a linear phase."""
    frequencies = np.linspace(0, np.pi, 300)
    A, y = np.cos(np.outer(frequencies, np.arange(20))), 1 / (1 + np.exp(12 * (frequencies - 1)))
    return Problem(
        size_of(A),
        {"x": 20},
        lambda x: np.abs(A @ x - y).max(),
        lambda x: minimise(cp.norm_inf(A @ x - y)),
        lambda x: mk.Model(mk.linf(A @ x - y)),
    )


def censored() -> Problem:
    """CVXPY's "Fitting censored data": 50 responses are seen, and 150 only known to be larger."""
    A, y = linear_data(200, 30, density=1, noise=1.6)
    order = np.argsort(y)
    seen, hidden, response, level = A[order[:50]], A[order[50:]], y[order[:50]], y[order[49:51]].mean()
    return Problem(
        size_of(A),
        {"x": 30},
        lambda x: squares(seen @ x - response),
        lambda x: minimise(cp.sum_squares(seen @ x - response), [hidden @ x >= level]),
        lambda x: mk.Model(2 * mk.half_squares(seen @ x - response), constraints=[hidden @ x >= level]),
        lambda x: above(level, hidden @ x),
    )


def fault_detection() -> Problem:
    """CVXPY's "Fault detection"."""
    rng, variance = np.random.default_rng(0), 0.8
    A = rng.standard_normal((200, 2000))
    y = A @ (rng.random(2000) < 0.01) + variance**0.5 * rng.standard_normal(200)
    tau = 2 * variance * np.log(99)
    return Problem(
        size_of(A),
        {"x": 2000},
        lambda x: squares(A @ x - y) + tau * x.sum(),
        lambda x: minimise(cp.sum_squares(A @ x - y) + tau * cp.sum(x), [x >= 0, x <= 1]),
        lambda x: mk.Model(2 * mk.half_squares(A @ x - y) + tau * x.sum(), constraints=[x >= 0, x <= 1]),
        lambda x: max(above(0, x), above(x, 1)),
    )


PROBLEMS = (
    ridge,
    bounded_least_squares,
    nnls,
    huber_regression,
    lad,
    quantile,
    chebyshev,
    censored,
    fault_detection,
)
