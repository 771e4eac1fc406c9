import cvxpy as cp
import numpy as np
import pytest
from helpers import Berhu, regression, soft

import modelkit as mk
from modelkit import _limits, models

A, y = regression()


def without(method):
    kept = {name: vars(Berhu)[name] for name in ("separable", "value", "prox", "to_cvxpy") if name != method}
    return models.pmc(A, y, 9.0, seed=type("Partial", (mk.Seed,), kept)())


def test_a_seed_that_leaves_a_method_out_keeps_the_rest():
    optimum = models.pmc(A, y, 9.0, seed=Berhu()).solve("cvxpy").objective
    assert without("to_cvxpy").solve().objective == pytest.approx(optimum)
    fallback = without("prox").solve()
    assert fallback.method == "cvxpy" and "no dedicated method" in fallback.info["note"]
    assert fallback.objective == pytest.approx(optimum)
    assert without("value").solve()["x"] == pytest.approx(fallback["x"], abs=1e-4)
    for method, call in [
        ("to_cvxpy", lambda m: m.to_cvxpy()),
        ("prox", lambda m: m.solve("fista")),
        ("value", lambda m: m.objective(np.ones(6))),
    ]:
        with pytest.raises(mk.MissingMethodError, match=method):
            call(without(method))


def test_the_reference_calls_no_prox(monkeypatch):
    model = models.sorr(A, y, 1, 1, 1)
    optimum = model.solve().objective
    monkeypatch.setattr(type(mk.l1), "prox", None)
    assert model.solve("cvxpy").objective == pytest.approx(optimum)


def test_verify_accepts_an_optimum_and_fills_in_missing_variables():
    for model in (models.lasso(A, y, 5), models.huber(A, y), models.sorr(A, y, 1, 1, 1), models.lad(A, y)):
        x = model.solve()["x"]
        assert model.verify(x).ok and not model.verify(x + 0.05).ok


@pytest.mark.parametrize("factor", [2, 0.5, 1 / 40, 3.7])
@pytest.mark.parametrize(
    "build", [lambda mu: models.lasso(A, y, mu), lambda mu: models.huber_lasso(A, y, mu, 1.0)]
)
def test_verify_names_a_wrong_factor(build, factor):
    report = build(3.0).verify(build(3.0 * factor).solve())
    assert not report.ok and report.factor == pytest.approx(factor, rel=1e-2) and report.residual > 1e-3
    assert f"multiplied by {report.factor:.4g}" in str(report)


def test_verify_names_a_broken_constraint():
    x = mk.Variable(6, "x")
    report = mk.Model(mk.half_squares(A @ x - y), [x <= 10, x >= 0]).verify(np.linalg.lstsq(A, y)[0])
    assert not report.ok and not report.feasible and "x >= 0" in str(report)


@pytest.mark.parametrize(
    "model", [models.lasso(A, y, 5), models.pmc(A, y, 5), models.lad(A, y), models.orr(A, y, 1)]
)
def test_verify_turns_to_the_gap_where_cvxpy_is_out_of_reach(model, monkeypatch):
    truth = model.solve("cvxpy")
    monkeypatch.setattr(_limits, "REFERENCE_SIZE", 5)
    good, bad = model.verify(truth), model.verify(truth["x"] + 0.1)
    assert good.ok and good.source == "a duality gap" and not bad.ok
    assert bad.suboptimality == pytest.approx(
        model.objective(truth["x"] + 0.1) / truth.objective - 1, rel=1e-4
    )


def my_ista(form, x, *, shrink=1.0):
    step = shrink / form.lipschitz
    while True:
        x = form.prox(x - step * form.gradient(x), step)
        yield x


def test_a_users_algorithm_gets_stopping_history_and_the_cross_check():
    model = models.pmc(A, y, 5.0)
    fit = model.solve(my_ista, shrink=0.5)
    assert (fit.method, fit.status) == ("my_ista", "converged") and len(fit.history) == fit.iterations > 10
    assert model.cross_check([my_ista]).ok

    def stuck(form, x):
        while True:
            yield x

    with pytest.warns(mk.ConvergenceWarning):
        assert model.solve(stuck, max_iter=20).status == "max_iter"
    with pytest.warns(mk.ConvergenceWarning):
        assert model.solve(my_ista, shrink=50.0).status == "diverged"


class Centred(mk.Seed):
    separable, centre = True, np.array([1.0, -2.0, 3.0])

    def value(self, z):
        return np.abs(z - self.centre).sum()

    def prox(self, z, step):
        return self.centre + soft(z - self.centre, step)

    def to_cvxpy(self, z):
        return cp.norm1(z - self.centre)


class Barrier(mk.Seed):
    separable = True

    def value(self, z):
        return -np.log(z).sum() if (z > 0).all() else np.inf

    def prox(self, z, step):
        root = np.sqrt(z**2 + 4 * step)
        return np.where(z > 0, (z + root) / 2, 2 * step / (root - z))

    def to_cvxpy(self, z):
        return -cp.sum(cp.log(z))


@pytest.mark.parametrize("seed", [Centred(), Barrier()])
def test_less_usual_seeds_pass_the_check_and_solve(seed):
    mk.testing.check_seed(seed).raise_if_failed()
    x = mk.Variable(3, "x")
    mk.Model(mk.half_squares(A[:, :3] @ x - y) + 9 * seed(x)).cross_check().raise_if_failed()


def test_weights_on_a_seed_with_its_own_data_are_refused():
    with pytest.raises(ValueError, match="Move that data into the argument"):
        Centred().weighted([1, 2, 3])
