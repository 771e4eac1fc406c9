"""Lifted forms, built in and users' own, through the calculus and to the engines. The truth is from the seeds'
proxes, or from CVXPY written by hand.
"""

import cvxpy as cp
import numpy as np
import pytest

import modelkit as mk
from modelkit.testing import check_seed

rng = np.random.default_rng(0)
Y, WEIGHTS = 2 * rng.standard_normal((4, 4)), rng.random((4, 4)) * (rng.random((4, 4)) < 0.8)
SYMMETRIC = Y + Y.T


class Stated(mk.Seed):
    def __traits__(self):
        return mk.SeedTraits(lifted=self.lifted)


class Largest(Stated):
    def value(self, z):
        return np.max(z)

    def prox(self, z, step):
        return z - step * mk.simplex.prox(z / step, 1.0)

    def lifted(self, lifting, z, shape):
        lifting.nonnegative((t := lifting.variable()) - z)
        return t


class Cubes(Stated):
    separable = True

    def value(self, z):
        return np.sum(np.abs(z) ** 3)

    def prox(self, z, step):
        return 2 * z / (1 + np.sqrt(1 + 12 * step * np.abs(z)))

    def lifted(self, lifting, z, shape):
        lifting.power(t := lifting.variable(len(z)), 1, z, 1 / 3)
        return t


class SoftCeiling(Stated):
    """½‖max(z − 1, 0)‖², not declared separable."""

    def value(self, z):
        return np.sum(np.maximum(z - 1, 0) ** 2) / 2

    def prox(self, z, step):
        return z - step / (1 + step) * np.maximum(z - 1, 0)

    def lifted(self, lifting, z, shape):
        lifting.nonnegative((excess := lifting.variable(len(z))) - z + 1)
        return lifting.half_squares(excess)


LINEAR, QUADRATIC, ROUND = (
    ("highs", "piqp", "interior-point"),
    ("piqp", "interior-point"),
    ("interior-point",),
)
# Each seed, and the methods that take it beside Clarabel.
SEEDS = {
    "linf along": (mk.linf.along(1), LINEAR),
    "own": (Largest(), LINEAR),
    "own along, weighted": (Largest().along(0).weighted([1, 0, 2, 3]), LINEAR),
    "own squares along": (SoftCeiling().along(1).weighted([1, 0.5, 2, 3]), QUADRATIC),
    "envelope": (mk.envelope(Largest().along(1), 0.7), QUADRATIC),
    "simplex along": (mk.simplex.along(0), LINEAR),
    "affine set": (mk.affine_set(WEIGHTS, [1, 2, 3, 4]).along(1), LINEAR),
    "huber along": (mk.envelope(mk.linf, 0.5).along(0), QUADRATIC),
    "largest length": (mk.linf.of_lengths(1), ROUND),
    "huber of lengths": (mk.huber(1.0).of_lengths(0), ROUND),
    "own powers, weighted": (Cubes().weighted(WEIGHTS), ()),
    "exp": (mk.exp, ()),
    "entropy, weighted": (mk.neg_entropy.weighted(WEIGHTS), ()),
    "poisson": (mk.poisson(np.round(3 * WEIGHTS)), ()),
    "logistic": (mk.logistic, ()),
    "softmax": (mk.log_sum_exp.along(1), ()),
    "nuclear": (mk.nuclear, ()),
    "spectral norm": (mk.linf.of_singular_values(), ()),
    "spectral ball": (mk.box(-1.5, 1.5).of_singular_values(), ()),
    "eigenvalues in a box": (mk.box(0, 3).of_eigenvalues(), ()),
    "hinge of eigenvalues": (mk.hinge.of_eigenvalues(), ()),
    "spectral radius": (mk.linf.of_eigenvalues(), ()),
    "log det": (mk.neg_log.of_eigenvalues(), ()),
}


@pytest.mark.parametrize("name", SEEDS)
def test_a_lifted_form_gives_the_prox(name):
    (seed, methods), X = SEEDS[name], mk.Variable((4, 4), "X")
    model = mk.Model(mk.half_squares(X - Y) + 1.5 * seed(2 * X - SYMMETRIC))
    expected = (seed.prox(2 * Y - SYMMETRIC, 6.0) + SYMMETRIC) / 2
    for method in ("clarabel", *methods):
        np.testing.assert_allclose(model.solve(method)["X"], expected, atol=1e-4, err_msg=method)


@pytest.mark.parametrize("seed", [Largest(), Cubes(), SoftCeiling()])
def test_true_lifted_forms_pass_the_check(seed):
    report = check_seed(seed)
    assert report.ok and [f.outcome for f in report.findings if f.check == "declared lifted"] == ["passed"]


@pytest.mark.parametrize(
    ("seed", "theirs", "methods"),
    [
        (Largest().along(1), lambda X: cp.sum(cp.max(X, axis=1)), LINEAR),
        (SoftCeiling().along(1), lambda X: cp.sum_squares(cp.pos(X - 1)) / 2, ROUND),
        (Cubes() + 2 * mk.hinge, lambda X: cp.sum(cp.abs(X) ** 3 + 2 * cp.pos(1 - X)), ()),
        (mk.exp, lambda X: cp.sum(cp.exp(X)), ()),
    ],
)
def test_a_bound_on_a_lifted_seed_and_its_multiplier(seed, theirs, methods):
    X, V, limit = mk.Variable((4, 4)), cp.Variable((4, 4)), 40.0 if seed.separable else 1.0
    optimum = cp.Problem(cp.Minimize(cp.sum_squares(V - Y - 2) / 2), [row := theirs(V) <= limit]).solve(
        "SCS", eps=1e-9
    )
    model = mk.Model(mk.half_squares(X - Y - 2), bound := seed(X) <= limit)
    for method in ("clarabel", *methods):
        fit = model.solve(method)
        assert fit.objective == pytest.approx(optimum, rel=1e-6)
        assert fit.dual(bound) == pytest.approx(np.ravel(row.dual_value)[0], rel=1e-4)


@pytest.mark.parametrize("seed", [mk.linf, Largest()])
def test_auto_takes_an_engine_for_a_seed_along_an_axis(seed):
    data = rng.standard_normal((40, 6))
    X, V = mk.Variable(data.shape), cp.Variable(data.shape)
    fit = mk.Model(mk.l1(X - data) + 2.5 * seed.along(1)(X)).solve()
    largest = cp.max(cp.abs(V) if seed is mk.linf else V, axis=1)
    optimum = cp.Problem(cp.Minimize(cp.sum(cp.abs(V - data)) + 2.5 * cp.sum(largest))).solve("SCIPY")
    assert fit.method in ("piqp", "highs") and fit.objective == pytest.approx(optimum, rel=1e-7)


def test_hundreds_of_terms_are_lifted_together():
    data = rng.standard_normal((300, 3))
    X = mk.Variable(data.shape, "X")
    model = mk.Model(mk.half_squares(X - data) + sum(mk.linf(X[k]) for k in range(300)))
    np.testing.assert_allclose(
        model.solve("interior-point")["X"], mk.linf.along(1).prox(data, 1.0), atol=1e-4
    )


def test_the_reference_never_lifts():
    class Spoilt(Largest):
        def to_cvxpy(self, z):
            return cp.max(z)

        def lifted(self, lifting, z, shape):
            raise AssertionError

    x = mk.Variable(4, "x")
    fit = mk.Model(mk.half_squares(x - Y[0]) + Spoilt()(x)).solve("cvxpy")
    np.testing.assert_allclose(fit["x"], Largest().prox(Y[0], 1.0), atol=1e-6)


def test_a_false_lifted_form_gives_no_false_status():
    class Doubled(Largest):
        def lifted(self, lifting, z, shape):
            return 2 * super().lifted(lifting, z, shape)

    x = mk.Variable(4)
    with pytest.warns(mk.ConvergenceWarning):
        assert mk.Model(mk.half_squares(x - Y[0]) + Doubled()(x)).solve("piqp").status == "inaccurate"


@pytest.mark.parametrize(
    ("lifted", "message"),
    [
        (lambda lifting, z, shape: lifting.zero(z), "returned None"),
        (lambda lifting, z, shape: z.sum(), "a row for each of 4 entries"),
        (lambda lifting, z, shape: z * z, "not affine"),
        (lambda lifting, z, shape: z + lifting.variable(3), "do not match"),
        (lambda lifting, z, shape: -lifting.half_squares(z), "subtracts half_squares"),
        (lambda lifting, z, shape: lifting.zero(lifting.half_squares(z)) or z, "constrains"),
        (lambda lifting, z, shape: lifting.power(z, 1, z, 3), "between 0 and 1"),
        (lambda lifting, z, shape: lifting.second_order(z[:3], z), "one of 3 groups"),
        (lambda lifting, z, shape: lifting.semidefinite(z[:3]), "square matrix"),
    ],
)
def test_mistakes_in_a_lifted_form_are_named(lifted, message):
    seed = Cubes()
    seed.lifted = lifted
    with pytest.raises((TypeError, ValueError), match=message):
        mk.Model(seed(mk.Variable(4))).solve("clarabel")


def test_a_large_semidefinite_cone_is_refused_at_once():
    X = mk.Variable((300, 300))
    with pytest.raises(mk.TooLargeError, match="semidefinite cone of side 600"):
        mk.Model(mk.half_squares(X - 1) + mk.nuclear(X)).solve("clarabel")
