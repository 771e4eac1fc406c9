"""Users' seeds in models."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import Berhu, regression, soft

import modelkit as mk
from modelkit import models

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


class Centred(mk.Seed):
    separable, centre = True, np.array([1.0, -2.0, 3.0])

    def value(self, z):
        return np.abs(z - self.centre).sum()

    def prox(self, z, step):
        return self.centre + soft(z - self.centre, step)

    def to_cvxpy(self, z):
        return cp.norm1(z - np.broadcast_to(self.centre, z.shape))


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
