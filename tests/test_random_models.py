from functools import cache

import numpy as np
import pytest
from helpers import chord_excess
from random_models import random_model

COUNT = 240
model_number = cache(random_model)


@pytest.mark.parametrize("number", range(COUNT))
def test_verdicts_are_true_and_the_paths_agree(number):
    model = model_number(number)
    certificate = model.convexity()
    assert (certificate.witness is not None) == (certificate.verdict == "nonconvex")
    if certificate.verdict == "nonconvex":
        assert chord_excess(model, *certificate.witness) > 0
    elif certificate.verdict == "unknown":
        assert not certificate.sharp
    else:
        rng = np.random.default_rng(number)
        for scale in np.geomspace(0.01, 10, 4 if model.form._general else 40):
            a, b = (
                {name: scale * rng.standard_normal(v.shape) for name, v in model.variables.items()}
                for _ in "ab"
            )
            assert chord_excess(model, a, b) <= 1e-9 * (1 + abs(model.objective(a)) + abs(model.objective(b)))
        report = model.cross_check(["auto"])
        assert report.ok and report.rows[0].fit.status == "converged", report


def test_the_sample_has_both_kinds():
    strengths = np.array([model_number(number).convexity().strength for number in range(COUNT)])
    assert (strengths <= 1).sum() > 100 and (strengths > 1.01).sum() > 60
