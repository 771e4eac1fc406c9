"""ISTA and FISTA (Beck and Teboulle 2009). With envelopes in the smooth part they are ISDA and the
proximal debiasing-gradient method; with Huber's loss they are HISTA and Fast-HISTA.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._arrays import Array, as_positive, norm
from ..._obstacle import Obstacle
from ...form import NormalForm
from .. import _needs
from .._method import Method, Step
from .._residuals import NOISE, relative
from .._through import first_order, through
from ..robust._irls import robust_start


def _steps(
    form: NormalForm,
    x0: Array | None,
    momentum: bool,
    restart: bool,
    step: float | None,
    backtracking: bool,
) -> Iterator[Step]:
    smooth, prox = form.smooth_part, form.direct
    x = ahead = _needs.start(form, x0)
    arguments = at_ahead = smooth.arguments(x)
    if step is None:
        step = 1 / ((smooth.curvature / 2 if backtracking else smooth.lipschitz) or 1.0)
    t, floor = 1.0, NOISE * norm(x)
    while True:
        gradient, force = smooth.forces(at_ahead)
        while True:
            new = prox(ahead - step * gradient, step)
            at_new, move = smooth.arguments(new), new - ahead
            value = smooth.value(new, at_new)
            if not backtracking or np.isnan(value) or step * smooth.lipschitz <= 1:
                break
            before = smooth.value(ahead, at_ahead)
            rise, allowed = value - before - gradient @ move, move @ move / (2 * step)
            if allowed < 1e-10 * abs(before):
                # The values now differ by rounding alone, so the gradients measure the curvature.
                rise = (smooth.forces(at_new)[0] - gradient) @ move / 2
            if rise <= allowed:
                break
            step /= 2
        residual = relative(norm(move) / step, force, (norm(new) + floor) / step)
        yield Step(new, residual, value + prox.value(new), info={"step": step})
        if not momentum or (restart and move @ (new - x) < 0):
            t, ahead, at_ahead = 1.0, new, at_new
        else:
            previous, t = t, (1 + np.sqrt(1 + 4 * t * t)) / 2
            push = (previous - 1) / t
            ahead = new + push * (new - x)
            at_ahead = [now + push * (now - then) for now, then in zip(at_new, arguments)]
        x, arguments = new, at_new


def _run(
    form: NormalForm,
    x0: Array | None,
    momentum: bool,
    restart: bool,
    step: float | None,
    backtracking: bool,
    precondition: bool,
) -> Iterator[Step]:
    step = None if step is None else as_positive(step, "step")
    algorithm = partial(_steps, momentum=momentum, restart=restart, step=step, backtracking=backtracking)
    return through(first_order(precondition and step is None, split=False), algorithm, form, x0)


def ista(
    form: NormalForm,
    x0: Array | None,
    *,
    step: float | None = None,
    backtracking: bool = False,
    precondition: bool = True,
) -> Iterator[Step]:
    losses = [piece for piece in form.smooth if not piece.seed.convex]
    x0 = robust_start(losses[0]) if losses and x0 is None else x0
    return _run(form, x0, False, False, step, backtracking, precondition)


def fista(
    form: NormalForm,
    x0: Array | None,
    *,
    step: float | None = None,
    backtracking: bool = False,
    restart: bool = True,
    precondition: bool = True,
) -> Iterator[Step]:
    """`restart` drops the momentum when it points uphill (O'Donoghue and Candès 2015)."""
    return _run(form, x0, True, restart, step, backtracking, precondition)


def _obstacle(form: NormalForm) -> Obstacle | None:
    if not (form.quadratics or form.smooth):
        return _needs.simple_prox(form) or Obstacle("there is no smooth term to take a gradient step on")
    return _needs.proxes(form, values=False) or _needs.simple_prox(form) or _needs.diagonal_envelopes(form)


ISTA = Method("ista", "a smooth part and a simple prox", ista, _obstacle, aliases=("isda", "hista"), tol=1e-7)
FISTA = Method(
    "fista",
    "a smooth part and a simple prox, with momentum",
    fista,
    lambda form: _obstacle(form) or _needs.convex_seeds(form),
    aliases=("fast-hista",),
    patience=1000,
)
