"""The reference on large signals and degenerate cones."""

import cvxpy as cp
import numpy as np
import pytest

import modelkit as mk
from modelkit import l1, models

rng = np.random.default_rng(0)
Z = rng.standard_normal((40, 3))
y = Z @ [1, 2, 3] + 0.1 * rng.standard_normal(40)


def test_a_large_signal_does_not_blunt_the_reference_or_verify():
    model = models.pmc(Z, y + Z @ np.full(3, 1e4), 0.5)
    assert model.to_cvxpy().solve(solver="CLARABEL") == pytest.approx(model.solve().objective, rel=1e-4)
    model = models.gmc(Z, y + Z @ np.full(3, 1e7), 0.5)
    assert not model.verify(model.solve()["x"] + 0.01).ok


def larger(rows, columns):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, columns))
    return A, A[:, :5] @ rng.normal(0, 3, 5) + 0.3 * rng.standard_normal(rows)


class ElasticNet(mk.Seed):
    separable = True

    def value(self, z):
        return np.sum(np.abs(z) + z**2 / 2)

    def prox(self, z, step):
        return l1.prox(z, step) / (1 + step)

    def to_cvxpy(self, z):
        return cp.norm1(z) + cp.sum_squares(z) / 2


@pytest.mark.parametrize(
    "build",
    [
        lambda: models.huber(*larger(60, 200)),
        lambda: models.lad(*larger(60, 200)),
        *(lambda mu=mu: models.pmc(*larger(200, 50), mu, seed=ElasticNet()) for mu in (1, 3, 10)),
    ],
)
def test_the_reference_succeeds_on_degenerate_cones(build):
    build().cross_check(["auto"]).raise_if_failed()
