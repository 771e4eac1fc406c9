"""How `auto` moves between routes, and when a solve shows its bar."""

import io
import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import soft

import modelkit as mk
from modelkit.solvers import _choice, _progress

y = np.array([3.0, 0.5, -2.0])


def lasso():
    return mk.models.lasso(np.eye(3), y, 1)


def creeping(form, x0, **options):
    for k in itertools.count(1):
        yield mk.Step(np.zeros(form.size), 1 + 1 / k)


def lying(form, x0, **options):
    yield mk.Step(np.ones(form.size), 0.0, status="converged")


def spoil(monkeypatch, iterate, keep=()):
    spoilt = [m if m.name in keep else replace(m, iterate=iterate) for m in _choice.METHODS]
    monkeypatch.setattr(_choice, "METHODS", spoilt)


def test_a_slow_method_is_left_early(monkeypatch):
    spoil(monkeypatch, creeping, keep=(sure := ["interior-point", "piqp", "highs", "clarabel"]))
    fit = lasso().solve()
    assert fit.method in sure and fit.iterations < 100
    np.testing.assert_allclose(fit["x"], soft(y, 1), atol=1e-8)


@pytest.mark.parametrize("fault", [creeping, lying])
def test_the_reference_answers_when_nothing_else_does(fault, monkeypatch):
    spoil(monkeypatch, fault)
    fit = lasso().solve()
    assert (fit.method, fit.status) == ("cvxpy", "converged") and "used the reference" in fit.info["note"]
    np.testing.assert_allclose(fit["x"], soft(y, 1), atol=1e-6)


def test_a_cross_check_never_compares_the_reference_with_itself(monkeypatch):
    spoil(monkeypatch, lying)
    assert not lasso().cross_check(["auto"]).ok


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "progress", "shown"),
    [(Terminal, None, True), (Terminal, False, False), (io.StringIO, None, False)],
)
def test_a_long_solve_shows_a_bar_in_a_terminal(stream, progress, shown, monkeypatch):
    monkeypatch.setattr(_progress, "_PATIENCE", 0.0)
    monkeypatch.setattr("sys.stderr", screen := stream())
    lasso().solve("fista", progress=progress)
    assert ("fista" in screen.getvalue()) == shown
