"""A model written in a loop has the pieces and the answer of its vectorised form."""

import numpy as np
import pytest

import modelkit as mk

rng = np.random.default_rng(0)
N = 12
A, y, w = rng.standard_normal((N, N)), rng.standard_normal(N), rng.uniform(0.5, 1.5, N)
x, mu, hs = mk.Variable(N, "x"), mk.Parameter("mu", 0.3), mk.half_squares
GROUPS = np.arange(N).reshape(4, 3)


class Abs(mk.Seed):
    separable = True

    def value(self, z):
        return np.abs(z).sum()

    def prox(self, z, step):
        return z - np.clip(z, -step, step)


def each(term, start=0):
    return sum(term(i) for i in range(start, N))


def near():
    return each(lambda i: hs(x[i] - y[i]))


CASES = {
    "differences": lambda: (
        near() + each(lambda i: mu * mk.l1(x[i] - x[i - 1]), 1),
        hs(x - y) + mu * mk.l1(mk.ops.diff(N) @ x),
    ),
    "weights": lambda: (
        each(lambda i: w[i] * hs(A[i] @ x - y[i]) + mu * w[i] * mk.l1(x[i])),
        hs.weighted(w)(A @ x - y) + mu * mk.l1.weighted(w)(x),
    ),
    "groups": lambda: (
        hs(A @ x - y) + sum(mk.l2(x[g]) for g in GROUPS),
        hs(A @ x - y) + mk.group_l2(GROUPS)(x),
    ),
    "huber": lambda: (
        each(lambda i: mk.huber(0.5)(A[i] @ x - y[i])) + hs(x),
        mk.huber(0.5)(A @ x - y) + hs(x),
    ),
    "enhanced": lambda: (
        near() + each(lambda i: mu * mk.enhance(mk.l1, 2.0)(x[i])),
        hs(x - y) + mu * mk.enhance(mk.l1, 2.0)(x),
    ),
    "enhanced with weights": lambda: (
        near() + each(lambda i: w[i] * mk.enhance(mk.l1, 2.0)(x[i])),
        hs(x - y) + mk.enhance(mk.l1, 2.0).weighted(w)(x),
    ),
    "own seed": lambda: (near() + each(lambda i: Abs()(x[i])), hs(x - y) + mk.l1(x)),
    "parameter in the data": lambda: (
        each(lambda i: hs(x[i] - mu * y[i] - 1)) + mk.l1(x),
        hs(x - mu * y - 1) + mk.l1(x),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_loop_is_its_vectorised_form(case):
    loop, whole = map(mk.Model, CASES[case]())
    assert len(loop.form.pieces) == len(whole.form.pieces)
    assert loop.convexity().verdict == whole.convexity().verdict
    assert loop.convexity().strength == pytest.approx(whole.convexity().strength)
    fit = loop.solve(time_limit=5)
    assert fit.status == "converged"
    assert fit.objective == pytest.approx(whole.solve("cvxpy").objective, rel=1e-5)


def test_unlike_seeds_stay_apart():
    assert len(mk.Model(each(lambda i: mk.huber(w[i])(x[i]))).form.pieces) == N


def test_bounds_on_entries_keep_their_prox():
    form = mk.Model(near(), [x[i] >= w[i] for i in range(N)]).form
    assert len(form.pieces) == 2
    assert form.prox(y, 1.0) == pytest.approx(np.maximum(y, w))


def test_separate_variables_merge_and_keep_their_prox():
    parts = [mk.Variable((), f"v{i}") for i in range(N)]
    model = mk.Model(each(lambda i: hs(parts[i] - y[i]) + mk.l1(parts[i])))
    assert len(model.form.pieces) == 2
    assert model.form.prox(y, 0.5) == pytest.approx(mk.l1.prox(y, 0.5))


def test_verify_names_the_constraint_that_is_broken():
    model = mk.Model(near(), [x[i] >= 0 for i in range(N)])
    point = np.ones(N)
    point[7] = -1
    assert "x[7] >= 0" in str(model.verify(point))
