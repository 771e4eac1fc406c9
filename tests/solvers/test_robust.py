from itertools import combinations

import numpy as np
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from helpers import assert_paths_agree, regression, unfinished, with_ones
from scipy.optimize import linprog, minimize
from sklearn.linear_model import HuberRegressor

import modelkit as mk
from modelkit import models


def minimax_by_lp(A, y):
    rows = np.hstack([np.vstack([A, -A]), -np.ones((2 * len(y), 1))])
    return linprog(np.eye(A.shape[1] + 1)[-1], rows, np.concatenate([y, -y]), bounds=(None, None)).fun


@pytest.mark.parametrize("options", [{"adaptive": True}, {"adaptive": False}, {"newton": True}])
@pytest.mark.parametrize("seed", range(6))
def test_mm_never_raises_the_criterion(seed, options):
    rng = np.random.default_rng(seed)
    A, y = rng.standard_normal((30, 3 + 3 * seed)), rng.standard_cauchy(30)
    model, values = models.huber(A, y), []
    start = {"x": 100 * rng.standard_normal(A.shape[1]), "sigma": 10.0 ** (seed - 3)}
    fit = model.solve(
        "mm", x0=start, callback=lambda state: values.append(model.objective(state.point)), **options
    )
    assert np.diff([model.objective(start), *values]).max() <= 1e-9 * fit.objective
    assert fit.objective == pytest.approx(model.solve("cvxpy").objective, rel=1e-6)


def test_plain_mm_is_the_published_update_and_adaptive_steps_beat_it():
    A, y = regression(outliers=6)
    model, beta, sigma = models.huber(A, y), np.zeros(6), 1.0
    for _ in range(4):
        sigma *= np.linalg.norm(np.clip((y - A @ beta) / sigma, -1.345, 1.345)) / np.sqrt(2 * 40 * 0.3550823)
        previous, beta = (
            beta,
            beta + np.linalg.pinv(A) @ np.clip((y - A @ beta) / sigma, -1.345, 1.345) * sigma,
        )
    fit = unfinished(model, "mm", adaptive=False, max_iter=4, x0={"x": np.zeros(6), "sigma": 1.0})
    assert [*fit["x"], fit["sigma"]] == pytest.approx([*previous, sigma], rel=1e-6)
    assert model.solve("mm").iterations < 0.7 * model.solve("mm", adaptive=False).iterations


def test_huber_matches_scikit_learn_and_weights_count_as_copies():
    (A, y), weights = regression(), np.arange(40) % 3
    peer = HuberRegressor(epsilon=1.345, alpha=0, fit_intercept=False, tol=1e-9).fit(A, y, weights)
    for fit in (
        models.huber(A, y, alpha=0.5, weights=weights).solve(),
        models.huber(A.repeat(weights, 0), y.repeat(weights), alpha=0.5).solve(),
    ):
        assert [*fit["x"], fit["sigma"]] == pytest.approx([*peer.coef_, peer.scale_], abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "mm"])
def test_the_scale_is_zero_when_enough_rows_fit_exactly(method):
    A = regression()[0]
    y = A @ np.arange(6.0) + 9.0 * (np.arange(40) < 4)
    fit = models.huber(A, y).solve(method)
    assert fit["sigma"] == 0 and fit["x"] == pytest.approx(np.arange(6.0), abs=1e-10)
    assert fit.objective == pytest.approx(1.345 * 36)


@pytest.mark.parametrize(
    "loss, norm", [("huber", sm.robust.norms.HuberT()), ("tukey", sm.robust.norms.TukeyBiweight())]
)
def test_irls_matches_statsmodels(loss, norm):
    A, y = regression()
    peer = sm.RLM(y, A, M=norm).fit(tol=1e-13, conv="coefs", maxiter=500)
    fit = models.m_estimator(A, y, loss, peer.scale).solve("irls")
    assert fit["x"] == pytest.approx(peer.params, abs=1e-6)
    assert fit.optimality == ("global" if loss == "huber" else "local")
    assert models.m_estimator(A, y, loss).parameters["scale"] == pytest.approx(0.3, rel=0.4)


def test_tukeys_start_survives_bad_leverage_points():
    stars = mk.datasets.stars()
    assert models.m_estimator(stars.design, stars.y, "tukey").solve()["x"][1] > 1.5
    assert models.lad(stars.design, stars.y).solve()["x"][1] < 0


class Cauchy(mk.Seed):
    separable, convex = True, False

    def value(self, z):
        return np.log1p(z**2).sum()


def test_a_users_loss_needs_only_a_value():
    A, y = regression()
    fit = models.m_estimator(A, y, Cauchy(), 1.0).solve()
    direct = minimize(lambda x: np.log1p((y - A @ x) ** 2).sum(), [3, -2, 1.5, 0, 0, 0], tol=1e-10)
    assert (fit.method, fit.optimality) == ("irls", "local") and fit["x"] == pytest.approx(direct.x, abs=1e-5)


@pytest.mark.parametrize("kind", ["plain", "heteroscedastic", "integer", "sparse", "weighted"])
@pytest.mark.parametrize("q", [0.5, 0.03])
def test_preprocessing_tall_data_changes_nothing(kind, q):
    rng = np.random.default_rng(1)
    A = with_ones(*rng.lognormal(size=(3, 12_000)))
    y = A.sum(axis=1) + rng.standard_cauchy(12_000) * (A[:, 1] ** 2 if kind == "heteroscedastic" else 1)
    A, y = (np.round(A), np.round(y)) if kind == "integer" else (A, y)
    A = sp.csr_array(np.hstack([A, rng.random((12_000, 30)) < 0.002])) if kind == "sparse" else A
    x = mk.Variable(A.shape[1], "x")
    model = mk.Model(
        (mk.pinball(q).weighted(rng.integers(0, 4, 12_000)) if kind == "weighted" else mk.pinball(q))(
            y - A @ x
        )
    )
    fit = model.solve()
    assert fit.objective == pytest.approx(model.solve("interior-point").objective, rel=1e-9)
    assert fit.gap <= 1e-7 * fit.objective


@pytest.mark.parametrize("seed", range(20))
def test_exchange_on_tied_designs_finds_the_rows_that_fix_the_optimum(seed):
    rng = np.random.default_rng(seed)
    A, y = with_ones(*rng.integers(0, 3, (1 + seed % 5, 400))), rng.integers(0, 9, 400)
    fit = models.lmd(A, y).solve("exchange")
    rows = fit.info["rows"]
    assert len(rows) == A.shape[1] + 1
    assert [fit.objective, minimax_by_lp(A[rows], y[rows])] == pytest.approx([minimax_by_lp(A, y)] * 2)


def test_the_closed_form_for_one_more_row_than_columns():
    A, y = regression()
    theta, omega = mk.minimax_fit(A[:7], y[:7])
    assert [omega, np.abs(y[:7] - A[:7] @ theta).max()] == pytest.approx([minimax_by_lp(A[:7], y[:7])] * 2)


@pytest.mark.parametrize("seed", range(40))
def test_least_kth_order_equals_brute_force_on_ties(seed):
    rng = np.random.default_rng(seed)
    A, y, k = (
        with_ones(*rng.integers(0, 3, (1 + seed % 3, 7))),
        rng.integers(0, 12, 7),
        int(rng.integers(2, 8)),
    )
    brute = min(minimax_by_lp(A[list(rows)], y[list(rows)]) for rows in combinations(range(7), k))
    assert models.lko(A, y, k).solve("exhaustive").objective == pytest.approx(brute, abs=1e-9)


def test_least_median_agrees_with_a_mixed_integer_program():
    A, y = regression()
    assert_paths_agree(models.lmeds(A[:14, :2], y[:14]), ["exhaustive"])


def test_too_many_tuples_are_sampled():
    rng = np.random.default_rng(0)
    A = with_ones(*rng.standard_normal((4, 300)))
    y = A @ np.arange(5.0) + 0.1 * rng.standard_normal(300) + 30 * (np.arange(300) < 120)
    fits = [models.lmeds(A, y).solve() for _ in range(2)]
    assert (fits[0].method, fits[0].optimality) == ("sampling", "local")
    assert fits[0]["x"] == pytest.approx(np.arange(5.0), abs=0.1) and (fits[0]["x"] == fits[1]["x"]).all()
