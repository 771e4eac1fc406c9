"""Restatements that make a problem easier to solve. An answer to one is always judged on the form that it came from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import EPS, Array
from ..ops._algebra import product
from ..ops._elementary import Diagonal
from ..ops._magnitudes import row_sums
from ..seeds._sets import Box
from ._conditioning import substituted
from ._congruence import is_congruent
from ._equilibration import own_bounds
from ._normal import NormalForm
from ._piece import Piece
from ._rests import recentred
from ._rewrites import Rewrite
from ._standards import Scales

# Before anything is solved, bounds beyond this are left out, if they are also far beyond all other numbers.
_FAR = 1e6
# About a point, a bound, a kink or a cost that is more than this many scales away is moved in to that distance.
_TRUSTED = 1e3
# What is left when numbers of order one cancel, as in 0.3 − 0.1 − 0.2.
_RESIDUE = 8 * EPS
# A correction has about this relative error, so an entry that it shrinks by as much is zero.
_CANCELLED = EPS**0.5


def _boxes(form: NormalForm) -> dict[Piece, Array]:
    """Each box's lower and upper bounds on op @ x."""
    boxes = (piece for piece in form.constraints if piece.about.bounds is not None)
    return {piece: np.array(piece.ends) - (0.0 if piece.offset is None else piece.offset) for piece in boxes}


def _with_bounds(form: NormalForm, bounds: dict[Piece, Array]) -> NormalForm:
    def changed(piece: Piece) -> Piece | None:
        if piece not in bounds:
            return piece
        boxed = replace(piece, seed=Box(*bounds[piece]), offset=None, shape=piece.op.shape[:1])
        return boxed if np.isfinite(bounds[piece]).any() else None

    return form.mapped(changed, form.layout, form.linear)


def without_far_bounds(form: NormalForm) -> NormalForm | None:
    """The form less the bounds that stand for "no bound", such as ±1e20; None if it has none."""
    boxes, outward = _boxes(form), np.array([[-1.0], [1.0]])
    distances = np.concatenate([[], *((outward * ends).ravel() for ends in boxes.values())])
    distances = distances[np.isfinite(distances)]
    if distances.max(initial=0.0) < _FAR:
        return None
    data = (piece.offset_bulk for piece in form.pieces if piece not in boxes)
    needed = max(1.0, -distances.min(), *data)
    sizes = np.unique(np.append(distances[distances > needed], needed))
    if not len(gaps := np.flatnonzero(sizes[1:] >= np.maximum(_TRUSTED * sizes[:-1], _FAR))):
        return None
    far = {piece: outward * ends > sizes[gaps[0]] for piece, ends in boxes.items()}
    return _with_bounds(
        form, {p: np.where(far[p], outward * np.inf, boxes[p]) for p in boxes if far[p].any()}
    )


def with_residues(form: NormalForm, factor: float) -> NormalForm | None:
    """The form with the bounds that may be nothing but rounding times `factor`; None if it has none. A model
    whose other bounds are nearly as small is in small units, and has none.
    """
    boxes = _boxes(form)
    sizes = np.abs(np.concatenate([[], *(ends.ravel() for ends in boxes.values())]))
    sizes = sizes[(sizes > 0) & (sizes < _FAR * _RESIDUE)]
    if not len(sizes) or not (_RESIDUE / _FAR < sizes.max() <= _RESIDUE):
        return None
    return _with_bounds(
        form,
        {p: np.where(np.abs(ends) <= _RESIDUE, factor * ends.clip(-1, 1), ends) for p, ends in boxes.items()},
    )


def is_ill_stated(scales: Scales) -> bool:
    """Whether `centred` would change more than the origin, or that origin is so far off that it costs many digits."""
    form, spans = scales.form, scales.spans
    offsets = {piece: scales.raw(piece) for piece in form.pieces}
    divisors = (np.asarray(scales.divisors(piece)) for piece in form.nonsmooth)
    return (
        bool(np.any((np.abs(scales.x) > _TRUSTED * spans) & (spans > 0)))
        or bool(_kinks_moved_in(form, offsets, spans))
        or not np.isnan(_costs_lowered(scales)[1]).all()
        or any(each.max() > _TRUSTED * each.min() for each in divisors)
    )


def centred(form: NormalForm, x: Array, scales: Scales | None = None, rescale: bool = False) -> Rewrite:
    """The form with its origin at x. With the `scales` there, what is far away is moved in, prohibitive costs are
    lowered, and matrices are equilibrated by congruence; with `rescale`, so are the unknowns in those matrices.
    """
    local, shifts = recentred(
        form, x, {p.term: np.zeros(p.op.shape[0]) for p in form.smooth + form.nonsmooth}
    )
    offsets = {piece: piece.argument(x) for piece in local.pieces}
    divisors = (
        {} if scales is None else {p.term: scales.divisors(p) for p in form.nonsmooth if is_congruent(p)}
    )
    linear, held = (form.linear, np.full(form.size, np.nan)) if scales is None else _costs_lowered(scales)
    constant = form.constant
    if form.linear is not None:
        constant += float(form.linear @ x + (form.linear - linear) @ np.nan_to_num(held - x))
    for piece, z in ({} if scales is None else _kinks_moved_in(local, offsets, scales.spans)).items():
        constant += (piece.value(offsets[piece]) - piece.value(z)) * (-1 if piece in local.concave else 1)
        offsets[piece] = z
    for piece in (p for p in local.nonsmooth if p.term in divisors and not p.about.indicator):
        one = np.ones(piece.op.shape[0]) if piece.seed.separable else np.eye(piece.shape[0]).ravel()
        constant += piece.value(divisors[piece.term] * one) - piece.value(one)

    def moved(piece: Piece) -> Piece:
        z = offsets[piece]
        if piece.about.bounds is not None:
            bounds, reach = np.array(piece.ends) - z, _reach(piece, None if scales is None else scales.spans)
            reach = reach + np.abs(np.clip(0.0, *bounds))
            is_far = np.isfinite(bounds) & (bounds * [[-1], [1]] > reach)
            box = Box(*np.where(is_far, np.copysign(reach, bounds), bounds))
            return replace(piece, seed=box, offset=None, shape=z.shape)
        if piece.term in divisors and piece in local.nonsmooth:
            own = np.asarray(divisors[piece.term])
            return replace(piece, op=product(Diagonal(1 / own), piece.op), offset=z / own)
        return replace(piece, offset=z if z.any() else None)

    result, units = local.mapped(moved, form.layout, linear), np.ones(form.size)
    result = replace(result, constant=constant)
    if rescale and divisors:
        squares = sum(p.op.about.column_squares for p in result.nonsmooth if p.term in divisors)
        units = np.where(squares > 0, squares, 1.0) ** -0.5
        result = substituted(result, Diagonal(units), np.arange(form.size), units)

    def back(step: Array) -> Array:
        point = x + units * step
        point[np.abs(point) <= _CANCELLED * np.abs(x)] = 0.0
        return np.where(np.isnan(held), point, held)

    def duals_back(duals: dict[int, Array]) -> dict[int, Array]:
        return {term: dual / divisors.get(term, 1.0) - shifts.get(term, 0.0) for term, dual in duals.items()}

    return Rewrite(result, lambda point: (point - x) / units, back, folded=duals_back)


def _reach(piece: Piece, spans: Array | None) -> Array:
    rows = np.zeros(piece.op.shape[0]) if spans is None else row_sums(piece.op, spans)
    return np.where(rows > 0, _TRUSTED * rows, np.inf)


def _kinks_moved_in(form: NormalForm, offsets: dict[Piece, Array], spans: Array) -> dict[Piece, Array]:
    """New offsets for the terms that have rows far out on a linear part, as gross outliers are."""
    moved = {}
    for piece in form.smooth + form.nonsmooth:
        pieces, z = [piece, *(other for other in form.concave if other.term == piece.term)], offsets[piece]
        if piece.about.indicator or piece.term in form.rests:
            continue
        if all(each.valued and np.array_equal(offsets[each], z) for each in pieces):
            ends, reach = np.array([each.linear_beyond for each in pieces]), _reach(piece, spans)
            nearer = np.clip(z, ends[:, 0].min(axis=0) - reach, ends[:, 1].max(axis=0) + reach)
            moved |= dict.fromkeys(pieces if (nearer != z).any() else (), nearer)
    return moved


def _costs_lowered(scales: Scales) -> tuple[Array | None, Array]:
    """The linear term with lower costs on unknowns that a prohibitive one holds at a bound; and those bounds."""
    linear, x = scales.form.linear, scales.x
    if linear is None or not scales.size:
        return linear, np.full(len(x), np.nan)
    bound = np.where(linear > 0, *own_bounds(scales.form))
    most = _TRUSTED * scales.size / np.where(scales.moves > 0, scales.moves, 1.0)
    is_held = (np.abs(linear) > _TRUSTED * most) & (np.abs(x - bound) * most <= scales.size)
    return np.where(is_held, np.copysign(most, linear), linear), np.where(is_held, bound, np.nan)
