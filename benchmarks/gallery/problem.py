"""What a problem is, and the pieces that several families share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

import modelkit as mk


@dataclass
class Problem:
    """The four functions take the variables by name: as arrays, or as CVXPY's or modelkit's variables."""

    size: str
    variables: Mapping[str, int | tuple[int, ...]]
    objective: Callable[..., float]
    in_cvxpy: Callable[..., cp.Problem]
    in_modelkit: Callable[..., mk.Model]
    violation: Callable[..., float] = lambda **point: 0.0
    semidefinite: bool = False

    def cvxpy(self) -> cp.Problem:
        return self.in_cvxpy(
            **{name: cp.Variable(shape, name=name) for name, shape in self.variables.items()}
        )

    def model(self) -> mk.Model:
        return self.in_modelkit(**{name: mk.Variable(shape, name) for name, shape in self.variables.items()})


def minimise(objective: cp.Expression, constraints: Sequence[cp.Constraint] = ()) -> cp.Problem:
    return cp.Problem(cp.Minimize(objective), list(constraints))


def above(left: Any, right: Any) -> float:
    """The most by which left ≤ right fails, relative to the larger side where that is over 1."""
    return float(max(np.max(left - right), 0.0) / max(np.max(np.abs(left)), np.max(np.abs(right)), 1.0))


def apart(left: Any, right: Any) -> float:
    """The same for left = right."""
    return max(above(left, right), above(right, left))


def squares(z: Any) -> float:
    return float(np.sum(z**2))


def l1(z: Any) -> float:
    return float(np.abs(z).sum())


def lengths(z: Any, axis: int) -> float:
    return float(np.linalg.norm(z, axis=axis).sum())


def huber(z: Any, c: float) -> float:
    return float(np.where(np.abs(z) <= c, z**2 / 2, c * np.abs(z) - c**2 / 2).sum())


def pinball(z: Any, q: float) -> float:
    return float(np.maximum(q * z, (q - 1) * z).sum())


def linear_data(
    rows: int, columns: int, *, density: float = 0.2, noise: float = 1.0, correlation: float = 0.0
) -> tuple[Any, Any]:
    """A Gaussian design whose neighbouring columns are correlated, and a response to sparse coefficients."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, columns))
    for j in range(1, columns):
        A[:, j] = correlation * A[:, j - 1] + (1 - correlation**2) ** 0.5 * A[:, j]
    x = rng.standard_normal(columns) * (rng.permutation(columns) < density * columns)
    return A, A @ x + noise * rng.standard_normal(rows)


def size_of(array: Any) -> str:
    return " × ".join(map(str, array.shape))
