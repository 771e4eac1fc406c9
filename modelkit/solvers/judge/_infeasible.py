"""Infeasibility needs a Farkas vector: the miss of the point that comes nearest to meeting the constraints."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ..._arrays import Array
from ..._scalars import Scalar
from ...form import NormalForm, Piece
from ...form._layout import Layout
from ...form._standards import TOLERANCE, violation
from ...seeds._envelope import Envelope
from .._newton import NEWTON, newton
from .._proximal_gradient import fista
from .._splitting import with_even_rows
from ._domain import domain_of
from ._evidence import Evidence

# The misses' pulls on x must cancel to this, relatively.
_BALANCE = 1e-8
_NEWTON_STEPS, _GRADIENT_STEPS = 200, 5000


@dataclass(frozen=True)
class Feasibility:
    """Either a feasible `point`, or `infeasible`, or neither when the search was not conclusive."""

    point: Array | None = None
    infeasible: bool = False


def has_empty_bounds(form: NormalForm) -> bool:
    direct = form._direct
    return bool(direct.bounds) and bool((direct.lower - direct.upper > 1e-12 * np.abs(direct.lower)).any())


def _squared_distance(piece: Piece) -> Piece:
    piece = with_even_rows(piece)
    stretch = np.broadcast_to(1.0 if piece._stretch is None else piece._stretch, piece.op.shape[:1])
    widths = (stretch * (piece.op._typical_gain or 1.0)).reshape(piece.shape) ** 2
    if piece.seed.separable:
        return replace(piece, weight=1.0, seed=Envelope(piece.seed, Scalar(), widths))
    return replace(piece, weight=1.0, seed=Envelope(piece.seed, Scalar(float(widths.max()))))


def feasibility(form: NormalForm) -> Feasibility:
    """Minimises the squared distance to the constraints and to the seeds' domains."""
    sets = (*form._constraints, *filter(None, map(domain_of, form.nonsmooth)))
    if not sets:
        return Feasibility(np.zeros(form.size))
    limits = replace(form, nonsmooth=sets)
    search = NormalForm(Layout([("x", (form.size,))]), smooth=tuple(map(_squared_distance, sets)))
    if NEWTON.obstacle(search) is None:
        steps = islice(newton(search, None), _NEWTON_STEPS)
    else:
        steps = islice(fista(search, None), _GRADIENT_STEPS)
    for number, step in enumerate(steps):
        settled = step.residual is not None and step.residual <= _BALANCE
        if not (settled or number % 16 == 0):
            continue
        if violation(limits, step.x) <= TOLERANCE:
            return Feasibility(step.x)
        evidence = Evidence(search, step.x, {})
        if settled and evidence.size and max(evidence.error(evidence.size, _BALANCE)) <= _BALANCE:
            return Feasibility(infeasible=True)
    return Feasibility()
