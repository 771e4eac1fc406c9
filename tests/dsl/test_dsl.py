import pickle

import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.sparse as sp
import sympy
from helpers import regression
from scipy.sparse.linalg import aslinearoperator

import modelkit as mk

rng = np.random.default_rng(0)
A, B, w = rng.standard_normal((5, 4)), rng.standard_normal((3, 2)), rng.standard_normal(4)
POINT = {"x": rng.standard_normal(4), "X": rng.standard_normal((4, 3)), "s": np.array(1.7)}

EXPRESSIONS = [
    lambda x, X, s, p: 2 - x / 3 + s,
    lambda x, X, s, p: A @ (x - w) * p - p / 2,
    lambda x, X, s, p: sp.csr_matrix(A) @ x + x @ sp.coo_array(A.T),
    lambda x, X, s, p: A.tolist() @ x if isinstance(x, mk.Variable) else A @ x,
    lambda x, X, s, p: w * x + x / w + s * w + p * w,
    lambda x, X, s, p: w @ x + x @ w - x.sum() + x[2],
    lambda x, X, s, p: A @ X @ B - 1,
    lambda x, X, s, p: X.T @ w + w @ X + X[1] - X[::-1, 0][:3],
    lambda x, X, s, p: (X - 1).reshape(2, 6)[:, [0, 0, 5]],
    lambda x, X, s, p: x[w > 0] / p**2,
    lambda x, X, s, p: x + x - p * x + X[:, 1],
    lambda x, X, s, p: x - x + s,
    lambda x, X, s, p: p * A @ x + (A / p) @ x - x @ (2 * (p * A)).T + p * sp.csr_array(A) @ x,
    lambda x, X, s, p: pd.DataFrame(A) @ x - pd.Series(np.arange(5.0)),
    lambda x, X, s, p: pd.Series(w) * x + pd.Series(w) @ x,
    lambda x, X, s, p: aslinearoperator(A) @ x + pylops.MatrixMult(A) @ x,
]


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_expressions_mean_what_they_mean_in_numpy(expression):
    variables = [mk.Variable(value.shape, name) for name, value in POINT.items()]
    expected = np.asarray(expression(*POINT.values(), 0.6))
    built = expression(*variables, mk.Parameter("p", 0.6))
    assert built.shape == expected.shape
    model = mk.Model(mk.l1(built - expected) + mk.half_squares(built))
    point = {name: POINT[name] for name in model.variables}
    assert model.objective(point) == pytest.approx(np.sum(expected**2) / 2)
    assert model.form.objective(model.form.join(point)) == pytest.approx(np.sum(expected**2) / 2)


def test_a_model_prints_as_its_maths():
    x, mu, gamma = mk.Variable(4, "x"), mk.Parameter("mu", 0.5), mk.Parameter("gamma")
    design = mk.operator(A, "A")
    penalty = mk.enhance(mk.l1, gamma, over=mk.ops.row_space(design))
    assert str(
        mk.Model(mk.half_squares(design @ x - np.ones(5)) + mu * penalty(x), [x >= 0])
    ).splitlines() == [
        "minimise   ½‖A x - y‖² + mu * (‖x‖₁ - env[gamma] l1(P x))",
        "over       x ∈ ℝ^4",
        "subject to x >= 0",
        "with       mu = 0.5",
    ]


def test_names_are_escaped_in_latex_and_html():
    name = r"<script>$\input{a}_%"
    x, gamma = mk.Variable(4, name), mk.Parameter(name + "g", 100.0)
    model = mk.Model(mk.half_squares(mk.operator(A, name) @ x - 1) + mk.enhance(mk.l1, gamma)(x))
    for latex in (model._repr_latex_(), model.convexity()._repr_latex_()):
        assert "<" not in latex and r"\input" not in latex and "$" not in latex[1:-1].replace(r"\$", "")
    assert "&lt;script&gt;" in model.solve()._repr_html_()
    assert name + "g" in {symbol.name for symbol in model.convexity().condition.free_symbols}


@pytest.mark.parametrize(
    "build",
    [
        lambda A, y: mk.models.pmc(A, y, 2),
        lambda A, y: mk.models.sorr(A, y, 1, 1, 1),
        mk.models.huber,
        lambda A, y: mk.models.ligme(A, y, mk.ops.diff(6), 1),
    ],
)
def test_models_and_fits_pickle(build):
    model = build(*regression())
    fit = model.solve()
    twin = pickle.loads(pickle.dumps(fit))
    assert twin.model.solve().objective == pytest.approx(fit.objective, rel=1e-12)
    assert str(twin.model.convexity()) == str(model.convexity())


def test_at_leaves_the_model_alone_and_shares_its_work(monkeypatch):
    model = mk.models.pmc(*regression("wide"), 2.0)
    before = model.parameters
    monkeypatch.setattr(np.linalg, "eigh", None)
    assert model.at(mu=1.0).convexity().strength == pytest.approx(0.45)
    assert model.at(mu=1.0).solve().status == "converged"
    assert model.parameters == before


def test_to_cvxpy_keeps_names_shapes_and_the_value():
    model = mk.models.spcp(rng.standard_normal((4, 3)), 1.0, 0.5)
    problem = model.to_cvxpy()
    assert problem.is_dcp()
    problem.solve(solver="CLARABEL")
    point = {name: problem.var_dict[name].value for name in ("L", "S")}
    assert problem.value == pytest.approx(model.solve().objective, rel=1e-6)
    assert model.objective(point) == pytest.approx(problem.value, rel=1e-6)


def test_unnamed_data_is_told_apart_and_a_transpose_shows():
    x, y, other = mk.Variable(4, "x"), np.ones(5), A + 1
    assert str(mk.linf(A.T @ (A @ x - y))) == "‖Aᵀ (A x - y)‖∞"
    assert str(sp.csr_array(A).T @ (sp.csr_array(A) @ x)) == "Aᵀ A x"
    model = mk.Model(mk.l1(A @ x - y) + mk.l1(other @ x - 2 * y), [other @ x >= y, w @ x <= 1])
    lines = str(pickle.loads(pickle.dumps(model))).splitlines()
    assert lines[0] == "minimise   ‖A x - y‖₁ + ‖A_2 x - y_2‖₁"
    assert lines[2] == "subject to A_2 x >= y, cᵀ x <= 1"
    assert "A_{2}" in model._repr_latex_()
    assert str(other @ x + mk.operator(A, "A") @ x) == "A_2 x + A x"
    assert str(mk.l1(mk.ops.diff(4) @ x) + mk.l1(mk.ops.diff(4, 2) @ x)) == "‖D x‖₁ + ‖D_2 x‖₁"


def test_a_parameters_name_is_escaped_in_the_sympy_condition():
    x, gamma = mk.Variable(4, "x"), mk.Parameter("<b>x$", 2.0)
    condition = mk.Model(mk.half_squares(x) + mk.enhance(mk.l1, gamma)(x)).convexity().condition
    assert r"\lt{}b\gt{}x\$" in pickle.loads(pickle.dumps(condition))._repr_latex_()
    assert condition.subs({sympy.Symbol("<b>x$", positive=True): 2}) == sympy.true
