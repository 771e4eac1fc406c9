"""Every dedicated method against the reference, with default settings."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import Berhu, assert_paths_agree, regression, soft, unfinished
from scipy.sparse.linalg import aslinearoperator

import modelkit as mk
from modelkit import half_squares, l1, models


def criterion(A, y, penalty, **options):
    A, y = mk.operator(A), np.ravel(y)
    x = mk.Variable(A.shape[1], "x")
    return mk.Model(mk.huber_criterion(y - A @ x, mk.Variable((), "sigma"), **options) + penalty(x))


REGRESSIONS = {
    "lasso": lambda A, y: models.lasso(A, y, 4.0),
    "pmc": lambda A, y: models.pmc(A, y, 4.0),
    "gmc": lambda A, y: models.gmc(A, y, 6.0),
    "orr": lambda A, y: models.orr(A, y, 1.0),
    "sorr": lambda A, y: models.sorr(A, y, 1.0, 2.0, 0.5),
    "huber": models.huber,
    "weighted huber": lambda A, y: models.huber(A, y, weights=np.arange(len(y)) % 4),
    "huber with l1": lambda A, y: criterion(A, y, lambda x: 3 * l1(x)),
    "huber with a ridge": lambda A, y: criterion(A, y, half_squares),
    "huber lasso": lambda A, y: models.huber_lasso(A, y, 3.0, 1.0),
    "m-estimator": lambda A, y: models.m_estimator(A, y, "huber", 0.5),
    "lad": models.lad,
    "quantile": lambda A, y: models.quantile(A, y, 0.8),
    "lmd": models.lmd,
    "me-hinge": lambda A, y: models.me_hinge(A, np.sign(y), 2.0),
}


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


rng = np.random.default_rng(0)
STEPS, IMAGE = (
    np.repeat([0.0, 3.0, 1.0, 2.0], 4) + 0.3 * rng.standard_normal(16),
    2 * rng.standard_normal((4, 4)),
)
TALL, RESPONSE = regression()
x, X, b = mk.Variable(6, "x"), mk.Variable((4, 4), "X"), mk.Variable((), "b")
SQUARES = half_squares(TALL @ x - RESPONSE)
BLUR = mk.ops.blur([0.2, 0.6, 0.2], 16)

OTHERS = {
    "mc-tv": lambda: models.mc_tv(STEPS, 0.8),
    "mc-tv loss": lambda: models.mc_tv(STEPS, 0.8, loss=True),
    "mc-tv image": lambda: models.mc_tv(IMAGE, 0.5),
    "mc-tv graph": lambda: models.mc_tv(STEPS, 0.3, graph=nx.circular_ladder_graph(8)),
    "mc-w": lambda: models.mc_wavelet(STEPS, 0.5, wavelet="db2"),
    "mc-w loss": lambda: models.mc_wavelet(IMAGE, 0.5, loss=True),
    "men": lambda: models.men(IMAGE, 2.0),
    "men loss": lambda: models.men(IMAGE, 2.0, loss=True),
    "spcp": lambda: models.spcp(IMAGE, 1.0, 0.6),
    "projective groups": lambda: models.pmc(
        *regression("wide"), 5.0, seed=mk.group_l2(np.arange(30).reshape(-1, 3))
    ),
    "group gmc": lambda: models.group_gmc(TALL, RESPONSE, [[0, 1], [2, 3, 4], [5]], 20.0),
    "ligme": lambda: models.ligme(BLUR, BLUR @ STEPS, mk.ops.diff(16), 0.2),
    "sorr, any covariance": lambda: models.sorr_covariance(TALL, RESPONSE, 1.0, np.eye(46) + 0.2),
    "constraints": lambda: mk.Model(
        SQUARES + l1(x) + mk.l2(x[1:]) + mk.linf(mk.ops.diff(6) @ x),
        [x >= -1, x.sum() == 2, TALL[:3] @ x <= 1],
    ),
    "sets as seeds": lambda: mk.Model(
        SQUARES + mk.box(-1, 1)(x[:3]) + mk.affine_set([[1, 1, 1]], [4])(x[3:])
    ),
    "infinite bounds": lambda: mk.Model(SQUARES, [x <= [1, np.inf, 0, np.inf, np.inf, 0]]),
    "basis pursuit": lambda: mk.Model(l1(x), [TALL[:3] @ x == RESPONSE[:3]]),
    "linear program": lambda: mk.Model(TALL[0] @ x + 3, [TALL @ x <= 1, x >= -2]),
    "intercept": lambda: mk.Model(half_squares((TALL + 50) @ x + b - RESPONSE) + 10 * l1(x)),
    "logistic": lambda: mk.Model(mk.logistic(np.sign(RESPONSE) * (TALL @ x + b)) + l1(x)),
    "added envelope": lambda: mk.Model(SQUARES + 9 * mk.envelope(l1, B=TALL[:4])(x)),
    "isotropic tv": lambda: mk.Model(half_squares(X - IMAGE) + mk.l21(mk.ops.gradient((4, 4)) @ X)),
    "completion": lambda: mk.Model(half_squares(mk.ops.mask(IMAGE > -1) @ (X - IMAGE)) + mk.nuclear(X)),
    "many responses": lambda: mk.Model(
        half_squares(TALL[:5, :4] @ X - TALL[5:10, :4]) + mk.enhance(l1, 20.0)(X) + 0.1 * half_squares(X)
    ),
    "many responses, full B": lambda: mk.Model(
        half_squares(TALL[:3, :4] @ X - TALL[5:8, :4]) + mk.enhance(l1, B=0.9 * TALL[:3, :4])(X)
    ),
    "user's seed, enhanced": lambda: models.pmc(*regression("wide"), 3.0, seed=Berhu()),
    "user's seed, weighted": lambda: mk.Model(
        SQUARES + 9 * mk.enhance(Berhu(), np.arange(1.0, 7)).weighted([0, 1, 2, 1, 1, 0.5])(x)
    ),
    "user's seed, full B": lambda: models.gmc(TALL, RESPONSE, 9.0, seed=Berhu()),
    "user's loss, with noise": lambda: mk.Model(
        mk.enhance(Berhu(), 200.0)(TALL @ x - RESPONSE - (e := mk.Variable(40, "e")))
        + half_squares(x)
        + half_squares(e)
    ),
}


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
