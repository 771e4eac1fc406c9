"""Quasi-definite matrices with a pivot that rounds to zero."""

import numpy as np
import pytest
import scipy.sparse as sp

from modelkit.solvers.linear._ldl import SparseLDL


def saddle(least):
    """The constraints are the same row twice, so in any order one pivot rests on `least` alone."""
    G = np.ones((2, 2))
    return sp.csc_array(np.block([[least * np.eye(2), G], [G, -least * np.eye(2)]]))


@pytest.mark.parametrize("is_update", [False, True])
def test_a_zero_pivot_is_regularised(is_update):
    ldl, matrix = SparseLDL(), saddle(2.0**-60)
    if is_update:
        ldl.of(saddle(1.0))
    b = matrix @ np.array([1.0, 1, 2, 2])
    assert matrix @ ldl.of(matrix)(b) == pytest.approx(b, rel=1e-6)
    assert ldl.of(saddle(1.0))(b) == pytest.approx(np.linalg.solve(saddle(1.0).toarray(), b), rel=1e-14)
