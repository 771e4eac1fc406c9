import numpy as np
import pytest
import scipy.sparse as sp
from helpers import applicable, regression, with_ones
from hypothesis import given
from hypothesis import strategies as st

import modelkit as mk
from modelkit import models

# With y times s and A times a, each model's x is s/a times what it was.
EQUIVARIANT = {
    "lasso": lambda A, y, s, a: models.lasso(A, y, 4 * s * a),
    "pmc": lambda A, y, s, a: models.pmc(A, y, 4 * s * a),
    "gmc": lambda A, y, s, a: models.gmc(A, y, 4 * s * a),
    "orr": lambda A, y, s, a: models.orr(A, y, s / a**2),
    "sorr": lambda A, y, s, a: models.sorr(A, y, 1 / s, s / a, s),
    "huber": lambda A, y, s, a: models.huber(A, y),
    "huber lasso": lambda A, y, s, a: models.huber_lasso(A, y, 3 * a, s),
    "tukey": lambda A, y, s, a: models.m_estimator(A, y, "tukey"),
    "hubniht": lambda A, y, s, a: models.hubniht(A, y, 3),
    "lad": lambda A, y, s, a: models.lad(A, y),
    "lmd": lambda A, y, s, a: models.lmd(A, y),
}
powers = st.sampled_from([1e-9, 1e-4, 1.0, 1e5, 1e9])


@pytest.mark.parametrize("name", EQUIVARIANT)
@given(s=powers, a=powers, data=st.data())
def test_scale_equivariance(name, s, a, data):
    A, y = regression()
    model = EQUIVARIANT[name](a * A, s * y, s, a)
    method = data.draw(st.sampled_from(["auto", *(m for m in applicable(model) if m != "ista")]))
    expected = EQUIVARIANT[name](A, y, 1, 1).solve()["x"]
    np.testing.assert_allclose(model.solve(method)["x"] * a / s, expected, atol=2e-4)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_scaling_the_objective_or_a_constraint_changes_nothing(factor):
    (A, y), x = regression(), mk.Variable(6, "x")
    objective = mk.half_squares(A @ x - y) + 3 * mk.enhance(mk.l1, 2)(mk.ops.diff(6) @ x)
    expected = mk.Model(objective, [A[:2] @ x <= 1]).solve()["x"]
    rows = np.array([factor, 1 / factor])
    for model in (
        mk.Model(factor * objective, [A[:2] @ x <= 1]),
        mk.Model(objective, [(rows[:, None] * A[:2]) @ x <= rows]),
    ):
        for method in applicable(model):
            np.testing.assert_allclose(model.solve(method)["x"], expected, atol=1e-5, err_msg=method)


def least_squares(A, y):
    return mk.Model(mk.half_squares(A @ mk.Variable(A.shape[1], "x") - y))


t = np.linspace(-1, 1, 40)
SAME_SPAN = {
    "columns 1e12 apart": (regression()[0], regression()[0] * np.logspace(-6, 6, 6)),
    "raw polynomials": (np.vander(t, 4), np.vander(1985 + 35 * t, 4)),
    "timestamps": (with_ones(t), with_ones(1.7e9 + 39 * t)),
    "sparse timestamps": (with_ones(t), sp.csr_array(with_ones(1.7e9 + 39 * t))),
}


@pytest.mark.parametrize(
    "build",
    [
        least_squares,
        models.huber,
        models.lad,
        models.lmd,
        lambda A, y: models.m_estimator(A, y, "huber", 1.0),
    ],
)
@pytest.mark.parametrize("name", SAME_SPAN)
def test_only_the_span_of_the_columns_matters(name, build):
    (plain, awkward), y = SAME_SPAN[name], regression()[1]
    model, expected = build(awkward, y), build(plain, y).solve("cvxpy").objective
    for method in applicable(model):
        assert model.solve(method).objective == pytest.approx(expected, rel=1e-6), method


def test_a_lasso_with_weights_to_match_its_columns():
    (A, y), lengths, x = regression(), np.logspace(-6, 6, 6), mk.Variable(6, "x")
    model = mk.Model(mk.half_squares(A * lengths @ x - y) + 9 * mk.l1.weighted(lengths)(x))
    for method in applicable(model):
        np.testing.assert_allclose(
            model.solve(method)["x"] * lengths, models.lasso(A, y, 9).solve()["x"], atol=1e-5, err_msg=method
        )
