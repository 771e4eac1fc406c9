"""Estimation and control of linear systems. Time runs along the columns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

import modelkit as mk

from .problem import (
    Problem,
    above,
    apart,
    huber,
    minimise,
    squares,
)


def tracking(
    objective: Callable[[Any], float], in_cvxpy: Callable[[Any], Any], in_modelkit: Callable[[Any], Any]
) -> Problem:
    """A vehicle in the plane, with a fifth of its 1,000 fixes wild. The arguments are the loss on the fixes."""
    rng, steps, dt, damping = np.random.default_rng(0), 1000, 0.05, 0.05
    A = np.kron([[1, (1 - damping * dt / 2) * dt], [0, 1 - damping * dt]], np.eye(2))
    B = np.kron([[dt**2 / 2], [dt]], np.eye(2))
    states = np.zeros((4, steps + 1))
    for t in range(steps):
        states[:, t + 1] = A @ states[:, t] + B @ rng.standard_normal(2)
    Y = states[:2, :-1] + rng.standard_normal((2, steps)) * np.where(rng.random(steps) < 0.2, 20, 1)
    return Problem(
        f"{steps} steps, 4 states",
        {"X": (4, steps + 1), "W": (2, steps)},
        lambda X, W: squares(W) + objective(Y - X[:2, :-1]),
        lambda X, W: minimise(
            cp.sum_squares(W) + in_cvxpy(Y - X[:2, :-1]), [X[:, 1:] == A @ X[:, :-1] + B @ W]
        ),
        lambda X, W: mk.Model(
            2 * mk.half_squares(W) + in_modelkit(Y - X[:2, :-1]),
            constraints=[X[:, 1:] == A @ X[:, :-1] + B @ W],
        ),
        lambda X, W: apart(X[:, 1:], A @ X[:, :-1] + B @ W),
    )


def kalman() -> Problem:
    """The standard smoother in CVXPY's "Robust Kalman filtering for vehicle tracking"."""
    return tracking(
        lambda V: 0.08 * squares(V), lambda V: 0.08 * cp.sum_squares(V), lambda V: 0.16 * mk.half_squares(V)
    )


def robust_kalman() -> Problem:
    """The robust smoother of the same example: Huber's loss on the length of each error."""
    return tracking(
        lambda V: 4 * huber(np.linalg.norm(V, axis=0), 2.0),
        lambda V: 2 * cp.sum(cp.huber(cp.norm(V, 2, axis=0), 2.0)),
        lambda V: 8 * mk.envelope(mk.l21, 2.0)(V),
    )


def plant() -> tuple[Any, Any, Any]:
    """The dynamics, and a start from which inputs within ±1 can reach zero in 50 steps."""
    rng = np.random.default_rng(0)
    G, B = rng.standard_normal((8, 8)), rng.standard_normal((8, 2))
    A = np.eye(8) + 0.05 * (G - G.T)  # slowly growing oscillations
    start = np.zeros(8)
    for u in np.repeat(rng.choice([-0.7, 0.7], (5, 2)), 10, axis=0):
        start = np.linalg.solve(A, start - B @ u)
    return A, B, start


def control() -> Problem:
    """CVXPY's "Control", vectorised."""
    A, B, start = plant()

    def constraints(X: Any, U: Any) -> list[Any]:
        return [X[:, 1:] == A @ X[:, :-1] + B @ U, U <= 1, U >= -1, X[:, 0] == start, X[:, -1] == 0]

    return Problem(
        "50 steps, 8 states",
        {"X": (8, 51), "U": (2, 50)},
        lambda X, U: squares(X[:, 1:]) + squares(U),
        lambda X, U: minimise(cp.sum_squares(X[:, 1:]) + cp.sum_squares(U), constraints(X, U)),
        lambda X, U: mk.Model(
            2 * mk.half_squares(X[:, 1:]) + 2 * mk.half_squares(U), constraints=constraints(X, U)
        ),
        lambda X, U: max(
            apart(X[:, 1:], A @ X[:, :-1] + B @ U),
            above(np.abs(U), 1),
            apart(X[:, 0], start),
            apart(X[:, -1], 0),
        ),
    )


PROBLEMS = (kalman, robust_kalman, control)
