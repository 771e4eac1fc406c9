"""Methods and rewrites are made to lie, and the judge must not believe them."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import applicable, regression, unfinished

import modelkit as mk
from modelkit import half_squares, l1, models
from modelkit.solvers import _through

A, y = regression()
x = mk.Variable(6, "x")
MODELS = {
    "lasso": models.lasso(A, y, 5),
    "lad": models.lad(A, y),
    "lmd": models.lmd(A, y),
    "gmc": models.gmc(A, y, 5),
    "orr": models.orr(A, y, 1),
    "huber": models.huber(A, y),
    "constrained": mk.Model(half_squares(A @ x - y) + l1(mk.ops.diff(6) @ x), [x.sum() == 1, x >= -1]),
    "timestamps": mk.Model(half_squares((A + [1.7e9, 0, 0, 0, 0, 0]) @ x + mk.Variable((), "b") - y)),
}


def claiming(point, **claim):
    def algorithm(form, x0):
        while True:
            yield mk.Step(form.join(point), **{"residual": 0.0} | claim)

    return algorithm


@pytest.mark.parametrize("name", MODELS)
def test_a_solver_that_stops_early_is_caught_and_one_that_is_right_is_not(name):
    model = MODELS[name]
    best = model.solve()
    assert model.solve(claiming(best)).status == "converged"
    for share in (0.0, 0.9, 0.99):
        point = {key: share * value + (key == "sigma") * 0.2 for key, value in best.point.items()}
        assert model.objective(point) > best.objective + 2e-6 * abs(best.objective)
        for claim in ({}, {"status": "converged"}):
            with pytest.warns(mk.ConvergenceWarning, match="inaccurate"):
                assert model.solve(claiming(point, **claim)).status == "inaccurate"


def test_a_point_on_the_floor_of_a_long_valley_is_not_converged():
    model = MODELS["timestamps"]
    others = np.linalg.lstsq(np.column_stack([A[:, 1:], np.ones(40)]), y)[0]
    point = {"x": np.r_[0, others[:-1]], "b": others[-1]}
    assert unfinished(model, claiming(point)).status == "inaccurate"


def test_a_point_outside_the_constraints_is_not_converged():
    free = mk.Model(half_squares(A @ x - y)).solve()
    assert (
        unfinished(mk.Model(half_squares(A @ x - y), [x.sum() == 9]), claiming(free)).status == "inaccurate"
    )


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_a_claim_that_there_is_no_minimiser_needs_evidence(status):
    fit = unfinished(MODELS["constrained"], claiming({"x": np.ones(6)}, residual=1.0, status=status))
    assert fit.status == "stalled"
    hopeless = mk.Model(
        half_squares(x) if status == "infeasible" else x.sum(),
        [A[:2] @ x <= 0, A[0] @ x >= 1][: 1 + (status == "infeasible")],
    )
    ray = np.linalg.svd(A[:2])[2][-1]
    assert (
        unfinished(hopeless, claiming({"x": -ray * ray.sum()}, residual=1.0, status=status)).status == status
    )


@pytest.mark.parametrize(
    "fault",
    [
        lambda rewrite: replace(rewrite, back=lambda z, back=rewrite.back: back(z) + 0.01),
        lambda rewrite: replace(rewrite, form=replace(rewrite.form, nonsmooth=rewrite.form.nonsmooth[1:])),
    ],
    ids=["a wrong way back", "a lost term"],
)
def test_a_wrong_rewrite_is_caught_and_auto_goes_round_it(fault, monkeypatch):
    lengths = np.logspace(-3, 3, 6)
    model = mk.Model(half_squares(A * lengths @ x - y) + 9 * l1.weighted(lengths)(x), [x[0] <= 1e4])
    optimum, honest = models.lasso(A, y, 9).solve("cvxpy").objective, _through.condition

    def planted(*given, **options):
        rewrite = honest(*given, **options)
        return rewrite and fault(rewrite)

    monkeypatch.setattr(_through, "condition", planted)
    for method in ("newton", "fista", "ista", "primal-dual", "augmented-lagrangian"):
        assert method in applicable(model) and unfinished(model, method).status == "inaccurate"
    monkeypatch.setattr("modelkit.solvers.working_sets._working_set.condition", _through.condition)
    fit = model.solve(precondition=True)
    assert (
        fit.method != "fista"
        and fit.status == "converged"
        and fit.objective == pytest.approx(optimum, rel=1e-6)
    )
    assert not model.cross_check(["fista"]).ok
