"""The method of multipliers with semismooth Newton steps (Li, Sun and Toh 2018), for any convex model
whose Hessian can be formed. Each nonsmooth term is replaced by its envelope about the current multiplier.
It takes tens of steps however badly the model is conditioned.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ... import _limits
from ..._arrays import Array, norm
from ..._line_search import line_search
from ..._obstacle import Obstacle, TooLarge
from ...form import NormalForm, Piece
from ...form._conditioning import with_even_rows
from ...form._normal import once_per_form
from ...form._rewrites import lift_envelopes
from ...form._scales import level, rounding, stiffnesses
from ...seeds._about import about
from ...seeds._traits import Symmetric
from .. import _needs
from .._method import Goal, Method, Step
from .._residuals import energy_of, mismatch, relative
from .._through import for_second_order, through
from ..linear._dense import Hessian, adapted, damped, hessian_obstacle


def _first_multiplier(piece: Piece, x: Array, duals: Mapping[int, Array] | None) -> Array:
    if duals is not None and piece.term in duals:
        return duals[piece.term] * (1.0 if piece.stretch is None else piece.stretch)
    if duals is not None and piece.differentiable:
        return piece.gradient(piece.argument(x))
    return np.zeros(piece.op.shape[0])


class _Lagrangian:
    def __init__(self, form: NormalForm, x: Array, duals: Mapping[int, Array] | None) -> None:
        # A smooth seed's kinks in curvature are as hard for Newton as true kinks, so it is split too.
        easy = tuple(piece for piece in form.smooth if not piece.about.defines("prox"))
        self.split = [with_even_rows(piece) for piece in form.smooth + form.nonsmooth if piece not in easy]
        self.form, self.smooth = form, replace(form, smooth=easy).smooth_part
        self.penalties = stiffnesses(replace(form, smooth=easy, nonsmooth=tuple(self.split)), self.split)
        self.first_penalties = list(self.penalties)
        self.ceilings = [1e12 * penalty for penalty in self.penalties]
        self.pieces, self.first = self.smooth.pieces + self.split, len(self.smooth.pieces)
        self.multipliers = [_first_multiplier(piece, x, duals) for piece in self.split]
        self.hessian = Hessian(self.pieces, form.size, _is_sparse(form))
        self.base_curvature = self.curvature()
        # Arguments are updated, not recomputed: a large offset then costs its rounding only once.
        self.x, self.arguments = x, [piece.argument(x) for piece in self.pieces]
        self.gain, self.damping = np.inf, 1.0

    def curvature(self) -> float:
        return (
            self.smooth.curvature
            + sum(s * p.op.about.typical_gain**2 for s, p in zip(self.penalties, self.split))
            or 1.0
        )

    def pairs(self, arguments: list[Array]) -> list[tuple[Array, Array]]:
        parts = zip(self.split, arguments[self.first :], self.multipliers, self.penalties)
        return [piece.pair(z + v / penalty, 1 / penalty) for piece, z, v, penalty in parts]

    def second_derivative(self, number: int) -> Symmetric:
        piece, z = self.pieces[number], self.arguments[number]
        if number < self.first:
            return piece.hessian(z)
        penalty, v = self.penalties[number - self.first], self.multipliers[number - self.first]
        return piece.jacobian(z + v / penalty, 1 / penalty).affine(penalty, -penalty)

    def descend(self, gradient: Array, damping: float) -> float:
        direction = -damped(self.hessian.at(self.second_derivative), damping * self.curvature())(gradient)
        if not gradient @ direction < 0:
            direction = -gradient / self.curvature()
        moves = [piece.op.apply(direction) for piece in self.pieces]
        linear = 0.0 if self.form.linear is None else float(self.form.linear @ direction)

        def slope(step: float) -> float:
            moved = [z + step * move for z, move in zip(self.arguments, moves)]
            duals = [
                *map(Piece.gradient, self.smooth.pieces, moved),
                *(dual for _, dual in self.pairs(moved)),
            ]
            return linear + sum(float(dual @ move) for dual, move in zip(duals, moves))

        step = line_search(slope, float(gradient @ direction))
        self.x, self.gain = self.x + step * direction, -step * float(gradient @ direction) / 2
        self.arguments, self.damping = [z + step * move for z, move in zip(self.arguments, moves)], damping
        return step

    def tighten(self, pairs: list[tuple[Array, Array]], lagging: list[bool]) -> None:
        for k, (piece, (nearest, dual)) in enumerate(zip(self.split, pairs)):
            # The multiplier is a difference times the penalty, which magnifies its rounding error.
            rounded = norm(nearest if piece.slopes is None else np.broadcast_to(piece.slopes[2], dual.shape))
            rounded = 0.0 if piece.differentiable else rounded
            ceiling = min(self.ceilings[k], 1e6 * norm(dual) / rounded if rounded and dual.any() else np.inf)
            self.multipliers[k] = dual
            if lagging[k]:
                self.penalties[k] = max(self.penalties[k], min(5 * self.penalties[k], ceiling))

    def objective(self, x: Array, arguments: list[Array]) -> float:
        terms = zip(self.split, arguments[self.first :])
        values = (p.value(z) for p, z in terms if not (p.about.indicator or p.about.traits.costly_value))
        return self.smooth.value(x, arguments[: self.first]) + sum(v for v in values if v < np.inf)

    def unexplained(self, pairs: list[tuple[Array, Array]], cleaned: Array) -> float:
        """How much of the objective at `cleaned` may still be error: the last step's gain, and the terms'
        heights above the tangents that the multipliers give.
        """
        tangents = self.smooth.value(self.x, self.arguments[: self.first])
        for piece, z, (nearest, dual) in zip(self.split, self.arguments[self.first :], pairs):
            if not (piece.about.indicator or piece.about.traits.costly_value):
                tangents += piece.value(nearest) + float(dual @ (z - nearest))
        moved = [z + piece.op.apply(cleaned - self.x) for piece, z in zip(self.pieces, self.arguments)]
        lifted = any(piece.about.traits.costly_value for piece in self.split)
        return self.gain + (0.0 if lifted else max(self.objective(cleaned, moved) - tangents, 0.0))

    def cleaned(self, pairs: list[tuple[Array, Array]]) -> Array:
        """x with the exact zeros and bounds that the proxes found."""
        x = self.x.copy()
        for piece, (nearest, _), z in zip(self.split, pairs, self.arguments[self.first :]):
            picks = piece.op.about.picks()
            if picks is not None and piece.seed.smoothness is None:
                exact = (nearest - (0.0 if piece.offset is None else piece.offset)) / picks[1]
                x[picks[0]] = np.where((nearest != z) & (x[picks[0]] != 0), exact, x[picks[0]])
        direct = self.form.direct
        return np.clip(x, direct.lower, direct.upper) if direct.bounds else x


def _steps(
    form: NormalForm, x0: Array | None, goal: Goal, duals: Mapping[int, Array] | None
) -> Iterator[Step]:
    state, noise = (
        _Lagrangian(form, _needs.start(form, x0), duals),
        rounding(form, 1e-14) or 1e-20 * level(form),
    )
    damping, inner, before = 1e-6, 0, [np.inf] * len(state.split)
    while True:
        pairs = state.pairs(state.arguments)
        gradient, force = state.smooth.forces(state.arguments[: state.first])
        for piece, (_, dual) in zip(state.split, pairs):
            pull = piece.op.adjoint(dual)
            gradient, force = (
                gradient + pull,
                force + norm(pull) + 1e-2 * piece.op.about.typical_gain * norm(dual),
            )
        x, objective = state.x, state.objective(state.x, state.arguments)
        energy, extent = energy_of(form, x, objective), max(norm(x), 1e-7 * force / state.base_curvature)
        errors = mismatch(state.split, state.arguments[state.first :], pairs, energy, extent)
        stationarity = relative(norm(gradient), force, state.base_curvature * norm(x))
        worst, tol = max(errors, default=0.0), goal.tol
        residual = float(np.max([stationarity, *errors]))
        if residual <= tol:
            # A small gradient can hide a long, shallow valley. An undamped Newton step finds it.
            x = state.cleaned(pairs)
            settled = state.damping <= 1e-14 and state.unexplained(pairs, x) <= 30 * tol * energy + noise
            residual, damping = residual if settled else 2 * tol + 1e-300, 1e-15
        duals = {piece.term: piece.own_dual(dual) for piece, (_, dual) in zip(state.split, pairs)}
        yield Step(x, residual, objective, duals)
        if inner and (stationarity <= max(min(0.1 * worst, 1e-2), tol / 10) or inner >= 40):
            lagging = [
                error > max(0.1 * old, 1e-4 * tol) and inner < 20 for error, old in zip(errors, before)
            ]
            state.tighten(pairs, lagging)
            inner, before = 0, errors
        else:
            step = state.descend(gradient, damping)
            damping, inner = damping if residual <= 2 * tol else adapted(damping, step), inner + 1


def augmented_lagrangian(
    form: NormalForm, x0: Array | None, *, goal: Goal, workspace: dict[str, Any] | None = None
) -> Iterator[Step]:
    duals = (workspace or {}).get("duals")
    return through(
        [for_second_order, partial(lift_envelopes, concave=True)],
        partial(_steps, goal=goal, duals=duals),
        form,
        x0,
    )


@once_per_form
def _is_sparse(form: NormalForm) -> bool:
    """Whether the Hessian is sparse, and large enough for that to pay."""
    if not 250 < form.size <= _limits.SPARSE_HESSIAN_SIDE or any(
        p.op.about.storage != "sparse" for p in form.pieces
    ):
        return False
    local = all(piece.seed.separable or piece.about.traits.lengths for piece in form.pieces)
    matrices = [piece.op.about.matrix() for piece in form.pieces] if local else []
    if not local or sum(np.sum(np.diff(matrix.indptr) ** 2.0) for matrix in matrices) > 30 * form.size:
        return False
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    # A band that the pattern fits in bounds the work of factorising it. Random patterns fill in completely.
    pattern = sp.csr_array(sum(abs(matrix).T @ abs(matrix) for matrix in matrices))
    rank = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
    rows, columns = pattern.nonzero()
    return form.size * float(np.abs(rank[rows] - rank[columns]).max(initial=0)) ** 2 <= 1e9


def unknowns(form: NormalForm) -> int:
    """The number of unknowns once each envelope with a full B has its own."""
    matrices = [piece.general.B for piece in form.pieces if piece.is_general]
    return form.size + sum(min(B.shape) if B.about.storage == "dense" else max(B.shape) for B in matrices)


def _obstacle(form: NormalForm) -> Obstacle | None:
    reason = _needs.convex_seeds(form) or _needs.proxes(form)
    if reason:
        return reason
    ops = [piece.op for piece in form.pieces]
    if any(op.about.distributed for op in ops):
        return Obstacle("it would read the rows of a Dask array")
    for piece in form.pieces:
        seed = piece.seed
        if piece.is_general:
            ops.append(piece.general.B)
        if not about(seed).has_jacobian(piece.op.shape[0]):
            return TooLarge(
                f"{seed} is not separable, and its Jacobian is limited to {_limits.JACOBIAN_SIDE} entries"
            )
    return None if _is_sparse(form) else hessian_obstacle(ops, unknowns(form))


def _suits(form: NormalForm) -> bool:
    """Small or tall models, sparse ones, and those whose B is too ill-conditioned for first-order steps."""
    if not all(piece.about.has_jacobian(10**9) for piece in form.nonsmooth):
        return form.size <= 30  # Jacobians by differences cost a prox for each entry
    inner_operator = any(not piece.op.about.isometry for piece in form.general)
    tall = form.size**2 <= 20 * max((piece.op.shape[0] for piece in form.pieces), default=0)
    return unknowns(form) <= 250 or inner_operator or tall or _is_sparse(form)


AUGMENTED_LAGRANGIAN = Method(
    "augmented-lagrangian",
    "a Hessian that is small or sparse enough to factorise",
    augmented_lagrangian,
    _obstacle,
    suits=_suits,
    tol=1e-9,
    max_iter=2000,
)
