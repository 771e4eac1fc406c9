import numpy as np
import pytest

import modelkit as mk
from modelkit import coding, models


def sparse_problem(seed):
    rng = np.random.default_rng(seed)
    A, support = rng.standard_normal((120, 250)) / 120**0.5, rng.choice(250, 6, replace=False)
    y = A[:, support] @ (rng.choice([-1, 1], 6) * rng.uniform(3, 6, 6)) + 0.05 * rng.standard_normal(120)
    y[rng.choice(120, 8, replace=False)] += rng.choice([-1, 1], 8) * rng.uniform(10, 30, 8)
    return A, y, set(support)


def test_hubniht_recovers_supports_that_niht_does_not():
    found = {models.hubniht: 0, models.niht: 0}
    for seed in range(10):
        A, y, support = sparse_problem(seed)
        for build in found:
            fit = build(A, y, 6).solve()
            assert (fit.method, fit.optimality) == ("niht", "local")
            assert np.diff(fit.history.objective).max() <= 1e-12 * fit.objective
            found[build] += set(np.flatnonzero(fit["x"])) == support
    assert found[models.hubniht] >= 9 and found[models.niht] <= 1


def test_a_batch_ends_at_the_huber_fit_on_each_support():
    A, y, support = sparse_problem(0)
    codes = coding.sparse_code(3 * A, np.column_stack([y, -2 * y, 0 * y]), 6)
    columns = sorted(support)
    exact = models.huber(3 * A[:, columns], y, dof=114).solve("cvxpy")
    np.testing.assert_allclose(codes.coefficients[columns], np.outer(exact["x"], [1, -2, 0]), atol=1e-5)
    np.testing.assert_allclose(codes.scales, exact["sigma"] * np.array([1, 2, 0]), atol=1e-5)
    assert codes.converged.all() and not coding.sparse_code(A, y[:, None], 6, max_iter=2).converged.any()


def test_hard_thresholding_keeps_magnitudes_and_breaks_ties():
    assert list(mk.at_most(2).prox([1.0, -5.0, 2.0], 1.0)) == [0, -5, 2]
    assert np.count_nonzero(models.niht(np.eye(4), np.ones(4), 2).solve()["x"]) == 2


@pytest.mark.parametrize("update", ["mod", "ksvd"])
def test_the_huber_coder_learns_more_true_atoms_under_impulses(update):
    rng = np.random.default_rng(0)
    atoms = rng.standard_normal((32, 24))
    atoms /= np.linalg.norm(atoms, axis=0)
    weights = (
        (rng.random((24, 600)).argsort(axis=0) < 2)
        * rng.choice([-1, 1], (24, 600))
        * rng.uniform(1, 2, (24, 600))
    )
    Y = (
        atoms @ weights
        + 0.01 * rng.standard_normal((32, 600))
        + (rng.random((32, 600)) < 0.05) * rng.normal(0, 3, (32, 600))
    )
    recovered = [
        np.sum(
            np.abs(atoms.T @ coding.learn_dictionary(Y, 24, 2, c, update=update, iterations=20)).max(axis=1)
            > 0.95
        )
        for c in (1.345, None)
    ]
    assert recovered[0] >= 18 and recovered[0] > recovered[1] + 10


def test_denoising_covers_every_pixel_at_any_stride():
    ramp = np.add.outer(np.arange(19.0), np.arange(22.0))
    noisy = ramp.copy()
    noisy[5, 7] = noisy[12, 15] = 90
    np.testing.assert_allclose(coding.denoise(noisy, stride=3), ramp, atol=1.0)
