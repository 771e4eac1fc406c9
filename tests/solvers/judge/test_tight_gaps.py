"""Models on which a gap is easily loose."""

import numpy as np
import scipy.sparse as sp
from helpers import Entropy, unfinished
from scipy.optimize import linprog, nnls

import modelkit as mk
from modelkit import enhance, half_squares, l1, models


def test_the_gap_is_tight_under_constraints():
    rng, x = np.random.default_rng(0), mk.Variable(12, "x")
    A, y = rng.standard_normal((30, 12)), rng.standard_normal(30)
    loss, simplex = half_squares(A @ x - y), [x >= 0, x.sum() == 1]
    for model in (
        mk.Model(loss, simplex),
        mk.Model(half_squares(A[:5] @ x - y[:5]), simplex),
        mk.Model(l1(A @ x - y), simplex),
        mk.Model(y[:12] @ x, [*simplex, A[:3] @ x <= 0.1]),
        mk.Model(loss + 2 * l1(x), [A[:4] @ x <= -0.1, x >= -0.2]),
        mk.Model(half_squares(A[:8] @ x - y[:8]) + enhance(l1, B=A[:8])(x), [x >= 0]),
        mk.Model(loss + Entropy()(x), [x.sum() == 1]),
    ):
        optimum = model.solve("cvxpy").objective
        for fit in (model.solve(), model.solve("cvxpy")):
            assert fit.objective - optimum - 1e-8 <= fit.gap <= 1e-6 * abs(optimum)


def sparse_design(rows, columns):
    rng = np.random.default_rng(0)
    A = sp.random_array((rows, columns), density=2 / columns, random_state=rng) + sp.eye_array(rows, columns)
    return A.tocsr(), A @ rng.standard_normal(columns) + rng.laplace(size=rows)


def test_the_gap_is_tight_on_large_sparse_designs():
    A, y = sparse_design(6000, 2050)
    fit = models.lad(A, y).solve()
    optimum = -linprog(-y, A_eq=A.T, b_eq=np.zeros(2050), bounds=(-1, 1), method="highs-ipm").fun
    assert fit.objective - optimum - 1e-7 <= fit.gap <= 1e-5 * optimum
    (A, y), x = sparse_design(30_000, 10_000), mk.Variable(10_000, "x")
    fit = mk.Model(half_squares(A @ x - y), [x >= 0]).solve()
    assert fit.gap <= 1e-6 * fit.objective


def test_the_gap_of_nonnegative_least_squares_at_any_iterate():
    (A, y), x = sparse_design(90, 40), mk.Variable(40, "x")
    model, optimum = mk.Model(half_squares(A @ x - y), [x >= 0]), nnls(A.toarray(), y)[1] ** 2 / 2
    for steps in (1, 3, 10, 30):
        fit = unfinished(model, "ista", max_iter=steps)
        assert fit.objective - optimum <= fit.gap * (1 + 1e-9)
