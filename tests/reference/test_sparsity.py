"""The reference keeps sparse models sparse."""

import numpy as np

import modelkit as mk
from modelkit import models


def test_the_reference_of_a_sparse_model_is_sparse():
    problem = models.mc_tv(np.random.default_rng(0).random((40, 40)), 0.1).to_cvxpy()
    data = problem.get_problem_data("CLARABEL")[0]
    assert data["P"].nnz + data["A"].nnz < 60 * 1600


def test_a_product_of_fast_transforms_stays_sparse_in_the_reference():
    design = mk.ops.blur(np.ones((3, 3)) / 9, (32, 32)) @ mk.ops.wavelet((32, 32), "haar", 2).T
    assert (
        models.lad(design, np.ones((32, 32))).to_cvxpy().get_problem_data("CLARABEL")[0]["A"].nnz < 40 * 1024
    )
