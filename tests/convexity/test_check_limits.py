"""A convexity check that is too large says so."""

import pytest
from helpers import at_most_megabytes, banded

import modelkit as mk
from modelkit import half_squares, l1


def test_a_numeric_check_that_is_too_large_says_so():
    x = mk.Variable(5000, "x")
    model = mk.Model(half_squares(banded(5000) @ x) + 3 * mk.enhance(l1, 1)(mk.ops.diff(5000) @ x))
    with at_most_megabytes(40), pytest.raises(mk.NotConvexError, match="past the limit of 2,000"):
        model.solve()
