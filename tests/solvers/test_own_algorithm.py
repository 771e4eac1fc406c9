"""A user's algorithm as a method."""

import pytest
from helpers import regression

import modelkit as mk
from modelkit import models

A, y = regression()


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
