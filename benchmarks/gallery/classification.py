"""Linear classifiers, with labels of ±1."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

import modelkit as mk

from .problem import (
    Problem,
    l1,
    lengths,
    linear_data,
    minimise,
    size_of,
    squares,
)


def noisy_labels() -> tuple[Any, Any]:
    A, score = linear_data(1000, 20, noise=9)
    return 5 * A, np.sign(score)


def hinge(margins: Any) -> float:
    return float(np.maximum(1 - margins, 0).sum())


def logistic(margins: Any) -> float:
    return float(np.logaddexp(0, -margins).sum())


def svm_l1() -> Problem:
    """CVXPY's "Support vector machine classifier with ℓ1-regularization"."""
    A, y = noisy_labels()
    return Problem(
        size_of(A),
        {"x": 20, "b": ()},
        lambda x, b: hinge(y * (A @ x - b)) + 100 * l1(x),
        lambda x, b: minimise(cp.sum(cp.pos(1 - cp.multiply(y, A @ x - b))) + 100 * cp.norm1(x)),
        lambda x, b: mk.Model(mk.hinge(y * (A @ x - b)) + 100 * mk.l1(x)),
    )


def svm_l2() -> Problem:
    """A textbook form, on the same data."""
    A, y = noisy_labels()
    return Problem(
        size_of(A),
        {"x": 20, "b": ()},
        lambda x, b: hinge(y * (A @ x - b)) + squares(x) / 2,
        lambda x, b: minimise(cp.sum(cp.pos(1 - cp.multiply(y, A @ x - b))) + cp.sum_squares(x) / 2),
        lambda x, b: mk.Model(mk.hinge(y * (A @ x - b)) + mk.half_squares(x)),
    )


def logistic_l1() -> Problem:
    """CVXPY's "Logistic regression with ℓ1 regularization"."""
    A, y = noisy_labels()
    return Problem(
        size_of(A),
        {"x": 20},
        lambda x: logistic(y * (A @ x)) + 50 * l1(x),
        lambda x: minimise(cp.sum(cp.logistic(-cp.multiply(y, A @ x))) + 50 * cp.norm1(x)),
        lambda x: mk.Model(mk.logistic(y * (A @ x)) + 50 * mk.l1(x)),
    )


def logistic_elastic_net() -> Problem:
    """skglm's "Logistic regression with Elastic net and minimax concave penalties"."""
    A, score = linear_data(25, 100, correlation=0.6)
    y, mu, nu = np.sign(score), 0.0375, 0.0875
    return Problem(
        size_of(A),
        {"x": 100},
        lambda x: logistic(y * (A @ x)) + mu * l1(x) + nu * squares(x) / 2,
        lambda x: minimise(
            cp.sum(cp.logistic(-cp.multiply(y, A @ x))) + mu * cp.norm1(x) + nu * cp.sum_squares(x) / 2
        ),
        lambda x: mk.Model(mk.logistic(y * (A @ x)) + mu * mk.l1(x) + nu * mk.half_squares(x)),
    )


def group_logistic() -> Problem:
    """skglm's "Group Logistic regression in python"."""
    A, score = linear_data(10, 30, correlation=0.6)
    y, groups = np.sign(score), np.arange(30).reshape(-1, 3)
    return Problem(
        size_of(A),
        {"x": 30},
        lambda x: logistic(y * (A @ x)) + 0.1 * lengths(x[groups], 1),
        lambda x: minimise(
            cp.sum(cp.logistic(-cp.multiply(y, A @ x)))
            + 0.1 * cp.mixed_norm(x.reshape(groups.shape, order="C"), 2, 1)
        ),
        lambda x: mk.Model(mk.logistic(y * (A @ x)) + 0.1 * mk.group_l2(groups.tolist())(x)),
    )


PROBLEMS = (svm_l1, svm_l2, logistic_l1, logistic_elastic_net, group_logistic)
