"""A convexity check that is too large says so."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.sparse as sp

import modelkit as mk
from modelkit import half_squares, l1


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


def test_a_numeric_check_that_is_too_large_says_so():
    x = mk.Variable(5000, "x")
    model = mk.Model(half_squares(banded(5000) @ x) + 3 * mk.enhance(l1, 1)(mk.ops.diff(5000) @ x))
    with at_most_megabytes(40), pytest.raises(mk.NotConvexError, match="past the limit of 2,000"):
        model.solve()
