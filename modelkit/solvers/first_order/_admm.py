"""ADMM (Boyd et al. 2011) for denoising, ½h‖x − y‖² + g(Kx), where K can solve (KᵀK + shift)x = b quickly.

A subtracted envelope of Kx is linearised at the last z. The residual is the relative duality gap.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._arrays import Array, norm
from ..._obstacle import Obstacle
from ...form import NormalForm
from ...ops._algebra import unscaled
from .. import _needs
from .._method import Method, Step

_RELAXATION = 1.8
_CHECK_EVERY = 10


def admm(form: NormalForm, x0: Array | None) -> Iterator[Step]:
    (term,), smooth = form.nonsmooth, form.smooth_part
    scalar, op = unscaled(term.op)
    term, bends = term.rescaled(scalar.number, op), [p.rescaled(scalar.number, op) for p in form.concave]
    h = sum(piece.weight * piece.op.about.factors()[0].number ** 2 for piece in form.quadratics)
    data = -sum(
        p.weight * p.op.adjoint(p.offset) for p in form.quadratics if p.offset is not None
    ) + np.zeros(form.size)
    x = data / h if x0 is None else x0
    z, dual = op.apply(x), np.zeros(op.shape[0])
    least = max(h / (op.about.spectrum.estimate or 1.0), sum(4 * piece.smoothness for piece in bends))
    penalty, shifted_solver = 8 * least, op.about.traits.shifted_solver
    assert shifted_solver is not None
    solve = shifted_solver(h / penalty)
    while True:
        u, centre = dual / penalty, data / penalty
        for _ in range(_CHECK_EVERY):
            x = solve(centre + op.adjoint(z - u))
            image = op.apply(x)
            target = image - z
            target *= _RELAXATION
            target += z
            target += u
            lean = sum((piece.gradient(z) / penalty for piece in bends), target)
            z = term.prox(lean, 1 / penalty)
            u = np.subtract(target, z, out=target)
        dual, subgradient = penalty * u, penalty * (lean - z) if bends else penalty * u
        arguments = smooth.arguments(x)
        rough = term.value(image)
        objective = smooth.value(x, arguments) + rough
        primal = max(rough - term.value(z) - float(subgradient @ (image - z)), 0.0)
        stationary = norm(smooth.forces(arguments)[0] + op.adjoint(subgradient)) ** 2 / (
            2 * h * max(1 - form.load, 0.01)
        )
        size = abs(objective - form.constant) + 1e-9 * norm(data) ** 2 / h
        yield Step(
            x,
            (primal + stationary) / size if size else 0.0,
            objective,
            {term.term: term.own_dual(subgradient)},
        )
        # A larger penalty shrinks the primal part of the gap, and a smaller one the dual part.
        factor = 1.5 if primal > 10 * stationary else 1 / 1.5 if stationary > 3 * primal else 1.0
        if factor != 1 and least <= penalty * factor <= 1e9 * least:
            penalty *= factor
            solve = shifted_solver(h / penalty)


def _obstacle(form: NormalForm) -> Obstacle | None:
    reason = _needs.convex_seeds(form) or _needs.proxes(form) or _needs.diagonal_envelopes(form)
    plain = form.quadratics and all(unscaled(piece.op)[1].about.is_identity for piece in form.quadratics)
    if reason or not plain or form.smooth or form.linear is not None or len(form.nonsmooth) != 1:
        return reason or Obstacle("it needs ½‖x − y‖² and one nonsmooth term")
    (term,) = form.nonsmooth
    if (
        unscaled(term.op)[1].about.traits.shifted_solver is None
        or term.offset is not None
        or term.about.indicator
    ):
        return Obstacle("the nonsmooth term is not a penalty on differences")
    if not all(piece.op.about.same(term.op) and piece.offset is None for piece in form.concave):
        return Obstacle("an envelope has a different argument from the nonsmooth term")
    return None


ADMM = Method(
    "admm",
    "denoising with a penalty on differences",
    admm,
    _obstacle,
    suits=lambda form: form.size > 3000,
    tol=9e-7,
    max_iter=5000,
    patience=300,
)
