"""Low-rank matrices. CVXPY makes semidefinite programs of these."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

import modelkit as mk

from .problem import (
    Problem,
    l1,
    minimise,
    size_of,
    squares,
)


def nuclear(X: Any) -> float:
    return float(np.linalg.norm(X, "nuc"))


def low_rank(side: int, rank: int) -> Any:
    rng = np.random.default_rng(0)
    return rng.standard_normal((side, rank)) @ rng.standard_normal((rank, side))


def matrix_completion() -> Problem:
    """PyProximal's "Low-Rank completion via SVD", with 40% of the entries known, cut from 512 × 512."""
    rng = np.random.default_rng(1)
    known = rng.random((100, 100)) < 0.4
    y = (low_rank(100, 5) + 0.1 * rng.standard_normal(known.shape))[known]
    return Problem(
        size_of(known),
        {"X": known.shape},
        lambda X: squares(X[known] - y) / 2 + 0.8 * nuclear(X),
        lambda X: minimise(cp.sum_squares(X[known] - y) / 2 + 0.8 * cp.normNuc(X)),
        lambda X: mk.Model(mk.half_squares(mk.ops.mask(known) @ X - y) + 0.8 * mk.nuclear(X)),
        semidefinite=True,
    )


def robust_pca() -> Problem:
    """Principal component pursuit: a textbook form."""
    rng, mu = np.random.default_rng(1), 50**-0.5
    Y = low_rank(50, 3) + 10 * rng.standard_normal((50, 50)) * (rng.random((50, 50)) < 0.05)
    return Problem(
        size_of(Y),
        {"L": Y.shape},
        lambda L: nuclear(L) + mu * l1(Y - L),
        lambda L: minimise(cp.normNuc(L) + mu * cp.sum(cp.abs(Y - L))),
        lambda L: mk.Model(mk.nuclear(L) + mu * mk.l1(Y - L)),
        semidefinite=True,
    )


def hankel() -> Problem:
    """PyProximal's "Hankel matrix estimation", with the nuclear norm in place of the rank."""
    rng, t = np.random.default_rng(0), np.linspace(-1, 1, 200)
    signal = sum(np.exp(d * t) * np.cos(40 * np.pi * f * (t - t0)) for d, f, t0 in rng.uniform(-1, 1, (5, 3)))
    index = np.add.outer(np.arange(51), np.arange(150))
    Y = signal[index] + rng.standard_normal(index.shape)

    def in_cvxpy(x: cp.Variable) -> cp.Problem:
        H = x[index.ravel()].reshape(index.shape, order="C")
        return minimise(cp.sum_squares(H - Y) / 2 + 10 * cp.normNuc(H))

    return Problem(
        size_of(Y),
        {"x": 200},
        lambda x: squares(x[index] - Y) / 2 + 10 * nuclear(x[index]),
        in_cvxpy,
        lambda x: mk.Model(mk.half_squares(x[index] - Y) + 10 * mk.nuclear(x[index])),
        semidefinite=True,
    )


PROBLEMS = (matrix_completion, robust_pca, hankel)
