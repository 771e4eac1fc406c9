"""NumPy and other libraries either give the right expression or say what to write."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from sklearn.model_selection import GridSearchCV

import modelkit as mk
from modelkit.estimators import ModelRegressor

rng = np.random.default_rng(0)
A, w = rng.standard_normal((2, 3)), rng.standard_normal(3)
POINT = {"x": rng.standard_normal(3), "X": rng.standard_normal((3, 2))}
x, X, K = mk.Variable(3, "x"), mk.Variable((3, 2), "X"), mk.ops.diff(3)


def assert_means(expression, expected, point=POINT):
    assert expression.shape == np.shape(expected)
    model = mk.Model(mk.l1(expression - expected))
    assert model.objective({name: point[name] for name in model.variables}) < 1e-12


def test_a_constraint_on_the_mean():
    fit = mk.Model(mk.half_squares(x - [1, 2, 6]), [np.mean(x) == 0]).solve()
    assert fit[x] == pytest.approx([-2, -1, 3], abs=1e-6)


@pytest.mark.parametrize(
    "call",
    [
        lambda x, X: np.sum(X) + np.mean(X) + np.average(x),
        lambda x, X: np.transpose(X) + np.reshape(X, (2, 3)),
        lambda x, X: np.ravel(np.flip(X)) + np.ravel(np.flip(X, -1)),
        lambda x, X: np.dot(A, x) + np.dot(x, A.T) + np.dot(w, X) + np.dot(w, x),
        lambda x, X: np.dot(2, x) + np.inner(x, 3) + np.kron(2, x),
        lambda x, X: np.sum([x[0], x[1]]) + np.mean([x[0], X[1, 1]]) + np.dot([1, 2], [x[0], x[2]]),
        lambda x, X: np.add(w, x) - np.multiply(x, w) + np.float64(2) * x + np.negative(x) / np.int8(2),
        lambda x, X: np.ma.masked_array(w) * x + (np.ma.masked_array(w) - x),
        lambda x, X: x * (np.size(X) + np.size(X, 1) + np.ndim(X) + np.shape(X)[0]),
        lambda x, X: sp.coo_array(w) @ x + x @ sp.coo_array(w) if isinstance(x, mk.Variable) else 2 * w @ x,
    ],
)
def test_what_numpy_accepts_means_what_it_does_on_arrays(call):
    assert_means(call(x, X), call(*POINT.values()))


@pytest.mark.parametrize("reduce", [np.sum, np.mean, np.average])
@pytest.mark.parametrize("axis", [None, 0])
@pytest.mark.parametrize(
    "items", [lambda x, X: [x, X[:, 0], w * x], lambda x, X: (X, 1 - 3 * X), lambda x, X: [x]]
)
def test_a_list_of_expressions_is_reduced_as_one_of_arrays(reduce, axis, items):
    assert_means(reduce(items(x, X), axis=axis), reduce(items(*POINT.values()), axis=axis))


def test_a_sum_of_vectors_is_an_expression_like_any_other():
    u, v = mk.Variable(10**5, "u"), mk.Variable(10**5, "v")
    assert str(np.sum([u, v], 0) >= 1) == str(u + v >= 1)
    assert_means(np.sum([x, x[0], 1], axis=0), POINT["x"] + POINT["x"][0] + 1)
    assert np.sum([K, K], axis=0) @ w == pytest.approx(2 * np.diff(w))
    assert_means(sum([x, X[:, 1]]), POINT["x"] + POINT["X"][:, 1])
    assert_means(np.average([x, 2 * x], axis=0, weights=[1, 3]), 1.75 * POINT["x"])
    assert_means(np.sum([x, x], dtype=object), 2 * POINT["x"].sum())


@pytest.mark.parametrize(
    "call",
    [
        lambda: np.sum([x, x], axis=1),
        lambda: np.sum([x, x], axis=-1, dtype=object),
        lambda: np.sum([x, x], where=[True, False], initial=0),
        lambda: np.mean([x, X]),
        lambda: np.array([x, x], dtype=float),
        lambda: np.sum([K, K]),
        lambda: np.sum([x >= 0, x >= 1]),
        lambda: np.sum([mk.Parameter("p") * w] * 2),
    ],
)
def test_other_reductions_of_a_list_are_refused(call):
    with pytest.raises(TypeError, match="cannot become a NumPy array"):
        call()


@pytest.mark.parametrize("items", [lambda x, X: [x, w * x], lambda x, X: [X, 1 - 3 * X]])
@pytest.mark.parametrize(
    "call, factors",
    [
        (lambda items: np.dot([1, 2], items), (1, 2)),
        (lambda items: np.array([1, 2]) @ items, (1, 2)),
        (np.add.reduce, (1, 1)),
        (lambda items: np.array(items).sum(axis=0), (1, 1)),
        (lambda items: np.diff(items, axis=0)[0], (-1, 1)),
        (lambda items: np.sum([items, items], axis=0)[1], (0, 2)),
        (lambda items: np.sum(items, axis=0, keepdims=True)[0], (1, 1)),
        (lambda items: np.average(items, weights=[1, 3]), (0.25, 0.75)),
    ],
)
def test_numpy_combines_whole_expressions_with_a_warning(call, factors, items):
    with pytest.warns(UserWarning, match=r"np.stack\(\[x, z\]\)") as caught:
        combined = call(items(x, X))
    assert {warning.filename for warning in caught} == {__file__}
    first, second = items(*POINT.values())
    assert_means(combined, factors[0] * first + factors[1] * second)


def test_arrays_of_operators_and_of_constraints_work_with_a_warning():
    with pytest.warns(UserWarning, match="each operator"):
        assert np.dot([1, 2], [K, K]) @ w == pytest.approx(3 * np.diff(w))
    with pytest.warns(UserWarning, match="each constraint"):
        model = mk.Model(mk.half_squares(x - [-1, 0.5, 2]), np.array([x >= 0, x <= 1]))
    assert model.solve()[x] == pytest.approx([0, 0.5, 1], abs=1e-6)


def test_the_star_of_a_numpy_matrix_is_refused():
    M, z, mu = sp.csr_matrix([[1, 2], [3, 4]]).todense(), mk.Variable(2, "z"), mk.Parameter("mu", 1)
    for product in (lambda: M * z, lambda: z * M, lambda: mu * M * z, lambda: (M * mu).T * X[:2]):
        with pytest.raises(TypeError, match="use `@`"):
            product()
    assert mk.Model(mk.half_squares(M @ z - [5, 11])).solve()[z] == pytest.approx([1, 2])
    assert_means(np.multiply(M, X[:2]), np.asarray(M) * POINT["X"][:2])
    assert_means(M * x[0], np.asarray(M) * POINT["x"][0])


def test_numpy_still_adds_up_a_list_of_terms():
    terms = [mk.l1(x), mk.half_squares(x)]
    for objective, expected in [(np.sum(terms), 13), (np.mean(terms), 6.5), (np.dot([2, 1], terms), 19)]:
        assert mk.Model(objective).objective([1, -2, 3]) == pytest.approx(expected)


@pytest.mark.parametrize("subject", [x, X, K, x >= 0, mk.Parameter("p") * w], ids=str)
@pytest.mark.parametrize(
    "call",
    [np.median, np.cumprod, np.abs, np.exp, np.all, np.linalg.norm, np.sort, np.tril]
    + [
        lambda v: np.dstack([v, v]),
        lambda v: np.sum([v, v], axis=-1),
        lambda v: np.mean(v, dtype=int),
        np.add.reduce,
    ],
)
def test_the_rest_is_refused(call, subject):
    with pytest.raises(TypeError, match="does not take the|cannot become a NumPy array"):
        call(subject)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: np.column_stack([x, x]), "np.hstack"),
        (lambda: np.fft.fft(x), "mk.ops.fft"),
        (lambda: np.abs(x), "mk.l1"),
        (lambda: np.linalg.norm(x), "mk.l2"),
        (lambda: np.square(x), r"2 \* mk.half_squares"),
        (lambda: np.sqrt(mk.l1(x)), "does not take the objective"),
        (lambda: np.ones(3).__iadd__(x), "in place"),
        (lambda: mk.l1.value(x), "must be numbers"),
    ],
)
def test_a_refusal_gives_the_spelling(call, message):
    with pytest.raises(TypeError, match=message):
        call()


def test_operators_and_expressions_can_be_held_in_tables_and_grids():
    held = [K, mk.ops.identity(3), x]
    assert all(a is b for a, b in zip(pd.Series(held), held))
    assert pd.DataFrame([{"K": each} for each in held])["K"][0] is K
    estimator = ModelRegressor(mk.models.ligme, {"mu": 0.1})
    GridSearchCV(estimator, {"params__K": held[:2]}, cv=2).fit(rng.random((12, 3)), rng.random(12))


@pytest.mark.parametrize(
    "form", [pd.DataFrame, sp.csr_array, sp.coo_matrix, aslinearoperator, pylops.MatrixMult]
)
def test_any_matrix_times_an_operator(form):
    assert (form(A.T) @ K) @ w == pytest.approx(A.T @ np.diff(w))


def test_a_library_imported_after_the_variable_names_the_remedy():
    script = """
import numpy as np, modelkit as mk
x, A = mk.Variable(2), np.eye(2)
import pandas, pylops, dask.array
matrices = pandas.DataFrame(A), pylops.MatrixMult(A), dask.array.from_array(A)
for matrix in matrices:
    try:
        assert (matrix @ x).shape == (2,)
    except (TypeError, AttributeError) as error:
        assert "mk.operator(A) @ x" in str(error), error
assert all((mk.operator(matrix) @ x).shape == (2,) for matrix in matrices)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_pylops_keeps_its_own_shapes_and_the_flat_ones():
    G, image = pylops.Gradient((8, 6)), rng.standard_normal((8, 6))
    U, flat, point = mk.Variable((8, 6), "U"), mk.Variable(48, "u"), {"U": image, "u": image.ravel()}
    op = mk.operator(G)
    assert_means(G @ U, G @ image, point)
    assert_means(G @ flat, G @ image.ravel(), point)
    assert_means((2 * op.T @ op) @ U, 2 * (G.T @ (G @ image)), point)
    assert op @ image == pytest.approx(G @ image)
    assert mk.models.lasso(G, G @ image, 1).variables["x"].shape == (8, 6)
    assert mk.models.lasso(G, G @ image.ravel(), 1).variables["x"].shape == (48,)
