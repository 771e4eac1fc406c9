"""A sharp condition that fails has a witness."""

import numpy as np
import pytest
from helpers import chord_excess

import modelkit as mk
from modelkit import models


def larger(rows, columns):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, columns))
    return A, A[:, :5] @ rng.normal(0, 3, 5) + 0.3 * rng.standard_normal(rows)


@pytest.mark.parametrize(
    "build",
    [lambda A, y: models.orr(A, y, 1, 1.001), lambda A, y: models.ligme(A, y, mk.ops.diff(50), 3, 1.1)],
)
def test_a_sharp_condition_that_fails_has_a_witness(build):
    model = build(*larger(200, 50))
    assert model.convexity().sharp and chord_excess(model, *model.convexity().witness) > 0
