"""The reference's solvers, their limits and their failures."""

import numpy as np
import pytest
from helpers import unfinished, with_ones

import modelkit as mk
from modelkit import models

b = mk.Variable((), "b")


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
    with pytest.warns(mk.ConvergenceWarning, match="OSQP cannot solve|not be reduced to a QP"):
        mk.Model(mk.l2(mk.Variable(3) - 1) + mk.logistic(b)).solve("cvxpy", solver="OSQP")


def test_the_reference_on_a_degenerate_design():
    from sklearn.datasets import load_digits

    X, y = load_digits(return_X_y=True)
    model = models.lmd(with_ones(*X.T), y)
    assert model.solve("cvxpy").objective == pytest.approx(model.solve().objective, rel=1e-7)


def test_the_reference_takes_long_banded_models():
    assert models.mc_tv(np.sin(np.arange(100_000)), 0.1).to_cvxpy().is_dcp()
