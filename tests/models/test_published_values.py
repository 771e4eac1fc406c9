"""Against R 4.2.2 (MASS 7.3-58.2, quantreg 5.94), SciPy's linprog, and a worked example."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import applicable

import modelkit as mk
from modelkit import models

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "reference.json").read_text())
LINE, HEIGHTS = np.array([[2.0], [4], [5], [6]]), np.array([1.2, 2.1, 2.6, 3.1])


@pytest.mark.parametrize("name", REFERENCE)
def test_hubers_criterion_matches_rlm(name):
    data, expected = getattr(mk.datasets, name)(), REFERENCE[name]["huber_joint_dof"]
    model = models.huber(data.design, data.y, dof=len(data.y) - data.design.shape[1])
    for method in ["auto", *applicable(model)]:
        fit = model.solve(method)
        assert fit["sigma"] == pytest.approx(expected["scale"], rel=1e-4), method
        assert np.abs(data.design @ (fit["x"] - expected["coef"])).max() < 1e-4 * expected["scale"], method


@pytest.mark.parametrize(
    "key, build",
    [("lad", models.lad), ("quantile_90", lambda A, y: models.quantile(A, y, 0.9)), ("lmd", models.lmd)],
)
@pytest.mark.parametrize("name", REFERENCE)
def test_linear_programs_match(name, key, build):
    data = getattr(mk.datasets, name)()
    model = build(data.design, data.y)
    fits = [model.solve(method) for method in applicable(model)] + [model.solve("cvxpy", lp_form="split")]
    assert [fit.objective for fit in fits] == pytest.approx(
        [REFERENCE[name][key]["objective"]] * len(fits), rel=1e-6
    )


@pytest.mark.parametrize("name", REFERENCE)
def test_least_kth_order_is_the_true_minimum(name):
    data, known = getattr(mk.datasets, name)(), REFERENCE[name]
    fit = models.lko(data.design, data.y, known["lqs"]["k"]).solve()
    assert (fit.method, fit.optimality) == ("exhaustive", "global")
    assert fit.objective <= known["lqs"]["upper_bound"] * (1 + 1e-9)
    if "lko" in known:
        assert fit.objective == pytest.approx(known["lko"]["objective"], rel=1e-9)


@pytest.mark.parametrize("method", ["exchange", "vertex", "bisection", "cvxpy"])
def test_the_four_point_minimax_example(method):
    fit = models.lmd(LINE, HEIGHTS).solve(method)
    assert (fit["x"][0], fit.objective) == pytest.approx((0.5375, 0.125))
    if method == "exchange":
        assert list(fit.info["rows"]) == [0, 3]
    elif method != "cvxpy":
        assert fit.info["steps"][-1] == pytest.approx([0.5375, 0.125]) and len(fit.info["steps"]) > 1


def test_the_four_point_least_kth_example():
    fit = models.lko(LINE, HEIGHTS, 3).solve()
    assert (fit["x"][0], fit.objective) == pytest.approx((0.52, 0.02))
    assert models.lko(LINE, HEIGHTS, 4).solve().objective == pytest.approx(0.125)
