"""Linear, quadratic and cone programs from operations research and finance."""

from __future__ import annotations

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import modelkit as mk

from .problem import (
    Problem,
    above,
    apart,
    lengths,
    minimise,
    size_of,
    squares,
)


def linear_program() -> Problem:
    """CVXPY's "Linear program"."""
    rng = np.random.default_rng(0)
    A, slack = rng.standard_normal((15, 10)), rng.standard_normal(15)
    b, c = A @ rng.standard_normal(10) + np.maximum(slack, 0), A.T @ np.minimum(slack, 0)
    return Problem(
        size_of(A),
        {"x": 10},
        lambda x: c @ x,
        lambda x: minimise(c @ x, [A @ x <= b]),
        lambda x: mk.Model(c @ x, constraints=[A @ x <= b]),
        lambda x: above(A @ x, b),
    )


def quadratic_program() -> Problem:
    """CVXPY's "Quadratic program". modelkit has no quadratic form, so it factors P, and is timed for that."""
    rng = np.random.default_rng(0)
    R, G, A = (rng.standard_normal((rows, 10)) for rows in (10, 15, 5))
    P, (q, inside) = R.T @ R, rng.standard_normal((2, 10))
    h, b = G @ inside + rng.random(15), A @ inside
    return Problem(
        "10 unknowns, 20 rows",
        {"x": 10},
        lambda x: x @ P @ x / 2 + q @ x,
        lambda x: minimise(cp.quad_form(x, P) / 2 + q @ x, [G @ x <= h, A @ x == b]),
        lambda x: mk.Model(
            mk.half_squares(np.linalg.cholesky(P).T @ x) + q @ x, constraints=[G @ x <= h, A @ x == b]
        ),
        lambda x: max(above(G @ x, h), apart(A @ x, b)),
    )


def portfolio() -> Problem:
    """The factor model in CVXPY's "Portfolio optimization", long only."""
    rng = np.random.default_rng(0)
    returns, F = np.abs(rng.standard_normal(3000)), rng.standard_normal((50, 3000))
    own = np.sqrt(rng.uniform(0, 0.9, 3000))
    return Problem(
        "3000 assets, 50 factors",
        {"x": 3000},
        lambda x: squares(F @ x) + squares(own * x) - returns @ x,
        lambda x: minimise(
            cp.sum_squares(F @ x) + cp.sum_squares(cp.multiply(own, x)) - returns @ x,
            [cp.sum(x) == 1, x >= 0],
        ),
        lambda x: mk.Model(
            2 * mk.half_squares(F @ x) + 2 * mk.half_squares(own * x) - returns @ x,
            constraints=[x.sum() == 1, x >= 0],
        ),
        lambda x: max(apart(x.sum(), 1), above(0, x)),
    )


def transport() -> Problem:
    """Optimal transport between two clouds of points: a textbook form."""
    rng = np.random.default_rng(0)
    cost = np.sum((rng.random((50, 1, 2)) - rng.random((1, 60, 2))) ** 2, axis=2)
    supply, demand = 50 * rng.dirichlet(np.full(50, 5)), 50 * rng.dirichlet(np.full(60, 5))
    return Problem(
        size_of(cost),
        {"X": cost.shape},
        lambda X: np.sum(cost * X),
        lambda X: minimise(
            cp.sum(cp.multiply(cost, X)), [cp.sum(X, axis=1) == supply, cp.sum(X, axis=0) == demand, X >= 0]
        ),
        lambda X: mk.Model(
            (cost * X).sum(), constraints=[X @ np.ones(60) == supply, np.ones(50) @ X == demand, X >= 0]
        ),
        lambda X: max(apart(X.sum(axis=1), supply), apart(X.sum(axis=0), demand), above(0, X)),
    )


def facility_location() -> Problem:
    """The least total length of links among 50 free points and 20 fixed ones: a textbook form."""
    rng, links = np.random.default_rng(0), np.arange(250)
    tails = links % 50
    heads = (tails + rng.integers(1, 70, 250)) % 70
    incidence = sp.csr_array(
        (np.repeat([1.0, -1.0], 250), (np.r_[links, links], np.r_[tails, heads])), shape=(250, 70)
    )
    A, B = incidence[:, :50], incidence[:, 50:] @ rng.uniform(-1, 1, (20, 2))
    return Problem(
        "50 points, 250 links",
        {"X": (50, 2)},
        lambda X: lengths(A @ X + B, 1),
        lambda X: minimise(cp.sum(cp.norm(A @ X + B, 2, axis=1))),
        lambda X: mk.Model(mk.l21((A @ X + B).T)),
    )


PROBLEMS = (linear_program, quadratic_program, portfolio, transport, facility_location)
