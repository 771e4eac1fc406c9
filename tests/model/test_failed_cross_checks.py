"""A cross-check fails when it should."""

import cvxpy as cp
import numpy as np
from helpers import regression, soft

import modelkit as mk

L1 = {
    "separable": True,
    "value": lambda s, z: np.abs(z).sum(),
    "prox": lambda s, z, t: soft(z, t),
    "to_cvxpy": lambda s, z: cp.norm1(cp.vec(z, order="C")),
}


def seed(methods):
    return type("Mine", (mk.Seed,), methods)()


def build(A, y):
    return mk.models.lasso(A, y, 2.0)


def test_cross_check_fails_on_a_wrong_prox():
    (A, y), x = regression(), mk.Variable(6, "x")
    for methods, ok in ((L1, True), (L1 | {"prox": lambda s, z, t: soft(z, t / 2)}, False)):
        for penalty in (seed(methods), mk.enhance(seed(methods), 2.0)):
            assert mk.Model(mk.half_squares(A @ x - y) + 9 * penalty(x)).cross_check(max_iter=500).ok == ok


def test_cross_check_fails_without_a_reference_or_anything_to_compare(monkeypatch):
    (A, y), x = regression(), mk.Variable(6, "x")
    assert "nothing to compare" in str(build(A, y).cross_check([]))
    assert not build(A, y).cross_check(["ista"], max_iter=2).ok
    assert not mk.Model(mk.half_squares(A @ x - y), [x >= 1, A[0] @ x == 0, A[0] @ x == 1]).cross_check().ok
    solve = cp.Problem.solve

    def cut_short(problem, **options):
        return solve(problem, **options | {"max_iters" if options["solver"] == "SCS" else "max_iter": 1})

    monkeypatch.setattr(cp.Problem, "solve", cut_short)
    report = build(A, y).cross_check()
    assert not report.ok and "the reference's status" in str(report)
