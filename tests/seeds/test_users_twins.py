"""What a user writes with public names alone gets what the built-ins get."""

import ast
import copy
import pickle
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import modelkit as mk

rng = np.random.default_rng(0)
WIDE, TALL = rng.standard_normal((20, 40)), rng.standard_normal((40, 6))
Y_WIDE = WIDE[:, :4] @ [3, -2, 2, 4] + 0.1 * rng.standard_normal(20)
Y_TALL = TALL @ np.arange(6) + rng.standard_normal(40)
IMAGE = np.kron(np.eye(2), np.ones((4, 4))) + 0.1 * rng.standard_normal((8, 8))
GROUPS = np.arange(40).reshape(10, 4)


class Abs(mk.Seed):
    separable = True

    def value(self, z):
        return np.abs(z).sum()

    def prox(self, z, step):
        return z - np.clip(z, -step, step)

    def to_cvxpy(self, z):
        return cp.sum(cp.abs(z))

    def __traits__(self):
        return mk.SeedTraits(knots=mk.traits.Knots([0.0, 0.0], [-1.0, 1.0]), degree=1, vectorised=True)


class Lengths(mk.Seed):
    """The sum of the lengths of z[g], for the rows g of `groups`, which cover z."""

    def __init__(self, groups):
        self.groups = groups

    def value(self, z):
        return np.linalg.norm(z.ravel()[self.groups], axis=1).sum()

    def prox(self, z, step):
        rows, result = z.ravel()[self.groups], np.empty(z.size)
        result[self.groups] = rows * (
            1 - step / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), step)
        )
        return result.reshape(z.shape)

    def to_cvxpy(self, z):
        return sum(cp.norm(z.flatten(order="C")[group]) for group in self.groups)

    def labels(self, shape):
        return np.argsort(self.groups, axis=None) // self.groups.shape[1]

    def __traits__(self):
        return mk.SeedTraits(lengths=self.labels, vectorised=True)


def regression(penalty):
    x = mk.Variable(40, "x")
    return mk.Model(mk.half_squares(WIDE @ x - Y_WIDE) + 2.0 * penalty(x))


def denoising(seed):
    x = mk.Variable(IMAGE.shape, "x")
    return mk.Model(mk.half_squares(x - IMAGE) + 0.2 * seed(mk.ops.gradient(IMAGE.shape) @ x))


MODELS = {
    "lasso": regression,
    "LAD": lambda seed: mk.Model(seed(TALL @ mk.Variable(6, "x") - Y_TALL)),
    "PMC": lambda seed: regression(mk.enhance(seed, 2.0, over=mk.ops.row_space(WIDE))),
    "GMC": lambda seed: regression(mk.enhance(seed, B=0.5 * WIDE)),
    "weighted": lambda seed: regression(seed.weighted(np.linspace(0, 2, 40))),
    "TV": denoising,
}
TWINS = [
    *((name, Abs(), mk.l1) for name in MODELS),
    *((name, Lengths(GROUPS), mk.group_l2(GROUPS)) for name in ("lasso", "GMC")),
    ("TV", Lengths(np.arange(128).reshape(2, 64).T), mk.l21),
]


@pytest.mark.parametrize(("name", "own", "built_in"), TWINS, ids=[f"{t[0]}-{t[2]}" for t in TWINS])
def test_the_same_method_iterations_and_gap(name, own, built_in):
    ours, theirs = MODELS[name](own).solve(), MODELS[name](built_in).solve()
    assert (ours.status, ours.method, ours.iterations) == (theirs.status, theirs.method, theirs.iterations)
    assert ours.status == "converged" and (ours.gap is None) == (theirs.gap is None)
    # The two proxes round differently, and a gap is a difference of numbers of the objective's size.
    assert abs((ours.gap or 0) - (theirs.gap or 0)) <= 1e-12 * theirs.objective
    np.testing.assert_allclose(ours["x"], theirs["x"], atol=1e-9)


def test_the_twins_declare_the_truth():
    mk.testing.check_seed(Abs()).raise_if_failed()
    mk.testing.check_seed(Lengths(np.array([[0, 2], [3, 1]])), 4).raise_if_failed()


class Released(mk.Seed):
    """Three methods and no traits."""

    separable = True

    def value(self, z):
        return np.abs(z).sum()

    def prox(self, z, step):
        return np.sign(z) * np.maximum(np.abs(z) - step, 0)

    def to_cvxpy(self, z):
        return cp.sum(cp.abs(z))


@cache
def names_in_the_library():
    """Every attribute, function and field that it mentions, less those that `Seed` documents."""
    found = {"_prox", "_degree", "_show", "traits", "about"}
    for path in Path(mk.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            found.update(
                name for key in ("attr", "name", "id") if isinstance(name := getattr(node, key, None), str)
            )
    return sorted(name for name in found - {"name", *dir(mk.Seed)} if not name.startswith("__"))


class Crowded(Released):
    def __init__(self):
        vars(self).update(dict.fromkeys(names_in_the_library(), "the user's own"))


@dataclass(frozen=True)
class Frozen(Released):
    weights: float = 3.0


@dataclass(frozen=True, slots=True)
class FrozenSlots(Released):
    degree: int = 5


class Slotted(Released):
    __slots__ = ("step",)

    def __init__(self):
        self.step = 0.0


class Empty(Released):
    """It is false, as a container of no settings."""

    def __len__(self):
        return 0


def used(seed):
    regression(seed).solve()
    return seed


STYLES = {
    "crowded": Crowded,
    "frozen": Frozen,
    "frozen with slots": FrozenSlots,
    "slots": Slotted,
    "empty": Empty,
    "pickled": lambda: pickle.loads(pickle.dumps(used(Frozen()))),
    "pickled with slots": lambda: pickle.loads(pickle.dumps(used(Slotted()))),
    "copied": lambda: copy.copy(used(Slotted())),
    "deeply copied": lambda: copy.deepcopy(used(FrozenSlots())),
}


@cache
def plain_fit(name):
    return MODELS[name](Released()).solve()


@pytest.mark.parametrize("style", STYLES)
def test_a_seeds_attributes_are_its_own(style):
    seed = STYLES[style]()
    for name in MODELS if style == "crowded" else ("lasso", "weighted"):
        fit, expected = MODELS[name](seed).solve(), plain_fit(name)
        assert (fit.status, fit.method, fit.iterations) == (
            expected.status,
            expected.method,
            expected.iterations,
        )
        np.testing.assert_array_equal(fit["x"], expected["x"])


def test_a_crowded_seed_is_checked_printed_and_left_alone():
    seed = Crowded()
    model = MODELS["PMC"](seed)
    assert "Crowded" in repr(model) and model.cross_check().ok
    mk.testing.check_seed(seed, 3).raise_if_failed()
    assert seed.conjugate().prox([3.0], 1.0).tolist() == [1.0]
    assert {getattr(seed, name) for name in names_in_the_library()} == {"the user's own"}


class RunningSum(mk.ops.Operator):
    """For one vector: on a square block it would sum the wrong way. It also works in place."""

    def apply(self, x):
        return np.cumsum(x, axis=-1, out=x)

    def adjoint(self, y):
        return np.cumsum(y[::-1], axis=-1)[::-1]


@pytest.mark.parametrize(
    "objective",
    [
        lambda K, x, y: mk.half_squares(K @ x - y) + mk.l1(x),
        lambda K, x, y: mk.l1(K @ x - y) + mk.half_squares(x),
        lambda K, x, y: mk.half_squares(x - y) + mk.l2(K.T @ x),
        lambda K, x, y: mk.half_squares(K @ x - y) + mk.enhance(mk.l1, B=0.5 * K)(x),
        lambda K, x, y: mk.half_squares(K @ x - y) + mk.enhance(mk.l1, 9.0, over=mk.ops.row_space(K))(x),
    ],
)
def test_a_users_operator_solves_as_its_matrix_does(objective):
    x, y = mk.Variable(8, "x"), Y_TALL[:8]
    model = mk.Model(objective(RunningSum(8, 8), x, y))
    expected = mk.Model(objective(mk.operator(np.tri(8)), x, y)).solve("cvxpy").objective
    for each in (model, pickle.loads(pickle.dumps(model))):
        assert each.solve().objective == pytest.approx(expected, rel=1e-6)
    assert model.cross_check().ok


def test_a_users_operator_is_given_one_vector_at_a_time():
    K = mk.operator(RunningSum(4, 4), "S")
    np.testing.assert_array_equal(K @ np.eye(4), np.tri(4))
    mk.testing.check_operator(K).raise_if_failed()
    with pytest.raises(ValueError, match="must give 3 numbers"):
        RunningSum(3, 4) @ np.ones(4)


def test_matrix_free_code_with_traits_solves_as_the_built_in_does():
    dct, x = mk.ops.dct(40), mk.Variable(40, "x")
    code = LinearOperator((40, 40), matvec=dct.matvec, rmatvec=dct.rmatvec, dtype=float)
    declared = mk.operator(code, traits=mk.OperatorTraits(isometry=True, coisometry=True))
    ours, theirs, bare = (
        mk.Model(mk.half_squares(WIDE @ x - Y_WIDE) + mk.l1(K @ x)) for K in (declared, dct, code)
    )
    assert ours.solve("fista").iterations == theirs.solve("fista").iterations
    with pytest.raises(ValueError, match="behind an operator"):
        bare.solve("fista")
