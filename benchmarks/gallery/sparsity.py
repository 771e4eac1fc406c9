"""The lasso and its relatives."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np
from scipy.optimize import isotonic_regression

import modelkit as mk

from .problem import (
    Problem,
    above,
    apart,
    l1,
    lengths,
    linear_data,
    minimise,
    size_of,
    squares,
)


def lasso() -> Problem:
    """The lasso in skglm's "Sparse recovery with non-convex penalties", at one point of its path."""
    A, y = linear_data(500, 1000, density=0.1, noise=2, correlation=0.5)
    mu = 0.1 * np.abs(A.T @ y).max()
    return Problem(
        size_of(A),
        {"x": 1000},
        lambda x: squares(A @ x - y) / 2 + mu * l1(x),
        lambda x: minimise(cp.sum_squares(A @ x - y) / 2 + mu * cp.norm1(x)),
        lambda x: mk.Model(mk.half_squares(A @ x - y) + mu * mk.l1(x)),
    )


def weighted_lasso() -> Problem:
    """skglm's "Comparison of Lasso and Weighted Lasso"."""
    A, y = linear_data(50, 30, correlation=0.6)
    A[:, :5] *= 0.1
    w = np.linalg.norm(A, axis=0)
    w *= 0.1 * np.abs(A.T @ y / w).max()
    return Problem(
        size_of(A),
        {"x": 30},
        lambda x: squares(A @ x - y) / 2 + l1(w * x),
        lambda x: minimise(cp.sum_squares(A @ x - y) / 2 + w @ cp.abs(x)),
        lambda x: mk.Model(mk.half_squares(A @ x - y) + mk.l1.weighted(w)(x)),
    )


def wide() -> tuple[Any, Any]:
    return linear_data(100, 200, density=0.1, correlation=0.6)


def elastic_net() -> Problem:
    """A textbook form."""
    A, y = wide()
    mu = 0.05 * np.abs(A.T @ y).max()
    return Problem(
        size_of(A),
        {"x": 200},
        lambda x: squares(A @ x - y) / 2 + mu * (l1(x) + squares(x) / 2),
        lambda x: minimise(cp.sum_squares(A @ x - y) / 2 + mu * (cp.norm1(x) + cp.sum_squares(x) / 2)),
        lambda x: mk.Model(mk.half_squares(A @ x - y) + mu * mk.l1(x) + mu * mk.half_squares(x)),
    )


def group_lasso() -> Problem:
    """A textbook form, with groups of 10."""
    A, y = wide()
    groups = np.arange(200).reshape(-1, 10)
    mu = 0.1 * np.linalg.norm((A.T @ y)[groups], axis=1).max()
    return Problem(
        size_of(A),
        {"x": 200},
        lambda x: squares(A @ x - y) / 2 + mu * lengths(x[groups], 1),
        lambda x: minimise(
            cp.sum_squares(A @ x - y) / 2 + mu * cp.mixed_norm(x.reshape(groups.shape, order="C"), 2, 1)
        ),
        lambda x: mk.Model(mk.half_squares(A @ x - y) + mu * mk.group_l2(groups.tolist())(x)),
    )


def sparse_group_lasso() -> Problem:
    """skglm's "Fast Sparse Group Lasso in python"."""
    A, y = linear_data(10, 30, correlation=0.6)
    groups = np.arange(30).reshape(-1, 10)
    return Problem(
        size_of(A),
        {"x": 30},
        lambda x: squares(A @ x - y) / 2 + 5 * lengths(x[groups], 1) + 2.5 * l1(x),
        lambda x: minimise(
            cp.sum_squares(A @ x - y) / 2
            + 5 * cp.mixed_norm(x.reshape(groups.shape, order="C"), 2, 1)
            + 2.5 * cp.norm1(x)
        ),
        lambda x: mk.Model(mk.half_squares(A @ x - y) + 5 * mk.group_l2(groups.tolist())(x) + 2.5 * mk.l1(x)),
    )


def multi_task() -> Problem:
    """skglm's timing of the multi-task lasso, cut from 1000 × 1000 for CVXPY's sake."""
    (A, _), rng = linear_data(150, 150, correlation=0.6), np.random.default_rng(1)
    Y = A @ (rng.standard_normal((150, 10)) * (rng.random((150, 1)) < 0.2)) + rng.standard_normal((150, 10))
    mu = 0.1 * np.linalg.norm(A.T @ Y, axis=1).max()
    return Problem(
        f"{size_of(A)}, 10 tasks",
        {"X": (150, 10)},
        lambda X: squares(A @ X - Y) / 2 + mu * lengths(X, 1),
        lambda X: minimise(cp.sum_squares(A @ X - Y) / 2 + mu * cp.mixed_norm(X, 2, 1)),
        lambda X: mk.Model(mk.half_squares(A @ X - Y) + mu * mk.l21(X.T)),
    )


def square_root_lasso() -> Problem:
    """A textbook form."""
    A, y = wide()
    mu = 0.3 * np.abs(A.T @ y).max() / np.linalg.norm(y)
    return Problem(
        size_of(A),
        {"x": 200},
        lambda x: squares(A @ x - y) ** 0.5 + mu * l1(x),
        lambda x: minimise(cp.norm2(A @ x - y) + mu * cp.norm1(x)),
        lambda x: mk.Model(mk.l2(A @ x - y) + mu * mk.l1(x)),
    )


def fused_lasso() -> Problem:
    """A textbook form."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((100, 500))
    y = A @ np.repeat(rng.standard_normal(25) * (rng.random(25) < 0.3), 20) + rng.standard_normal(100)
    return Problem(
        size_of(A),
        {"x": 500},
        lambda x: squares(A @ x - y) / 2 + 5 * l1(x) + 20 * l1(np.diff(x)),
        lambda x: minimise(cp.sum_squares(A @ x - y) / 2 + 5 * cp.norm1(x) + 20 * cp.tv(x)),
        lambda x: mk.Model(mk.half_squares(A @ x - y) + 5 * mk.l1(x) + 20 * mk.l1(mk.ops.diff(500) @ x)),
    )


class SortedL1(mk.Seed):
    """Σ wᵢ |z|₍ᵢ₎, with the weights and the magnitudes both falling."""

    def __init__(self, weights: Any) -> None:
        self.weights = weights

    def value(self, z: Any) -> float:
        return float(np.sort(np.abs(z))[::-1] @ self.weights)

    def prox(self, z: Any, step: float) -> Any:
        order, sizes = np.argsort(-np.abs(z)), np.empty_like(z)
        sizes[order] = isotonic_regression(np.abs(z[order]) - step * self.weights, increasing=False).x
        return np.sign(z) * np.maximum(sizes, 0)

    def to_cvxpy(self, z: cp.Expression) -> cp.Expression:
        return cp.dotsort(cp.abs(z), self.weights)


def slope() -> Problem:
    """A textbook form. modelkit has no sorted norm, so this one is a user's seed."""
    A, y = linear_data(50, 100, density=0.1, correlation=0.6)
    w = np.abs(A.T @ y).max() * np.linspace(0.15, 0.05, 100)
    return Problem(
        size_of(A),
        {"x": 100},
        lambda x: squares(A @ x - y) / 2 + np.sort(np.abs(x))[::-1] @ w,
        lambda x: minimise(cp.sum_squares(A @ x - y) / 2 + cp.dotsort(cp.abs(x), w)),
        lambda x: mk.Model(mk.half_squares(A @ x - y) + SortedL1(w)(x)),
    )


def dantzig() -> Problem:
    """The Dantzig selector: a textbook form."""
    A, y = wide()
    bound = 0.1 * np.abs(A.T @ y).max()

    def in_modelkit(x: mk.Variable) -> mk.Model:
        score = A.T @ (A @ x - y)
        return mk.Model(mk.l1(x), constraints=[score <= bound, score >= -bound])

    return Problem(
        size_of(A),
        {"x": 200},
        lambda x: l1(x),
        lambda x: minimise(cp.norm1(x), [cp.norm_inf(A.T @ (A @ x - y)) <= bound]),
        in_modelkit,
        lambda x: above(np.abs(A.T @ (A @ x - y)), bound),
    )


def basis_pursuit() -> Problem:
    """PyProximal's "Basis Pursuit"."""
    A, y = linear_data(40, 100, density=0.1, noise=0)
    return Problem(
        size_of(A),
        {"x": 100},
        lambda x: l1(x),
        lambda x: minimise(cp.norm1(x), [A @ x == y]),
        lambda x: mk.Model(mk.l1(x), constraints=[A @ x == y]),
        lambda x: apart(A @ x, y),
    )


def sparse_inequalities() -> Problem:
    """CVXPY's "Computing a sparse solution of a set of linear inequalities"."""
    A, y = linear_data(100, 50, density=1, noise=0)
    y += np.random.default_rng(1).random(100)
    return Problem(
        size_of(A),
        {"x": 50},
        lambda x: l1(x),
        lambda x: minimise(cp.norm1(x), [A @ x <= y]),
        lambda x: mk.Model(mk.l1(x), constraints=[A @ x <= y]),
        lambda x: above(A @ x, y),
    )


PROBLEMS = (
    lasso,
    weighted_lasso,
    elastic_net,
    group_lasso,
    sparse_group_lasso,
    multi_task,
    square_root_lasso,
    fused_lasso,
    slope,
    dantzig,
    basis_pursuit,
    sparse_inequalities,
)
