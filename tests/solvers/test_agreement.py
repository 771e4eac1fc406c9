"""Every dedicated method against the reference, with default settings."""

import numpy as np
import pytest
import scipy.sparse as sp
from example_models import OTHERS, REGRESSIONS, X
from helpers import assert_paths_agree, regression, soft, unfinished
from scipy.sparse.linalg import aslinearoperator

import modelkit as mk
from modelkit import half_squares, l1, models


@pytest.mark.parametrize("kind", ["tall", "wide", "rank-deficient"])
@pytest.mark.parametrize("name", REGRESSIONS)
def test_regression_models(name, kind):
    assert_paths_agree(REGRESSIONS[name](*regression(kind, seed=1)))


@pytest.mark.parametrize("wrap", [sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("name", REGRESSIONS)
def test_sparse_and_matrix_free_designs(name, wrap):
    A, y = regression("rank-deficient", seed=2)
    model = REGRESSIONS[name](wrap(A), y)
    assert model.solve().objective == pytest.approx(
        REGRESSIONS[name](A, y).solve("cvxpy").objective, rel=1e-6
    )


@pytest.mark.parametrize("name", OTHERS)
def test_other_models(name):
    assert_paths_agree(OTHERS[name]())


def huber_lasso_cases():
    """Outliers in the response, noise of two sizes, and outliers in sparse columns."""
    rng = np.random.default_rng(3)
    A = rng.standard_normal((100, 10))
    yield (
        A,
        A[:, :3] @ [2, -3, 1]
        + 0.1 * rng.standard_normal(100)
        + (np.arange(100) < 5) * rng.uniform(50, 100, 100),
    )
    A = rng.standard_normal((200, 20))
    yield A, A[:, :3] @ [2, -3, 1] + np.where(np.arange(200) < 30, 5, 0.1) * rng.standard_normal(200)
    A = rng.standard_normal((100, 10)) * (rng.random((100, 10)) < 0.3)
    A[:4, [1, 6]] += 30
    yield A, A[:, :3] @ [2, -3, 1] + 0.05 * rng.standard_normal(100)


@pytest.mark.parametrize("A, y", list(huber_lasso_cases()))
def test_the_huber_lasso_by_every_method_and_step_rule(A, y):
    model = models.huber_lasso(A, y, 1.0, 1.0)
    assert_paths_agree(model)
    assert model.cross_check(["hista", "fast-hista"], backtracking=True).ok


@pytest.mark.parametrize("name", ["lasso", "pmc", "gmc", "huber lasso", "sorr"])
def test_problems_large_enough_for_working_sets(name):
    rng = np.random.default_rng(4)
    A = rng.standard_normal((40, 260)) * rng.uniform(0.3, 3, 260)
    y = A[:, :8] @ rng.normal(0, 3, 8) + rng.standard_normal(40)
    assert_paths_agree(REGRESSIONS[name](A, y), ["auto"])


def test_isda_is_the_published_iteration():
    A, y = regression("wide")
    model = models.pmc(A, y, 4.0)
    gamma, P, step, x = model.parameters["gamma"], np.linalg.pinv(A) @ A, 0.01, np.zeros(30)
    for _ in range(7):
        x = soft(x - step * A.T @ (A @ x - y) + step * 4 / gamma * P @ (P @ x - soft(P @ x, gamma)), step * 4)
    np.testing.assert_allclose(unfinished(model, "isda", step=step, max_iter=7)["x"], x, atol=1e-12)


@pytest.mark.parametrize(
    "build, parameter",
    [(REGRESSIONS["lasso"], None), (REGRESSIONS["pmc"], "gamma"), (REGRESSIONS["gmc"], None)],
)
def test_a_path_gives_the_fits_of_separate_solves(build, parameter):
    rng = np.random.default_rng(5)
    A = rng.standard_normal((30, 200))
    y = A[:, :5] @ np.arange(1.0, 6) + rng.standard_normal(30)
    fits = build(A, y).path("mu", [500, 60, 30, 8, 20], calibrate=parameter)
    assert [fit.model.parameters["mu"] for fit in fits] == [500, 60, 30, 8, 20]
    for fit in fits:
        assert fit.objective == pytest.approx(fit.model.solve("cvxpy").objective, rel=1e-6)


def test_enhancement_estimates_large_things_with_less_bias():
    rng = np.random.default_rng(6)
    A, truth = rng.standard_normal((60, 10)), np.array([5.0, -4.0] + [0.0] * 8)
    y, signal = (
        A @ truth + 0.1 * rng.standard_normal(60),
        np.repeat([0.0, 6.0], 8) + 0.1 * rng.standard_normal(16),
    )
    Y = np.diag([9.0, 7, 0, 0]) + 0.05 * rng.standard_normal((4, 4))
    s = mk.Variable(16, "x")
    pairs = [
        (models.lasso(A, y, 20), models.pmc(A, y, 20), lambda x: np.abs(x - truth)[:2].sum()),
        (
            mk.Model(half_squares(s - signal) + l1(mk.ops.diff(16) @ s)),
            models.mc_tv(signal, 1),
            lambda x: abs(x[8] - x[7] - 6),
        ),
        (
            mk.Model(half_squares(X - Y) + mk.nuclear(X)),
            models.men(Y, 1),
            lambda x: abs(np.linalg.norm(x, 2) - 9),
        ),
    ]
    for plain, enhanced, bias in pairs:
        errors = [bias(*model.solve().point.values()) for model in (plain, enhanced)]
        assert errors[1] < errors[0] / 3
