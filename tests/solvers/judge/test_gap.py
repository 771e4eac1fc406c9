from functools import cache

import pytest
from example_models import OTHERS, REGRESSIONS
from helpers import applicable, regression, unfinished
from hypothesis import given
from hypothesis import strategies as st

WITH_GAP = [
    "lasso",
    "huber lasso",
    "pmc",
    "orr",
    "sorr",
    "me-hinge",
    "lad",
    "lmd",
    "quantile",
    "huber",
    "gmc",
]


@cache
def solved(name, kind):
    model = OTHERS[name]() if kind is None else REGRESSIONS[name](*regression(kind))
    return model, model.solve("cvxpy").objective


@pytest.mark.parametrize("name", WITH_GAP)
@given(kind=st.sampled_from(["tall", "wide", "rank-deficient"]), steps=st.integers(1, 40), data=st.data())
def test_the_gap_is_never_below_the_suboptimality(name, kind, steps, data):
    model, optimum = solved(name, kind)
    fit = unfinished(
        model, data.draw(st.sampled_from([m for m in applicable(model) if m != "cvxpy"])), max_iter=steps
    )
    assert fit.gap >= fit.objective - optimum - 1e-8 * (1 + abs(optimum))


@pytest.mark.parametrize("kind", ["tall", "wide", "rank-deficient"])
@pytest.mark.parametrize("name", WITH_GAP)
def test_the_gap_vanishes_at_the_optimum(name, kind):
    model, optimum = solved(name, kind)
    assert model.solve().gap <= 1e-6 * (1 + abs(optimum))


@pytest.mark.parametrize("name", OTHERS)
def test_any_other_gap_is_true_or_none(name):
    model, optimum = solved(name, None)
    for steps in (1, 5, 25):
        fit = unfinished(model, "augmented-lagrangian", max_iter=steps)
        assert fit.gap is None or fit.gap >= fit.objective - optimum - 1e-8 * (1 + abs(optimum))


@pytest.mark.parametrize("name", ["pmc", "orr", "sorr", "me-hinge"])
def test_there_is_a_gap_at_the_boundary_of_convexity(name):
    model = REGRESSIONS[name](*regression()).calibrate("gamma", 1.0)
    optimum = model.solve("cvxpy").objective
    assert model.solve().gap <= 1e-6 * abs(optimum)
    for steps in (1, 4, 16):
        fit = unfinished(model, "primal-dual", max_iter=steps)
        assert fit.gap >= fit.objective - optimum - 1e-8 * abs(optimum)
