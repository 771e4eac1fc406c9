"""Answers to CVXPY problems. Each optimum is a closed form."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import soft

from modelkit.testing import verify

rng = np.random.default_rng(0)
A, y, v = rng.standard_normal((12, 4)), rng.standard_normal(12), np.array([3.0, -2.0, 0.2, 1.5])
Z, w = A + 1j * rng.standard_normal(A.shape), y + 1j * rng.standard_normal(12)
S, M = A.T @ A / 12, A[:4] + A[:4].T
H = Z[:4] + Z[:4].conj().T


def least(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), list(constraints))


def most(objective, *constraints):
    return cp.Problem(cp.Maximize(objective), list(constraints))


def positive_part(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 0) @ vectors.conj().T


def near(target):
    return lambda x: least(cp.sum_squares(x - target))


# The variable's attributes, the problem, and its minimiser.
CASES = {
    "least squares": ({}, lambda x: least(cp.sum_squares(A @ x - y)), np.linalg.lstsq(A, y)[0]),
    "sparse data": ({}, lambda x: least(cp.norm(sp.csr_array(A) @ x - y)), np.linalg.lstsq(A, y)[0]),
    "exact fit": ({}, lambda x: least(cp.sum_squares(A @ x - A @ v)), v),
    "exact LAD": ({}, lambda x: least(cp.norm1(A @ x - A @ v)), v),
    "tiny": ({}, lambda x: least(1e-9 * (cp.sum_squares(x - v) / 2 + cp.norm1(x))), soft(v, 1)),
    "huge": ({}, lambda x: least(cp.sum_squares(x - 1e4 * v) / 2 + 1e4 * cp.norm1(x)), 1e4 * soft(v, 1)),
    "huge constraints": (
        {},
        lambda x: least(cp.sum_squares(x) / 1e6, A.T @ x == 1e6 * v, x >= -1e7),
        1e6 * np.linalg.pinv(A.T) @ v,
    ),
    "zero answer": ({}, lambda x: least(cp.sum_squares(x + abs(v)), x >= 0), np.zeros(4)),
    "zero optimum": ({}, lambda x: least(x[0] - x[1], x[0] >= 1, x[1] <= 1), np.ones(2)),
    "entropy": ({}, lambda x: most(cp.sum(cp.entr(x)) + v @ x, cp.sum(x) == 1), np.exp(v) / np.exp(v).sum()),
    "edge of a domain": ({}, lambda x: least(cp.sum(cp.power(x, 1.5)) + cp.sum(x) + 1), np.zeros(3)),
    "geometric mean": ({}, lambda x: most(cp.geo_mean(x), abs(v) @ x <= 4), 1 / abs(v)),
    "cone": ({}, lambda x: most(v @ x, cp.SOC(cp.Constant(2), x)), 2 * v / np.linalg.norm(v)),
    "ball": ({}, lambda x: most(v @ x, cp.norm(x) <= 2), 2 * v / np.linalg.norm(v)),
    "log det": ({"symmetric": True}, lambda X: most(cp.log_det(X) - cp.trace(S @ X)), np.linalg.inv(S)),
    "PSD attribute": ({"PSD": True}, near(M), positive_part(M)),
    "PSD constraint": ({"symmetric": True}, lambda X: least(cp.norm(X - M, "fro"), X >> 0), positive_part(M)),
    "indicator": (
        {},
        lambda x: least(cp.sum_squares(x - v) + cp.transforms.indicator([x <= 1])),
        np.minimum(v, 1),
    ),
    "nonneg": ({"nonneg": True}, near(v), np.maximum(v, 0)),
    "bounds": ({"bounds": [-1, 2]}, near(v), np.clip(v, -1, 2)),
    "diagonal": ({"diag": True}, near(M), np.diag(np.diag(M))),
    "integer": ({"integer": True}, lambda x: least(cp.norm1(x - 1.1 * v)), np.round(1.1 * v)),
    "complex": ({"complex": True}, lambda x: least(cp.sum_squares(Z @ x - w)), np.linalg.lstsq(Z, w)[0]),
    "Hermitian": ({"hermitian": True}, lambda X: least(cp.sum_squares(X - H), X >> 0), positive_part(H)),
}


@pytest.mark.parametrize("name", CASES)
def test_the_minimiser_passes_and_its_neighbours_do_not(name):
    attributes, problem, best = CASES[name]
    problem = problem(cp.Variable(best.shape, **attributes))
    noise = np.random.default_rng(1).standard_normal(best.shape) * (np.abs(best).max() or 1.0)
    verify(problem, best).raise_if_failed()
    verify(problem, best + 1e-13 * noise).raise_if_failed()
    for wrong in (best + 0.02 * noise, best - 0.02 * noise, 1.02 * best + 0.02 * (not best.any())):
        report = verify(problem, wrong)
        assert not report.ok and not report.undecided


@pytest.mark.parametrize(
    "attributes, problem, point, message",
    [
        ({"nonneg": True}, near(v), v, "attribute nonneg"),
        ({"symmetric": True}, near(A[:4]), A[:4], "attribute symmetric"),
        ({"PSD": True}, near(M), M, "attribute PSD"),
        ({"integer": True}, lambda x: least(cp.norm1(x - v)), v, "attribute integer"),
        ({}, lambda x: least(cp.sum(cp.inv_pos(x) + x)), -np.ones(2), "domain"),
        ({}, lambda x: least(cp.sum(x), cp.log(x) >= 0), -np.ones(2), "domain"),
        ({}, lambda x: least(cp.norm(x), 1e-9 * x[0] >= 1e-9, x[1] <= 1e9), np.array([0.9, 0]), "x\\[0\\]"),
    ],
)
def test_infeasible_points_are_named(attributes, problem, point, message):
    report = verify(problem(cp.Variable(point.shape, name="x", **attributes)), point)
    assert not report.feasible
    with pytest.raises(AssertionError, match=f"infeasible: .*{message}"):
        report.raise_if_failed()


def test_a_maximum_keeps_its_sign():
    x = cp.Variable()
    report = verify(most(5 - cp.square(x - 1)), 2.0)
    assert (report.objective, report.optimum, report.suboptimality) == pytest.approx((4, 5, 0.2))
    assert "below the best" in report.findings[0]


def test_variables_left_out_get_their_best_values():
    x, t = cp.Variable(4, name="x"), cp.Variable(4, name="t")
    problem = least(cp.sum_squares(x - v) / 2 + cp.sum(t), x <= t, -t <= x, t <= 1.5)
    best = np.clip(soft(v, 1), -1.5, 1.5)
    assert verify(problem, best).ok and verify(problem, {x: best * (1 + 1e-7)}).ok
    assert verify(problem, {"t": abs(best)}).ok and not verify(problem, {"x": best, "t": abs(best) + 0.1}).ok
    assert verify(problem, best / 2).objective == pytest.approx(sum((best / 2 - v) ** 2 / 2 + abs(best / 2)))
    outside = verify(problem, soft(v, 1))
    assert not outside.feasible and not outside.undecided


@pytest.mark.parametrize(
    "factor, words", [(0.5, "extra ½"), (4.0, "n = 4"), (1.37, "1.37"), (0.0, "left out")]
)
@pytest.mark.parametrize("sense", [least, lambda objective: most(-objective)])
def test_a_wrong_weight_is_diagnosed(factor, words, sense):
    x = cp.Variable(4, name="x")
    report = verify(sense(cp.sum_squares(x - v) / 2 + 0.3 * cp.norm1(x)), soft(v, 0.3 * factor))
    assert report.factor == pytest.approx(factor, rel=1e-3) and words in report.findings[-1]


def test_the_problem_and_the_warnings_filters_are_left_alone():
    x, b, mu = cp.Variable(4, name="x", value=v), cp.Variable(name="b"), cp.Parameter(nonneg=True, value=0.5)
    problem = least(cp.sum_squares(A @ x + b - y) + mu * mu * cp.norm1(x), x >= -1)
    verify(problem, np.zeros(4))  # what this imports may add filters of its own
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        filters = list(warnings.filters)
        assert not verify(problem, np.ones(4)).ok and warnings.filters == filters
    assert np.array_equal(x.value, v) and (b.value, mu.value, problem.status) == (None, 0.5, None)
    assert problem.constraints[0].dual_value is None


def test_a_problem_that_was_solved_keeps_its_solution():
    x = cp.Variable(4)
    problem = least(
        cp.sum_squares(x - v) / 2 + cp.CallbackParam(lambda: 1.0, nonneg=True) * cp.norm1(x), x <= 1
    )
    problem.solve()
    before = x.value.copy(), problem.constraints[0].dual_value.copy(), problem.value
    assert verify(problem, np.minimum(soft(v, 1), 1)).ok and not verify(problem, np.zeros(4)).ok
    np.testing.assert_equal((x.value, problem.constraints[0].dual_value, problem.value), before)


@pytest.mark.parametrize(
    "point, message",
    [
        ({}, "no variable"),
        ({"z": v}, "not a variable"),
        ({"u": v[:3]}, "shape"),
        ({"u": v * np.nan}, "NaN"),
        ({"u": v * 1j}, "complex"),
        ({"u": None}, "numbers"),
        (v, "dict by name"),
    ],
)
def test_malformed_points_are_refused(point, message):
    with pytest.raises((ValueError, TypeError), match=message):
        verify(least(cp.norm(cp.Variable(4, name="u") - cp.Variable(4, name="t"))), point)


def test_problems_with_no_optimum_pass_nothing():
    x = cp.Variable()
    for problem in (least(x), least(x, x >= 1, x <= 0)):
        report = verify(problem, 0.0)
        assert not report.ok and report.undecided and report.optimum is None
    with pytest.raises(ValueError, match="not DCP"):
        verify(most(x**2), 0.0)
