"""Evidence that a model has no minimiser: constraints that cannot be met, or a ray along which it falls."""

from __future__ import annotations

from itertools import islice

import numpy as np

from .._arrays import Array, norm
from .._scalars import Scalar
from ..form import NormalForm, Piece
from ..form._layout import Layout
from ..seeds._envelope import Envelope
from ._newton import NEWTON, newton
from ._proximal_gradient import fista
from ._splitting import with_even_rows

_SLACK = 1e-7


def has_empty_bounds(form: NormalForm) -> bool:
    direct = form._direct
    return bool(direct.bounds) and bool((direct.lower - direct.upper > 1e-12 * np.abs(direct.lower)).any())


def is_infeasible(form: NormalForm) -> bool:
    """Minimises the squared distance to the constraints. A positive minimum is Farkas's certificate."""
    pieces = [with_even_rows(piece) for piece in form._constraints]
    if not any(piece in form._direct.others for piece in form._constraints):
        return False
    distances = []
    for piece in pieces:
        stretch = np.broadcast_to(1.0 if piece._stretch is None else piece._stretch, piece.op.shape[:1])
        widths = (stretch * (piece.op._typical_gain or 1.0)).reshape(piece.shape) ** 2
        seed = (
            Envelope(piece.seed, Scalar(), widths)
            if piece.seed.separable
            else Envelope(piece.seed, Scalar(float(widths.max())))
        )
        distances.append(Piece(1.0, seed, piece.op, piece.offset, piece.shape, -1, piece._stretch))
    search = NormalForm(Layout([("x", (form.size,))]), smooth=tuple(distances))
    steps = (
        islice(fista(search, None, tol=_SLACK), 3000)
        if NEWTON.obstacle(search)
        else islice(newton(search, None), 200)
    )
    for step in steps:
        if step.residual is not None and step.residual <= _SLACK:
            arguments = [piece.argument(step.x) for piece in pieces]
            sizes = [piece.op._typical_gain * norm(step.x) + piece._offset_norm for piece in pieces]
            return any(
                norm(z - p.prox(z, 1.0)) > _SLACK * size for p, z, size in zip(pieces, arguments, sizes)
            )
    return False


def is_descent_ray(form: NormalForm, x: Array, direction: Array) -> bool:
    """Whether the objective falls without bound from x along `direction`, within the constraints."""
    if not direction.any() or not np.isfinite(direction).all():
        return False
    direction = np.where(np.abs(direction) > _SLACK * np.abs(direction).max(), direction, 0.0)
    direction *= 1e9 * max(1.0, norm(x) / norm(direction))
    changes = [] if form.linear is None else list(form.linear * direction)
    for piece in (*form.smooth, *form.nonsmooth, *form.concave, *form.quadratics):
        if piece in form.quadratics and sum(changes) >= 0:
            return False  # without a pass over the design
        z, move = piece.argument(x), piece.op._apply(direction)
        negligible = _SLACK * float(piece.op._column_squares @ direction**2) ** 0.5
        if piece.seed._indicator:
            far = piece.prox(z, 1.0) + move
            if norm(far - piece.prox(far, 1.0)) > negligible:
                return False
        elif norm(move) > negligible:
            changes.append((-1 if piece in form.concave else 1) * (piece.value(z + move) - piece.value(z)))
    return sum(changes) < -1e-6 * sum(map(abs, changes))


class Watchdog:
    """Looks for that evidence now and then during a solve, and once more at its end."""

    def __init__(self, form: NormalForm) -> None:
        self.form, self.earlier, self.feasible = form, [np.zeros(form.size)], not form._constraints
        # Seeds with a known range of slopes around zero are bounded below; any other may not be.
        unknown = any(
            p.seed.convex and not p.seed._indicator and p.seed._dual_gauge(np.zeros(p.shape)) is None
            for p in form.smooth + form.nonsmooth
        )
        self.may_fall = not form._general and unknown or form.linear is not None

    def finding(self, iteration: int, x: Array, last: bool, converged: bool) -> str | None:
        ray = False
        if self.may_fall:
            leap = norm(x) > 1e3 * norm(self.earlier[-1])
            if last or leap or iteration & (iteration - 1) == 0:
                ray = any(is_descent_ray(self.form, before, x - before) for before in self.earlier[-3:])
                self.earlier.append(x)
        if not self.feasible and (ray or (not converged and (last or iteration >= 150))):
            self.feasible = True
            if is_infeasible(self.form):
                return "infeasible"
        return "unbounded" if ray else None
