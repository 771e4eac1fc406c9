"""Inputs on which a verdict, a status or a gap is easily wrong, each with its right value."""

import threading
import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import applicable, chord_excess, unfinished, with_ones
from scipy.optimize import linprog, nnls
from scipy.special import wrightomega, xlogy

import modelkit as mk
from modelkit import _limits, enhance, half_squares, l1, models, ops

b = mk.Variable((), "b")


def assert_every_method(model, optimum, rel=1e-6, **options):
    """`auto` and the reference reach the optimum, and no method claims anything else."""
    for method in ["auto", *applicable(model)]:
        sure = method in ("auto", "cvxpy")
        fit = model.solve(method) if sure else unfinished(model, method, max_iter=3000)
        assert fit.status in ("converged", "max_iter", "inaccurate", "stalled"), method
        if fit.status == "converged":
            assert fit.objective == pytest.approx(optimum, rel=rel, **options), method


@pytest.mark.parametrize("storage", [np.array, sp.csr_array])
def test_a_column_that_repeats_the_intercept(storage):
    x = mk.Variable(2, "x")
    loss = half_squares(storage([[1.0, 0], [1, 1], [1, 2]]) @ x + b - [1, 2, 4])
    assert_every_method(mk.Model(loss + l1.weighted([0, 1])(x)), 4 / 3)
    assert_every_method(mk.Model(loss, [x >= 0]), 1 / 12)


def test_a_column_that_cancels_inside_a_product():
    rng, x = np.random.default_rng(0), mk.Variable(3, "x")
    A, y, centring = with_ones(*rng.standard_normal((2, 7))) * 0.3, rng.standard_normal(7), np.eye(7) - 1 / 7
    residual = y - centring @ A[:, 1:] @ np.linalg.lstsq(centring @ A[:, 1:], y)[0]
    assert_every_method(mk.Model(half_squares(centring @ (A @ x) - y)), residual @ residual / 2)


def masked(n, missing, theta):
    x, M = mk.Variable(n, "x"), ops.mask(~np.isin(np.arange(n), missing))
    inner = [ops.diff(n), ops.diff(n, 2)]
    Bs = [(theta / 2) ** 0.5 * ops.designed_b(M, K) for K in inner]
    model = mk.Model(half_squares(M @ x - 1) + sum(enhance(l1, B=B)(K @ x) for B, K in zip(Bs, inner)))
    factors = [B @ (K @ np.eye(n)) for B, K in zip(Bs, inner)]
    return model, np.linalg.eigvalsh(M.T @ (M @ np.eye(n)) - sum(F.T @ F for F in factors))[0]


@pytest.mark.parametrize("n, missing", [(12, [0, 3, 7]), (5, [0]), (9, [8, 4])])
def test_designed_bs_under_a_mask(n, missing):
    model, least = masked(n, missing, 1.2)
    assert least == pytest.approx(-0.2) and model.convexity().verdict == "nonconvex"
    first, second = model.convexity().witness
    assert chord_excess(model, first, second) > 1e-6 and np.abs(second["x"]).max() < 1e3
    for theta in (0.9, 1.0):
        certificate = masked(n, missing, theta)[0].convexity()
        assert certificate.verdict == "convex" and certificate.strength == pytest.approx(theta)


@pytest.mark.parametrize("theta, verdict", [(0.9, "convex"), (1.0, "convex"), (1.05, "nonconvex")])
def test_a_singular_q_with_rounding_in_b(theta, verdict):
    A, K = np.random.default_rng(0).standard_normal((100, 128)), np.diff(np.eye(128), axis=0)
    level = A.sum(axis=1) / np.linalg.norm(A.sum(axis=1))
    factor = (A - np.outer(level, level @ A)) @ np.linalg.pinv(K)
    values, vectors = np.linalg.eigh(factor.T @ factor)
    B, x = theta**0.5 * (vectors * np.sqrt(np.maximum(values, 0))).T, mk.Variable(128, "x")
    certificate = mk.Model(half_squares(A @ x - 1) + enhance(l1, B=B)(ops.diff(128) @ x)).convexity()
    assert certificate.strength == pytest.approx(theta, rel=1e-6)
    assert certificate.verdict == verdict


@pytest.mark.parametrize("spell", [lambda A, w: A / w, lambda A, w: mk.operator(A) @ ops.diag(1 / w)])
@pytest.mark.parametrize("n", [40, 2001, 30_000])
def test_weights_inside_b_are_provable_at_any_size(n, spell):
    rng, x = np.random.default_rng(0), mk.Variable(n, "x")
    A, w, rows = rng.standard_normal((20, n)), 10 ** rng.uniform(-2, 2, n), rng.uniform(1, 2, 20)
    penalty = enhance(l1, B=0.8**0.5 * spell(A, w))(w * x)
    certificate = mk.Model(half_squares(A @ x - 1) + penalty).convexity()
    assert (certificate.verdict, certificate.strength) == ("convex", pytest.approx(0.8))
    assert mk.Model(half_squares.weighted(rows)(A @ x - 1) + penalty).convexity().verdict == "convex"


def test_weighted_terms_of_a_long_signal_are_provable():
    n, rng = 5000, np.random.default_rng(0)
    x, w = mk.Variable(n, "x"), 10 ** rng.uniform(-2, 2, n)
    gamma = 4.4 / np.minimum(w[1:], w[:-1])  # then Q is diagonally dominant
    certificate = mk.Model(half_squares.weighted(w)(x) + enhance(l1, gamma)(ops.diff(n) @ x)).convexity()
    assert certificate.verdict == "convex" and certificate.strength <= 4 / 4.4


def test_gmc_with_an_unpenalised_column():
    rng, x = np.random.default_rng(0), mk.Variable(8, "x")
    A, y, weights = with_ones(*rng.normal(1, 1, (7, 6))), rng.normal(0, 4, 6), 1.0 * (np.arange(8) > 0)
    model = mk.Model(half_squares(A @ x - y) + enhance(l1.weighted(weights), B=0.8**0.5 * A)(x))
    assert model.convexity().strength == pytest.approx(0.8)
    centred = models.gmc(A[:, 1:] - A[:, 1:].mean(axis=0), y - y.mean(), 1.0, 0.8)
    assert_every_method(model, centred.solve("cvxpy").objective)


def test_convex_is_confirmed_on_the_operators():
    class Doubling(ops.Operator):
        def apply(self, x):
            return 2 * x

        def __traits__(self):
            return mk.OperatorTraits(symmetric=True, eigenvalues=lambda: np.ones(30))  # the truth is 4

    x, D = mk.Variable(30, "x"), Doubling(30, 30)
    model = mk.Model(half_squares(x) + 0.5 * enhance(l1, 1.0)(D @ x))
    assert model.convexity().strength == 0.5 and model.convexity().verdict == "nonconvex"
    assert model.solve().optimality == "local" and model.solve().gap is None


class OwnHinge(mk.Seed):
    separable = True

    def value(self, z):
        return np.maximum(1 - z, 0).sum()

    def prox(self, z, step):
        return np.maximum(z, np.minimum(z + step, 1))

    def to_cvxpy(self, z):
        return cp.sum(cp.pos(1 - z))


def test_a_finite_drop_is_not_a_ray():
    x = mk.Variable((), "x")
    assert_every_method(mk.Model(mk.hinge(x) + b, [b >= 0]), 0, abs=1e-8)
    assert_every_method(mk.Model(OwnHinge()(x)), 0, abs=1e-8)
    assert_every_method(mk.Model(mk.logistic(x) + half_squares(b) + b), -0.5)
    assert unfinished(mk.Model(OwnHinge()(x) - 1e-3 * x), "auto").status == "unbounded"


class Entropy(mk.Seed):
    separable = True

    def value(self, z):
        return np.sum(xlogy(z, z)) if (z >= 0).all() else np.inf

    def prox(self, z, step):
        return step * wrightomega(z / step - 1 - np.log(step))

    def to_cvxpy(self, z):
        return -cp.sum(cp.entr(z))


@pytest.mark.parametrize("seed", range(6))
def test_the_answer_is_inside_the_domain(seed):
    rng, x, u = np.random.default_rng(seed), mk.Variable(3, "x"), cp.Variable(3)
    L, y = np.eye(3) + 0.3 * rng.standard_normal((3, 3)), 10 * rng.standard_normal(3)
    optimum = cp.Problem(cp.Minimize(cp.sum_squares(u - y) / 2 - 0.1 * cp.sum(cp.entr(L @ u)))).solve(
        "CLARABEL"
    )
    assert_every_method(mk.Model(half_squares(x - y) + 0.1 * Entropy()(L @ x)), optimum)


def test_constraints_that_exclude_the_domain():
    x = mk.Variable(3, "x")
    for method in ("auto", "cvxpy"):
        assert unfinished(mk.Model(Entropy()(x), [x.sum() <= -1]), method).status == "infeasible"


@pytest.mark.parametrize("seed", range(25))
def test_one_standard_of_feasibility(seed):
    rng, x = np.random.default_rng(seed), mk.Variable(3, "x")
    A, y, C = rng.standard_normal((30, 3)), rng.standard_normal(30), rng.standard_normal((2, 3))
    model = mk.Model(half_squares(A @ x + b - y), [x >= 0, C @ x <= 0])
    fit = model.solve("primal-dual")
    assert (C @ fit[x]).max() < 1e-7 and model.verify(fit).ok and model.cross_check(["primal-dual"]).ok


def test_the_references_limits_reach_other_solvers():
    A, y = np.random.default_rng(0).standard_normal((2, 40, 5))
    model = models.quantile(A, y[:, 0], 0.3)
    rough, fine = (unfinished(model, "cvxpy", solver="SCS", tol=tol) for tol in (1e-2, 1e-9))
    assert rough.iterations < fine.iterations
    assert unfinished(model, "cvxpy", solver="SCS", max_iter=3).status == "max_iter"
    assert unfinished(model, "cvxpy", solver="SCS", time_limit=1e-6).status == "time_limit"
    with pytest.raises(ValueError, match="cannot pass max_iter"):
        model.solve("cvxpy", solver="SCIPY", max_iter=5)
    with pytest.raises(ValueError, match="NOPE"):
        models.lmeds(A[:12, :2], y[:12, 0]).solve("cvxpy", solver="NOPE")


@pytest.mark.parametrize("solver", ["SCS", "HIGHS", "OSQP"])
@pytest.mark.parametrize("build", [models.lmd, lambda A, y: models.quantile(A, y, 0.3)])
def test_other_solvers_serve_the_reference(build, solver):
    model = build(*mk.datasets.stackloss())
    assert model.solve("cvxpy", solver=solver).objective == pytest.approx(model.solve().objective, rel=1e-6)


def test_a_failed_reference_gives_its_reason():
    with pytest.warns(mk.ConvergenceWarning, match="OSQP cannot solve"):
        mk.Model(mk.l2(mk.Variable(3) - 1) + mk.logistic(b)).solve("cvxpy", solver="OSQP")


def test_threads_leave_the_warning_filters_alone():
    model = models.pmc(*mk.datasets.stackloss(), 5.0)
    model.cross_check(["auto"])
    before, seen = list(warnings.filters), []

    def work():
        for _ in range(8):
            model.cross_check(["auto"], callback=lambda state: seen.append(list(warnings.filters)))

    threads = [threading.Thread(target=work) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(seen) >= 16 and all(filters == before for filters in [*seen, warnings.filters])


def test_matrix_completion_stops_when_it_is_solved():
    rng, X = np.random.default_rng(0), mk.Variable((20, 20), "X")
    Y, K = rng.standard_normal((20, 3)) @ rng.standard_normal((3, 20)), 1.0 * (rng.random((20, 20)) < 0.6)
    model = mk.Model(half_squares(K * (X - Y)) + 0.8 * mk.nuclear(X))
    fit = model.solve()
    assert fit.iterations < 500 and fit.objective == pytest.approx(model.solve("cvxpy").objective, rel=1e-6)


def test_cross_checks_at_an_optimum_of_zero():
    x, A = mk.Variable(6, "x"), np.random.default_rng(0).standard_normal((9, 6))
    for objective in (
        half_squares(x - 2) + l1(ops.diff(6) @ x),
        half_squares(x - 2) + 0.1 * enhance(l1, 1.0)(ops.diff(6) @ x),
        half_squares(A @ x - A.sum(axis=1)) + mk.hinge(2 * x),
        mk.linf(A @ x - A.sum(axis=1)) + mk.l2(ops.diff(6) @ x),
        mk.hinge(A[:4] @ x) + mk.huber(1)(A[4:6] @ x - 1),
    ):
        mk.Model(objective).cross_check().raise_if_failed()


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
    A = sp.random_array((rows, columns), density=2 / columns, rng=rng) + sp.eye_array(rows, columns)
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


def test_the_reference_on_a_degenerate_design():
    from sklearn.datasets import load_digits

    X, y = load_digits(return_X_y=True)
    model = models.lmd(with_ones(*X.T), y)
    assert model.solve("cvxpy").objective == pytest.approx(model.solve().objective, rel=1e-7)


def test_the_reference_takes_long_banded_models():
    assert models.mc_tv(np.sin(np.arange(100_000)), 0.1).to_cvxpy().is_dcp()


def test_the_inner_solve_and_the_witness_search_keep_their_time_limits(monkeypatch):
    monkeypatch.setattr(_limits, "INNER_SECONDS", 1e-9)
    monkeypatch.setattr(_limits, "WITNESS_SECONDS", 1e-9)
    model = models.gmc(*mk.datasets.stackloss(), 5.0, strength=2.0)
    with pytest.warns(mk.ConvergenceWarning, match="only an upper bound"):
        model.objective(np.ones(3))
    assert model.convexity().verdict == "unknown"


def test_a_graph_whose_weights_are_all_zero():
    import networkx as nx

    graph = nx.path_graph(3)
    nx.set_edge_attributes(graph, 0.0, "weight")
    model = models.mc_tv([1.0, 5.0, 2.0], 1.0, graph=graph)
    assert model.cross_check().ok and model.solve()["x"] == pytest.approx([1, 5, 2])


def test_a_complex_iterate_is_refused():
    with pytest.raises(TypeError, match="complex"):
        mk.Model(l1(b)).solve(lambda form, x: iter([x + 1j]))
