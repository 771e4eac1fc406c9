"""A sharp condition that fails has a witness."""

import pytest
from helpers import chord_excess, larger

import modelkit as mk
from modelkit import models


@pytest.mark.parametrize(
    "build",
    [lambda A, y: models.orr(A, y, 1, 1.001), lambda A, y: models.ligme(A, y, mk.ops.diff(50), 3, 1.1)],
)
def test_a_sharp_condition_that_fails_has_a_witness(build):
    model = build(*larger(200, 50))
    assert model.convexity().sharp and chord_excess(model, *model.convexity().witness) > 0
