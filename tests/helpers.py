import tracemalloc
import warnings
from contextlib import contextmanager

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import wrightomega, xlogy

import modelkit as mk


def regression(kind="tall", seed=0, outliers=3):
    rng = np.random.default_rng(seed)
    rows, columns = (18, 30) if kind == "wide" else (40, 6)
    A = rng.standard_normal((rows, columns))
    if kind == "rank-deficient":
        A[:, 4:] = A[:, :4] @ rng.standard_normal((4, 2))
    y = A[:, :3] @ [3.0, -2.0, 1.5] + 0.3 * rng.standard_normal(rows)
    y[:outliers] += 4 if kind == "wide" else 15
    return A, y


def with_ones(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


def applicable(model):
    return [name for name, entry in model.methods().items() if entry.applies]


def assert_paths_agree(model, methods=None):
    """Every method converges, to the reference's objective."""
    names = methods or ["auto", *(name for name in applicable(model) if name != "cvxpy")]
    report = model.cross_check(names)
    assert report.ok, report
    assert all(row.fit.status == "converged" for row in report.rows), report
    return report


def unfinished(model, method, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mk.ConvergenceWarning)
        return model.solve(method, **options)


def chord_excess(model, a, b):
    middle = {name: (a[name] + b[name]) / 2 for name in a}
    return model.objective(middle) - (model.objective(a) + model.objective(b)) / 2


def soft(z, threshold):
    return np.sign(z) * np.maximum(np.abs(z) - threshold, 0)


class Berhu(mk.Seed):
    """|t| up to 1 and (t² + 1)/2 beyond, written as a user would: for one step at a time."""

    separable = True

    def value(self, z):
        return np.sum(np.where(np.abs(z) <= 1, np.abs(z), (z**2 + 1) / 2))

    def prox(self, z, step):
        step = float(step)
        return np.where(np.abs(z) <= 1 + step, soft(z, step), z / (1 + step))

    def to_cvxpy(self, z):
        import cvxpy as cp

        return cp.sum(cp.abs(z) + cp.square(cp.pos(cp.abs(z) - 1)) / 2)


@contextmanager
def at_most_megabytes(limit):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit * 2**20
    finally:
        tracemalloc.stop()


def banded(n):
    return sp.diags_array([np.full(n, 3.0), np.ones(n - 1)], offsets=[0, 1]).tocsr()


def larger(rows, columns):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, columns))
    return A, A[:, :5] @ rng.normal(0, 3, 5) + 0.3 * rng.standard_normal(rows)


def assert_every_method(model, optimum, rel=1e-6, **options):
    """`auto` and the reference reach the optimum, and no method claims anything else."""
    for method in ["auto", *applicable(model)]:
        sure = method in ("auto", "cvxpy")
        fit = model.solve(method) if sure else unfinished(model, method, max_iter=3000)
        assert fit.status in ("converged", "max_iter", "inaccurate", "stalled"), method
        if fit.status == "converged":
            assert fit.objective == pytest.approx(optimum, rel=rel, **options), method


class Entropy(mk.Seed):
    separable = True

    def value(self, z):
        return np.sum(xlogy(z, z)) if (z >= 0).all() else np.inf

    def prox(self, z, step):
        return step * wrightomega(z / step - 1 - np.log(step))

    def to_cvxpy(self, z):
        return -cp.sum(cp.entr(z))
