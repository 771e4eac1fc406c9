"""Lower bounds on the minimum of a convex model, each from a feasible dual point.

They hold at any x and for any estimates of the duals, so they do not rest on the solver that gave them.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .. import _limits
from .._arrays import Array, norm
from ..form import NormalForm, Piece
from ..form._direct import as_direct
from ..ops import Operator
from ..ops._algebra import product
from ..ops._elementary import Diagonal, Select
from ..ops._whitening import whitening
from ..seeds._envelope import Envelope
from . import _needs

Duals = Mapping[int, Array]
Absorber = tuple[Piece, Piece, slice | Array]  # a piece, itself as a function of x[index], and that index


def lower_bound(form: NormalForm, x: Array, duals: Duals) -> float | None:
    if form._load > 1 + 1e-9 or _needs.convex_seeds(form) or _needs.proxes(form) or not np.isfinite(x).all():
        return None
    with np.errstate(all="ignore"):
        bounds = [_by_strong_convexity(form, x, duals)]
        bounds += (
            [_by_tangent(form, x)]
            if form.concave
            else [_by_conjugates(form, x, duals, mode) for mode in (False, True)]
        )
    return max((bound for bound in bounds if bound is not None and np.isfinite(bound)), default=None)


def _gauge(piece: Piece, dual: Array) -> float | None:
    return piece.seed._dual_gauge(piece._own_dual(dual).reshape(piece.shape) / piece.weight)


def _minorant(piece: Piece, dual: Array) -> float | None:
    """The constant in piece(x) ≥ dualᵀ·op·x + constant, for a dual in the conjugate's domain."""
    conjugate = piece.seed._dual_value(piece._own_dual(dual).reshape(piece.shape) / piece.weight)
    if conjugate is None:
        return None
    return (0.0 if piece.offset is None else float(dual @ piece.offset)) - piece.weight * conjugate


def _subgradient(piece: Piece, z: Array, duals: Duals) -> Array:
    if piece._term in duals:
        return duals[piece._term]
    return piece._pair(z, 1e-6 * (norm(z) or 1.0) / piece.weight / len(z))[1]


def _diagonal_curvature(form: NormalForm) -> Array:
    """h with Σ quadratics' Hessians ⪰ diag(h)."""
    floor = np.zeros(form.size)
    for piece in form.quadratics:
        picks = piece.op._picks()
        if picks is not None:
            floor[picks[0]] += piece.weight * picks[1] ** 2
    tall = [p for p in form.quadratics if form.size <= min(p.op.shape[0], _limits.MATRIX_FREE_HESSIAN_SIDE)]
    return (
        floor
        if floor.all()
        else floor + sum(p.weight * p.op._spectrum.least.value for p in tall if not p.op._picks())
    )


def _floor_of_the_rest(form: NormalForm) -> float | None:
    """A lower bound on all but the quadratics. A seed is never below its own envelope."""
    rest = [*form.smooth, *form.nonsmooth]
    for envelope in form.concave:
        twin = next(
            (piece for piece in rest if piece._term == envelope._term and piece.op._same(envelope.op)), None
        )
        if twin is None or not np.array_equal(np.asarray(twin.offset), np.asarray(envelope.offset)):
            return None
        rest.remove(twin)
    floors = [_shrunk([(piece, np.zeros(piece.op.shape[0]))]) for piece in rest]
    return None if form.linear is not None or None in floors else sum(floor[1] for floor in floors if floor)


def _by_strong_convexity(form: NormalForm, x: Array, duals: Duals) -> float | None:
    """Every nonsmooth term lies above a tangent, and what is left has curvature (1 − load)·h to spare."""
    if not form.quadratics or not (curvature := _diagonal_curvature(form)).all():
        return None
    spare = max(1 - form._load, 0.0) * curvature
    under, floor = NormalForm(form._layout, form.quadratics, constant=form.constant), _floor_of_the_rest(form)
    gradient, value, best = form.gradient(x), form._smooth_part.value(x), -np.inf
    for trust in (1.0, 1e4):
        slope, bound = gradient, value
        for piece in (*form._direct.others, *(p for p in form.nonsmooth if p not in form._direct.others)):
            z, picks = piece.argument(x), piece.op._picks()
            if piece._term in duals or piece in form._direct.others:
                guess = _subgradient(piece, z, duals)
            elif picks is None:
                guess = -piece.op._apply(slope) / piece.op._spectrum.estimate  # behind an orthogonal map
            else:
                guess = -slope[picks[0]] / picks[1]
            step = trust * piece.op._typical_gain**2 / (spare.mean() + 1e-2 * curvature.mean()) or 1.0
            nearest, dual = piece._pair(z + step * guess, step)
            bound += (0.0 if piece.seed._indicator else piece.value(nearest)) + float(dual @ (z - nearest))
            slope = slope + piece.op._adjoint(dual)
        if form._load < 1 - 1e-9:
            best = max(best, bound - float(slope @ (slope / spare)) / 2)
        if floor is not None and form._load > 0.99:
            # At the boundary nothing is to spare, so a little of the bound J ≥ quadratics is mixed in.
            below, pull = under.objective(x) + floor, under.gradient(x)
            for share in 10.0 ** -np.arange(0.5, 13, 0.5):
                mixed = (1 - share) * slope + share * pull
                best = max(
                    best,
                    (1 - share) * bound + share * below - float(mixed @ (mixed / curvature)) / (2 * share),
                )
    return best


def _absorbers(form: NormalForm) -> tuple[list[Absorber], Array]:
    """The pieces on x itself, whose duals can cancel any slope there, and the entries that have none."""
    found, free = [], np.ones(form.size, dtype=bool)
    for piece in (*form.nonsmooth, *form.quadratics):
        direct = as_direct(piece)
        if direct is not None and free[direct[1]].all() and len(form._pieces) > 1:
            found.append((piece, *direct))
            ignored = piece.seed._ignored(piece.shape)
            free[direct[1]] = False if ignored is None else ignored.ravel()
    return found, np.flatnonzero(free)


def _absorbed(absorbers: list[Absorber], slope: Array) -> list[tuple[Piece, Array]]:
    return [(direct, -slope[index]) for _, direct, index in absorbers]


def _shrunk(pairs: list[tuple[Piece, Array]]) -> tuple[float, float] | None:
    """The largest s ≤ 1 that makes every dual feasible, and the sum of the minorants' constants there."""
    gauges = [_gauge(piece, dual) for piece, dual in pairs]
    if None in gauges:
        return None
    share = 1 / max([1.0, *(gauge or 0.0 for gauge in gauges)])
    constants = [_minorant(piece, share * dual) for piece, dual in pairs]
    return None if None in constants else (share, sum(constant or 0.0 for constant in constants))


def _by_conjugates(form: NormalForm, x: Array, duals: Duals, inward: bool) -> float | None:
    """Fenchel's dual. The duals are made to balance on the free entries, and shrunk until feasible.

    With `inward`, the correction avoids entries that are at the edge of their range.
    """
    absorbers, free = _absorbers(form)
    if form.linear is not None or (inward and not len(free)):
        return None
    rest = [piece for piece in form._pieces if all(piece is not own for own, _, _ in absorbers)]
    pairs = [
        (p, _subgradient(p, p.argument(x), duals) if p in form.nonsmooth else p.gradient(p.argument(x)))
        for p in rest
    ]

    def slope() -> Array:
        return sum((piece.op._adjoint(dual) for piece, dual in pairs), np.zeros(form.size))

    if len(free):
        if not pairs or len(free) > _limits.HESSIAN_SIDE:
            return None
        piece, dual = pairs[0]
        room = _room(piece, dual) if inward else np.ones(len(dual))
        if room is None:
            return None
        block: Operator = (
            piece.op if len(free) == form.size else product(piece.op, Select(free, (form.size,)).T)
        )
        basis = whitening(product(Diagonal(np.sqrt(room)), block) if inward else block)
        assert basis is not None
        for _ in range(2):
            pairs[0] = piece, pairs[0][1] - room * block._apply(basis @ (basis.T @ slope()[free]))
        sizes = sum(
            np.sqrt(other.op._column_squares[free]) * max(norm(own), norm(dual)) for other, own in pairs
        )
        if not (np.abs(slope()[free]) <= 1e-12 * sizes).all():
            return None
    total = slope()
    total[free] = 0.0
    shrunk = _shrunk(pairs + _absorbed(absorbers, total))
    return None if shrunk is None else shrunk[1] + form.constant


def _room(piece: Piece, dual: Array) -> Array | None:
    interval = piece.seed._dual_range()
    if interval is None:
        return None
    low, high = (piece.weight * np.ravel(end) for end in interval)
    room = np.maximum(np.minimum(dual - low, high - dual), 0.0)
    return room if np.isfinite(room).all() and room.any() else None


def _by_tangent(form: NormalForm, x: Array) -> float | None:
    """The smooth part F is convex, so F ≥ s·(its tangent) + (1 − s)·(its floor) for any s in [0, 1]."""
    absorbers, free = _absorbers(replace(form, quadratics=()))
    floor = _floor(form)
    if len(free) or len(absorbers) < len(form.nonsmooth) or floor is None:
        return None
    gradient = form.gradient(x)
    shrunk = _shrunk(_absorbed(absorbers, gradient))
    if shrunk is None:
        return None
    return (
        shrunk[0] * (form._smooth_part.value(x) - float(gradient @ x)) + (1 - shrunk[0]) * floor + shrunk[1]
    )


def _floor(form: NormalForm) -> float | None:
    """A lower bound on F, in terms of r, the length of the quadratics' arguments without their offsets.

    The quadratics are at least ½(r − c)². An envelope is at most Ψ(0) + ½‖Bu‖², and at most Ψ(0) + Lip·‖u‖,
    and the convexity condition bounds all of the √μ·‖BKx‖ together by √load·r.
    """
    floors = [_minorant(piece, np.zeros(piece.op.shape[0])) for piece in form.smooth]
    if form.linear is not None or None in floors:
        return None
    base = form.constant + sum(floor or 0.0 for floor in floors)
    c, load = sum(piece.weight * piece._offset_norm**2 for piece in form.quadratics) ** 0.5, form._load
    shift, steepness = 0.0, 0.0
    for piece in form.concave:
        seed = piece.seed.seed  # type: ignore[attr-defined]
        base -= piece.weight * seed.value(np.zeros(piece.shape))
        shift += piece._smoothness * piece._offset_norm**2 * 1.1
        interval = seed._dual_range()
        if interval is None or not isinstance(piece.seed, Envelope):
            steepness = np.inf
        else:
            slopes = np.broadcast_to(np.maximum(np.abs(interval[0]), np.abs(interval[1])), piece.shape)
            steepness += piece.weight * float(np.sum(slopes**2 * piece.seed.step))
    shift, steepness = shift**0.5, steepness**0.5
    curved = -((load**0.5 * c + shift) ** 2) / (2 * (1 - load)) if load < 1 - 1e-9 else -np.inf
    straight = (
        -steepness * (load**0.5 * c + shift) - load * steepness**2 / 2 if steepness < np.inf else -np.inf
    )
    return base + max(curved, straight) if max(curved, straight) > -np.inf else None
