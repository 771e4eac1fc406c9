"""What each method is expected to cost on a form, in the rough seconds of `linear/_costs.py`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

from ..form import NormalForm, Piece
from ..form._normal import once_per_form
from ..form._rewrites import eliminate_variable
from ..ops._fill import factorisation_work
from .admm._method import SWEEPS
from .admm._splits import splitting
from .interior._method import cheapest_way
from .linear._costs import (
    CALL,
    DENSE_FLOP,
    ENTRY,
    SPARSE_FLOP,
    cholesky_seconds,
    gram_seconds,
    product_seconds,
)
from .polyhedral._regression import is_dense_regression
from .second_order._augmented_lagrangian import is_sparse, unknowns

# What Python itself costs in one iteration of a light method, and of one that factorises.
_LIGHT, _HEAVY = 5e-5, 3.5e-4


class Sureness(IntEnum):
    """How little a method's number of iterations depends on the data."""

    GRADIENTS = 0  # on the conditioning of every operator
    SPLITTING = 1  # on how the terms meet
    NEWTON = 2  # on how many kinks it must find
    INTERIOR = 3  # hardly at all


@dataclass(frozen=True)
class Estimate:
    """The seconds for a `usual` run and for one `iteration`, and the iterations of `trial` before it is judged slow."""

    usual: float
    iteration: float
    sureness: Sureness
    trial: float


UNRIVALLED = Estimate(0.0, 0.0, Sureness.INTERIOR, math.inf)
LAST = Estimate(1e9, 0.0, Sureness.INTERIOR, math.inf)


@dataclass(frozen=True)
class Estimator:
    """`least` is quick, and is never above the `usual` of what `of` gives."""

    of: Callable[[NormalForm], Estimate | None]
    overhead: float = 0.0
    passes: float = 0.0

    def least(self, form: NormalForm) -> float:
        return self.overhead + self.passes * pass_seconds(form) if self.passes else self.overhead


def _prox_seconds(piece: Piece) -> float:
    rows = piece.op.shape[0]
    if piece.seed.separable or piece.about.blocks(piece.shape) is not None or len(piece.shape) < 2:
        return 5 * CALL + 4 * ENTRY * rows
    return 10 * CALL + 50 * DENSE_FLOP * rows * (
        30 + min(piece.shape)
    )  # as for a singular value decomposition


@once_per_form
def pass_seconds(form: NormalForm) -> float:
    """A product with every operator and its adjoint, and every prox."""
    ops = [piece.op for piece in form.pieces] + [piece.general.B for piece in form.pieces if piece.is_general]
    return 2 * sum(map(product_seconds, ops)) + sum(map(_prox_seconds, form.pieces))


def _iterating(setup: float, iteration: float, count: float, sureness: Sureness, trial: float) -> Estimate:
    return Estimate(setup + count * iteration, iteration, sureness, trial)


def _gradients(count: int, passes: float) -> Callable[[NormalForm], Estimate]:
    def estimate(form: NormalForm) -> Estimate:
        return _iterating(1e-3, passes * (_LIGHT + pass_seconds(form)), count, Sureness.GRADIENTS, 32)

    return estimate


def _hessian_seconds(form: NormalForm, size: int) -> float:
    grams = sum(
        gram_seconds(p.op) for p in form.smooth + form.nonsmooth + form.concave if p.op.about.picks() is None
    )
    return grams + cholesky_seconds(size)


def _fixed_grams(form: NormalForm) -> float:
    return sum(gram_seconds(piece.op) for piece in form.quadratics if piece.op.about.picks() is None)


def _newton(form: NormalForm) -> Estimate:
    rewrite = eliminate_variable(form)
    form = form if rewrite is None else rewrite.form
    inner = 100 * (_LIGHT + ENTRY * form.size**2 / 3) if form.nonsmooth else 0.0
    iteration = _HEAVY + _hessian_seconds(form, form.size) / 2 + inner + 3 * pass_seconds(form)
    count = 6 if form.smooth or form.concave else 1
    return _iterating(1e-3 + _fixed_grams(form), iteration, count, Sureness.NEWTON, 30)


def _working_set(form: NormalForm) -> Estimate:
    # Its rounds are few and cheap while the answer is sparse. Many rounds mean that each runs its full length.
    return Estimate(
        1e-3 + 8 * pass_seconds(form), 300 * _LIGHT + 50 * pass_seconds(form), Sureness.SPLITTING, 16
    )


def _multipliers(form: NormalForm) -> Estimate:
    if is_sparse(form):
        factor = (
            2e-3
            + 2e-6 * form.size
            + 2 * SPARSE_FLOP * factorisation_work([piece.op for piece in form.pieces])
        )
    else:
        factor = _hessian_seconds(form, unknowns(form))
    differenced = [p for p in form.nonsmooth if not p.about.has_jacobian(10**9)]
    iteration = (
        2 * _HEAVY
        + factor
        + 6 * pass_seconds(form)
        + sum(p.op.shape[0] * _prox_seconds(p) for p in differenced)
    )
    return _iterating(2e-3 + _fixed_grams(form), iteration, 40, Sureness.NEWTON, 100)


def _interior(form: NormalForm) -> Estimate:
    if is_dense_regression(form):
        return _iterating(1e-3, _HEAVY + gram_seconds(form.pieces[0].op), 5, Sureness.INTERIOR, math.inf)
    iteration = (
        _HEAVY
        + cheapest_way(form)[0]
        + 4 * pass_seconds(form)
        + 60 * ENTRY * sum(p.op.shape[0] for p in form.pieces)
    )
    return _iterating(2e-3 + _fixed_grams(form), iteration, 12, Sureness.INTERIOR, math.inf)


def _admm(form: NormalForm) -> Estimate | None:
    if (
        form.load > 1 + 1e-9
        or any(piece.is_general for piece in form.smooth)
        or (plan := splitting(form).plan) is None
    ):
        return None
    iteration = (SWEEPS + 2) * (_LIGHT / 2 + plan.solve_seconds + pass_seconds(form))
    return _iterating(1e-3 + 6 * plan.factor_seconds, iteration, 30, Sureness.SPLITTING, 12)


def _exchange(form: NormalForm) -> Estimate:
    swap = _LIGHT + 10 * ENTRY * form.size**2
    return _iterating(1e-3 + gram_seconds(form.pieces[0].op), swap, 3 * form.size, Sureness.NEWTON, 100)


def _mm(form: NormalForm) -> Estimate:
    penalised = len(form.pieces) > 1
    setup = gram_seconds(next(piece.op for piece in form.nonsmooth if piece.about.criterion))
    iteration = _HEAVY + pass_seconds(form) + penalised * 30 * (_LIGHT + ENTRY * form.size**2 / 3)
    return _iterating(setup, iteration, 60 if penalised else 5, Sureness.NEWTON, math.inf)


def _only_if_no_other(form: NormalForm) -> Estimate:
    """For methods that are slower than another wherever that one applies. The order of the list breaks ties."""
    return Estimate(1e3, 0.0, Sureness.GRADIENTS, math.inf)


def _reference(form: NormalForm) -> Estimate | None:
    if form.declared_nonconvex:
        return None
    ops = [piece.op for piece in form.pieces] + [piece.general.B for piece in form.pieces if piece.is_general]
    entries, rows = sum(op.about.entries() for op in ops), sum(op.shape[0] for op in ops)
    factor = (
        2e-6 * rows + 2e-8 * entries + SPARSE_FLOP * factorisation_work([p.op for p in form.pieces])
        if ops
        else 0.0
    )
    for piece in form.pieces:
        if len(piece.shape) == 2 and not piece.seed.separable and piece.about.blocks(piece.shape) is None:
            factor += SPARSE_FLOP * sum(piece.shape) ** 6 / 24  # a semidefinite cone
    # CVXPY takes about a second to import, which a short solve should not be made to wait for.
    return _iterating(0.05 + 1e-6 * entries, factor, 25, Sureness.INTERIOR, math.inf)


# A method that is not here is never taken unless it is named.
ESTIMATES = {
    "exhaustive": Estimator(lambda form: UNRIVALLED),
    "sampling": Estimator(lambda form: UNRIVALLED),
    "niht": Estimator(lambda form: UNRIVALLED),
    "exchange": Estimator(_exchange),
    "mm": Estimator(_mm),
    "working-set": Estimator(_working_set, 1e-3, 8),
    "interior-point": Estimator(_interior, 1e-3 + 5 * _HEAVY),
    "newton": Estimator(_newton, 1e-3 + _HEAVY, 3),
    "fista": Estimator(_gradients(150, 1), 1e-3 + 150 * _LIGHT, 150),
    "admm": Estimator(_admm, 1e-3 + 180 * _LIGHT, 360),
    "augmented-lagrangian": Estimator(_multipliers, 2e-3 + 80 * _HEAVY, 240),
    "saddle": Estimator(_gradients(600, 3), 1e-3 + 1800 * _LIGHT, 1800),
    "primal-dual": Estimator(_gradients(1500, 2), 1e-3 + 3000 * _LIGHT, 3000),
    "irls": Estimator(_only_if_no_other, 1e3),
    "ista": Estimator(_only_if_no_other, 1e3),
    "cvxpy": Estimator(_reference, 0.05),
}
