"""Proximal Newton with a line search (Lee, Sun and Saunders 2014). The generalised Hessian is often
singular, so it is damped, by as much as the last line search suggests.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._arrays import Array, norm
from ..._line_search import line_search
from ..._obstacle import Obstacle
from ...form import NormalForm, Piece
from ...form._rewrites import eliminate_variable
from .. import _needs
from .._method import Method, Step
from .._residuals import relative
from .._through import for_second_order, through
from ..linear._dense import Hessian, adapted, damped, hessian_obstacle
from ._active_set import Reduced, minimise


def _steps(form: NormalForm, x0: Array | None) -> Iterator[Step]:
    smooth, prox, curvature = form.smooth_part, form.direct, form.smooth_part.curvature or 1.0
    hessian = Hessian(smooth.pieces, form.size)
    x = prox(_needs.start(form, x0), 1e-12 / curvature)
    arguments, floor = smooth.arguments(x), 1e-14 * norm(x)
    gradient, force = smooth.forces(arguments)
    damping, residual = 1e-6 if form.smooth else 1e-15, 1.0
    while True:
        matrix = hessian.at(lambda number: smooth.pieces[number].hessian(arguments[number]))  # noqa: B023
        if prox.pieces:
            matrix.flat[:: form.size + 1] += damping * curvature + max(
                0.0, -np.linalg.eigvalsh(matrix)[0] if form.load > 1 else 0.0
            )
            model = Reduced(matrix, gradient - matrix @ x)
            direction = minimise(model, prox, x, max(1e-3 * min(residual, 1.0), 1e-13), 1000)[0] - x
        else:
            direction = -damped(matrix, damping * curvature)(gradient)
        moves = [piece.op.apply(direction) for piece in smooth.pieces]
        step = _search(form, x, direction, arguments, moves, float(gradient @ direction))
        x, damping = x + step * direction, adapted(damping, step)
        arguments = [z + step * move for z, move in zip(arguments, moves)]
        gradient, force = smooth.forces(arguments)
        error = (x - prox(x - gradient / curvature, 1 / curvature)) * curvature if prox.pieces else gradient
        residual = relative(norm(error), force, curvature * (norm(x) + floor))
        yield Step(x, residual, smooth.value(x, arguments) + prox.value(x))


def _search(
    form: NormalForm, x: Array, direction: Array, arguments: list[Array], moves: list[Array], initial: float
) -> float:
    """The smooth part, plus the chord that lies above the nonsmooth part, is minimised along the step."""
    prox, pieces = form.direct, form.smooth_part.pieces
    before = prox.value(x)
    chord = prox.value(x + direction) - before
    fixed = chord + (0.0 if form.linear is None else float(form.linear @ direction))
    if initial + chord >= -1e-14 * abs(before):
        return 1.0  # a step so short that rounding hides its gain

    def slope(step: float) -> float:
        if prox.pieces and step > 1:
            return 0.0
        duals = map(Piece.gradient, pieces, (z + step * move for z, move in zip(arguments, moves)))
        return fixed + sum(float(dual @ move) for dual, move in zip(duals, moves))

    step = line_search(slope, initial + chord)
    return min(step, 1.0) if prox.pieces else step


def newton(form: NormalForm, x0: Array | None) -> Iterator[Step]:
    return through([eliminate_variable, for_second_order], _steps, form, x0)


def _reduced(form: NormalForm) -> NormalForm:
    rewrite = eliminate_variable(form)
    return form if rewrite is None else rewrite.form


def _obstacle(form: NormalForm) -> Obstacle | None:
    reason = _needs.convex_seeds(form) or _needs.proxes(form) or _needs.diagonal_envelopes(form)
    if reason:
        return reason
    form = _reduced(form)
    if form.direct.others or not (form.quadratics or form.smooth):
        return _needs.simple_prox(form) or Obstacle("there is no smooth term")
    if not form.direct.separable:
        return Obstacle("the nonsmooth term is not separable")
    for piece in form.smooth_part.pieces:
        if not piece.about.has_hessian(piece.op.shape[0]):
            return Obstacle(f"{piece.seed} has no Hessian")
    return hessian_obstacle([piece.op for piece in form.pieces], form.size)


NEWTON = Method(
    "newton",
    "a smooth part with a Hessian, if need be after minimising out a variable",
    newton,
    _obstacle,
    tol=1e-9,
    max_iter=1000,
)
