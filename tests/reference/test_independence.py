"""The reference is independent of the dedicated solvers."""

import pytest
from helpers import regression

import modelkit as mk
from modelkit import models

A, y = regression()


def test_the_reference_calls_no_prox(monkeypatch):
    model = models.sorr(A, y, 1, 1, 1)
    optimum = model.solve().objective
    monkeypatch.setattr(type(mk.l1), "prox", None)
    assert model.solve("cvxpy").objective == pytest.approx(optimum)
