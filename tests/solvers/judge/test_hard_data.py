"""Data on which a careless stopping rule reports success far from the optimum."""

import cvxpy as cp
import numpy as np
import pytest
import sympy
from helpers import applicable, unfinished

import modelkit as mk
from modelkit import half_squares, l1, models

rng = np.random.default_rng(0)
Z = rng.standard_normal((40, 3))
y = Z @ [1, 2, 3] + 0.1 * rng.standard_normal(40)
x, spoiled = mk.Variable(3, "x"), np.arange(40) < 3

MIXED_UNITS = {
    "ordered": mk.Model(l1(Z * [1e6, 1, 1e-6] @ x - y), [x[1:] >= x[:-1]]),
    "l2": mk.Model(half_squares(Z * [1e4, 1, 1e-4] @ x - y) + 0.001 * mk.l2(x)),
    "groups": mk.Model(half_squares(Z * [1e8, 1, 1] @ x - y) + mk.group_l2([[0, 1], [2]])(x)),
    "sorr": models.sorr(Z * [1e10, 1, 1], y, 1, 1, 0.5),
    "sorr, raw quartic": models.sorr(np.vander(np.linspace(0, 100, 40), 5), y, 1, 1, 0.5),
    "gmc": models.gmc(Z * [1e8, 1, 1], y, 1),
    "gmc, offset": models.gmc(np.column_stack([np.ones(40), Z + [1e5, 0, 0]]), y, 1),
}


@pytest.mark.parametrize("name", MIXED_UNITS)
def test_converged_means_optimal_whatever_the_columns_units(name):
    model = MIXED_UNITS[name]
    optimum = model.solve("cvxpy").objective
    assert model.solve().objective == pytest.approx(optimum, rel=1e-6)
    for method in applicable(model):
        fit = unfinished(model, method, time_limit=0.3) if method != "cvxpy" else model.solve()
        assert fit.status != "converged" or fit.objective == pytest.approx(optimum, rel=1e-6), method


@pytest.mark.parametrize("seed", [l1, mk.l2])
@pytest.mark.parametrize("lengths", [[1e6, 1, 1], [1e3, 1, 1e-3]])
def test_an_envelope_with_an_uneven_b(seed, lengths):
    B, z, u = Z * lengths, np.array([1, 2, 3]) / lengths, cp.Variable(3)
    inner = cp.Problem(cp.Minimize(seed.to_cvxpy(u / np.array(lengths)) + cp.sum_squares(B @ z - Z @ u) / 2))
    assert mk.envelope(seed, B=B).value(z) == pytest.approx(inner.solve(solver="CLARABEL"), rel=1e-7)


@pytest.mark.parametrize("size", [1e9, 1e12])
def test_gross_outliers_do_not_loosen_constraints_or_spoil_bounded_losses(size):
    for build in (
        lambda y: models.orr(Z, y, 1),
        lambda y: models.m_estimator(Z, y, "tukey"),
        lambda y: mk.Model(l1(Z @ x - y), [x.sum() == 1]),
    ):
        model, expected = build(y + size * spoiled), build(y + 1e4 * spoiled).solve()["x"]
        assert model.solve()["x"] == pytest.approx(expected, abs=2e-3)
    reference = unfinished(model, "cvxpy")
    assert reference.status != "converged" or reference["x"].sum() == pytest.approx(1, abs=1e-5)
    reference = unfinished(models.orr(Z, y + size * spoiled, 1), "cvxpy")
    assert reference.status != "converged" or reference.objective == pytest.approx(
        models.orr(Z, y + 1e4 * spoiled, 1).solve().objective, rel=1e-6
    )


@pytest.mark.parametrize(
    "objective", [half_squares(x[0] - 1e6) + 1e-3 * x[1], half_squares(Z[:2] @ x - 1e6) + 1e-3 * x.sum()]
)
def test_a_gentle_slope_beside_large_data_is_still_unbounded(objective):
    assert unfinished(mk.Model(objective), "auto").status == "unbounded"


def test_an_optimum_of_zero_is_judged_fairly():
    t = sympy.Symbol("t", real=True)
    flat = mk.Model(
        2 * half_squares(x - 1) + 4 * mk.Seed.from_formula(sympy.Max(0, 1 - t) ** 2, t)(x), [x >= 0]
    )
    lasso = half_squares(Z @ x - y) + l1(x)
    for model in (
        flat,
        mk.Model(half_squares(x - 1) + mk.hinge(x)),
        mk.Model(lasso - mk.Model(lasso).solve().objective),
    ):
        model.cross_check().raise_if_failed()
    assert flat.verify(np.ones(3)).ok and not flat.verify(np.full(3, 1.003)).ok


def test_a_large_entry_does_not_excuse_an_infeasible_one():
    target = np.array([1e7, -3, 1])
    assert not mk.Model(half_squares(x - target), [x >= 0]).verify(target).feasible


def test_a_seed_that_falls_without_bound_is_noticed():
    t = sympy.Symbol("t", real=True)
    slope = mk.Seed.from_formula(sympy.Max(t, 2 * t), t)
    model = mk.Model(half_squares(x[1:] - x[:-1] - 1) + slope(x))
    assert [unfinished(model, method).status for method in applicable(model)] == ["unbounded"] * len(
        applicable(model)
    )
