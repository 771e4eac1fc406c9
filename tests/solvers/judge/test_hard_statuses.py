"""Inputs on which a status is easily wrong, each with its right one."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import Entropy, assert_every_method, unfinished

import modelkit as mk
from modelkit import half_squares, l1
from modelkit.solvers.judge._detection import Detector

b = mk.Variable((), "b")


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


def test_matrix_completion_stops_when_it_is_solved():
    rng, X = np.random.default_rng(0), mk.Variable((20, 20), "X")
    Y, K = rng.standard_normal((20, 3)) @ rng.standard_normal((3, 20)), 1.0 * (rng.random((20, 20)) < 0.6)
    model = mk.Model(half_squares(K * (X - Y)) + 0.8 * mk.nuclear(X))
    fit = model.solve()
    assert fit.iterations < 500 and fit.objective == pytest.approx(model.solve("cvxpy").objective, rel=1e-6)


def test_a_complex_iterate_is_refused():
    with pytest.raises(TypeError, match="complex"):
        mk.Model(l1(b)).solve(lambda form, x: iter([x + 1j]))


def test_iterates_that_shrink_to_nothing_are_not_taken_for_a_ray():
    z = mk.Variable(3)
    watch = Detector(mk.Model(Entropy()(z) - z.sum()).form)
    for iteration, size in [(1, 1e-188), (2, 1e-281), (4, 0.0)]:
        assert watch.during(iteration, np.full(3, size)) is None
