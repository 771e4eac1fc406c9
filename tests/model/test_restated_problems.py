"""Small problems in awkward statements. Each value is a closed form, or is from SciPy."""

import clarabel
import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import unfinished
from scipy.optimize import linear_sum_assignment, linprog

import modelkit as mk
from modelkit import half_squares, l1

EPOCH = 1.7e9
both_paths = pytest.mark.parametrize("method", ["auto", "cvxpy"])


def solved(model, method, value):
    fit = model.solve(method)
    assert fit.status == "converged" and fit.objective == pytest.approx(
        value, rel=2e-6, abs=1e-9 * (not value)
    )
    return fit


def is_rejected(model, point):
    report = model.verify(point)
    return not report.ok and not report.undecided


@both_paths
def test_a_prohibitive_cost(method):
    x = mk.Variable(3, "x")
    solved(mk.Model(np.array([1, 2, 1e10]) @ x, [x >= 0, x.sum() == 1]), method, 1)


def assignment():
    costs = np.random.default_rng(0).integers(1, 10, (5, 5)).astype(float)
    costs[[0, 1, 2, 3, 4, 0], [1, 2, 3, 4, 0, 3]] = 1e9
    X = mk.Variable((5, 5), "X")
    return mk.Model((costs * X).sum(), [X >= 0, X.sum(axis=0) == 1, X.sum(axis=1) == 1]), costs


@both_paths
def test_an_assignment_with_forbidden_pairs(method):
    model, costs = assignment()
    solved(model, method, costs[linear_sum_assignment(costs)].sum())


def test_verify_of_an_assignment_with_forbidden_pairs():
    model, costs = assignment()
    best = np.eye(5)[linear_sum_assignment(costs)[1]]
    assert model.objective(best) < model.objective(np.eye(5)) < 50
    assert model.verify(best).ok and is_rejected(model, 0.99 * best + 0.01 * np.eye(5))


@both_paths
def test_far_bounds(method):
    x = mk.Variable(3, "x")
    model = mk.Model(l1(x - [1, 2, 3]) + 0.1 * mk.l2(x), [x.sum() == 1, x >= -1e20, x <= 1e20])
    solved(model, method, 5 + 0.1 / 3**0.5)


def spaced_timestamps():
    x, y = mk.Variable(20, "x"), EPOCH + 30 * np.arange(20)
    return mk.Model(l1(x - y), [x[1:] - x[:-1] >= 60]), y


@both_paths
def test_spaced_timestamps(method):
    assert np.diff(solved(spaced_timestamps()[0], method, 3000)["x"]).min() >= 60 - 1e-3


def test_verify_of_spaced_timestamps():
    model, y = spaced_timestamps()
    assert model.verify(y + 30 * (np.arange(20) - 10)).ok
    assert is_rejected(model, y) and not model.verify(y).feasible


@both_paths
def test_total_variation_of_timestamps(method):
    x = mk.Variable(4, "x")
    y = EPOCH + np.array([0, 100, 50, 300])
    solved(mk.Model(half_squares(x - y) + 50 * l1(x[1:] - x[:-1])), method, 13_125)


def projection(largest):
    X = mk.Variable((3, 3), "X", symmetric=True)
    return mk.Model(half_squares(X - np.diag([largest, 1, -1])), [X >> 0])


@both_paths
def test_a_semidefinite_projection_with_one_large_eigenvalue(method):
    solved(projection(1e7), method, 0.5)


def test_the_cross_check_of_that_projection():
    projection(1e7).cross_check().raise_if_failed()


def test_verify_sees_a_negative_eigenvalue_beside_a_large_one():
    model = projection(1e6)
    assert model.verify(np.diag([1e6, 1, 0])).ok and not model.verify(np.diag([1e6, 1, -1])).feasible


@both_paths
def test_a_log_determinant_in_raw_units(method):
    T = mk.Variable((2, 2), "T", symmetric=True)
    solved(mk.Model(mk.neg_log.of_eigenvalues()(T) + (np.diag([1e-6, 1e6]) * T).sum()), method, 2)


@both_paths
def test_the_graphical_lasso_in_raw_units(method):
    deviations, off = np.array([1e-3, 1, 1e3]), 1 - np.eye(3)
    S, T = np.outer(deviations, deviations) * (np.eye(3) + off / 2), mk.Variable((3, 3), "T", symmetric=True)
    # The dual maximises log det W over |W − S| <= 0.1 off the diagonal. In correlations, W₁₂ is free, so it is
    # the product of the other two, which are as small as they may be.
    value = 3 + np.log(1 - 0.4**2) + np.log(1 - 0.4999**2)
    assert value == pytest.approx(2.538098, abs=1e-6)
    solved(mk.Model(mk.neg_log.of_eigenvalues()(T) + (S * T).sum() + 0.1 * l1(off * T)), method, value)


@both_paths
def test_a_logarithm_falls_beside_a_large_square(method):
    x = mk.Variable(2, "x")
    assert unfinished(mk.Model(mk.neg_log(x) + half_squares(x[0] - 1e4)), method).status == "unbounded"


@both_paths
def test_logarithms_in_raw_units(method):
    x = mk.Variable(2, "x")
    solved(mk.Model(mk.neg_log(x) + np.array([1e-6, 1e6]) @ x), method, 2)


@both_paths
def test_a_bound_that_is_a_rounding_residue(method):
    z = mk.Variable(2, "z")
    solved(mk.Model(z[0] + 2 * z[1], [z >= 0, z[0] + z[1] <= 0.3 - 0.1 - 0.2]), method, 0)


@both_paths
@pytest.mark.parametrize("residue", [0.1 + 0.2 - 0.3, 0.3 - 0.1 - 0.2])
def test_an_equality_to_a_rounding_residue(method, residue):
    z = mk.Variable(2, "z")
    solved(mk.Model(half_squares(z - [-1, 1]), [z >= 0, z[0] == residue]), method, 0.5)


def test_a_constant_hides_no_error_from_verify():
    model = mk.Model(half_squares(mk.Variable(2, "x") - [1, 2]) + 1e7)
    assert model.verify([1, 2]).ok and is_rejected(model, [0, 0])


def test_an_outlier_hides_no_error_from_verify():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 3))
    y = A @ [1, 2, 3] + 0.1 * rng.standard_normal(30)
    y[0] = 100.0  # any value above the fit gives the same minimiser
    costs, equalities = np.r_[np.zeros(3), np.ones(60)], np.hstack([A, np.eye(30), -np.eye(30)])
    best = linprog(costs, A_eq=equalities, b_eq=y, bounds=[(None, None)] * 3 + [(0, None)] * 60).x[:3]
    model = mk.models.lad(A, np.r_[1e9, y[1:]])
    assert model.verify(best).ok and is_rejected(model, np.zeros(3)) and is_rejected(model, best + 0.01)


@pytest.mark.parametrize("seed", range(3))
def test_verify_passes_an_lp_with_an_unused_unknown_at_once(seed, monkeypatch):
    rng, x = np.random.default_rng(seed), mk.Variable(7, "x")
    A, costs = rng.uniform(0.1, 1, (3, 7)), np.r_[rng.uniform(1, 2, 6), 1e9]
    b = A[:, :6] @ rng.random(6)
    best = np.r_[linprog(costs[:6], A_eq=A[:, :6], b_eq=b).x, 0]
    solves, solve = [], mk.Model._solve
    monkeypatch.setattr(
        mk.Model, "_solve", lambda *given, **named: solves.append(1) or solve(*given, **named)
    )
    assert mk.Model(costs @ x, [x >= 0, A @ x == b]).verify(best).ok and len(solves) == 1


def program(seed, is_quadratic, spread, residue):
    """A sparse program, built around its optimality conditions, and its value.

    It has redundant equalities, more active rows than unknowns, and active rows with no dual. Rows and columns are
    in units up to 10^±spread, and some bounds of zero are off by `residue`.
    """
    rng, (n, m, p) = np.random.default_rng(seed), (24, 20, 8)
    best = rng.uniform(1, 3, n) * (rng.random(n) < 0.5)
    G, E, F = (rng.integers(-3, 4, (rows, n)) * (rng.random((rows, n)) < 0.25) for rows in (m, p, 6))
    G[:3], E[-1] = np.abs(G[:3]) * (best == 0), E[0] + E[1]
    slack = rng.uniform(1, 3, m) * (rng.random(m) < 0.4) * (np.arange(m) >= 3)
    duals, reduced = (
        rng.uniform(1, 2, len(z)) * (z == 0) * (rng.random(len(z)) < 0.7) for z in (slack, best)
    )
    F = F * is_quadratic
    costs = reduced - G.T @ duals - E.T @ rng.standard_normal(p) - F.T @ (F @ best)
    columns, rows, others = (10 ** rng.uniform(-spread, spread, size) for size in (n, m, p))
    limits = G @ best + slack
    limits[:3] = residue * np.array([1, -1, -1]) * G[:3].any(axis=1)
    x = mk.Variable(n, "x")
    constraints = [
        x >= 0,
        sp.csr_array(rows[:, None] * G * columns) @ x <= rows * limits,
        sp.csr_array(others[:, None] * E * columns) @ x == others * (E @ best),
    ]
    objective = (costs * columns) @ x + (half_squares(sp.csr_array(F * columns) @ x) if is_quadratic else 0)
    return mk.Model(objective, constraints), costs @ best + np.sum((F @ best) ** 2) / 2


@both_paths
@pytest.mark.parametrize("spread, residue", [(0, 0.0), (4, 0.0), (0, 5e-17), (4, 5e-17)])
@pytest.mark.parametrize("is_quadratic", [False, True], ids=["LP", "QP"])
@pytest.mark.parametrize("seed", range(3))
def test_degenerate_and_badly_scaled_programs(seed, is_quadratic, spread, residue, method):
    model, value = program(seed, is_quadratic, spread, residue)
    solved(model, method, value)


@pytest.mark.parametrize("method", ["interior-point", "auto", "cvxpy"])
def test_a_flow_whose_equalities_are_dependent(method):
    B = sp.csr_array(nx.incidence_matrix(nx.grid_2d_graph(10, 10), oriented=True))
    v, demands = mk.Variable(180, "v"), B @ np.random.default_rng(0).standard_normal(180)
    costs = np.tile(np.arange(180) < 10, 2)
    value = linprog(costs, A_eq=sp.hstack([B, -B]), b_eq=demands).fun
    solved(mk.Model(l1(v[:10]), [B @ v == demands]), method, value)


def test_a_panic_in_clarabel_is_a_failure(monkeypatch):
    def panic(*_):
        raise type("PanicException", (BaseException,), {})("an eigenvalue error")

    monkeypatch.setattr(clarabel, "DefaultSolver", panic)
    model = mk.models.lasso(np.eye(2), [5, -3], 1.0)
    fit = unfinished(model, "cvxpy")
    assert fit.status == "failed" and "panicked" in fit.info["reason"]
    assert model.verify([4, -2]).ok
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.harmonic_mean(x)), [x <= 1])
    assert not mk.testing.verify(problem, [1, 0.5]).ok
