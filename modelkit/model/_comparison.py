"""How a point is judged against an optimal value: by objective and feasibility, never by distance."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array, norm
from .._errors import ConvergenceWarning
from ..form import NormalForm
from ..form._scales import level, rounding
from ..solvers._driver import interrupts_propagate

if TYPE_CHECKING:
    from ._fit import Fit
    from ._model import Model


def quiet_solve(model: Model, method: Any, **options: Any) -> Fit:
    """A solve whose status the caller reports itself."""
    with warnings.catch_warnings(), interrupts_propagate():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.solve(method, **options)


def yardstick(form: NormalForm, optimum: float, x: Array) -> float:
    """What a difference in the objective is relative to: the optimum, unless that is zero to working accuracy."""
    linear = 0.0 if form.linear is None else float(np.abs(form.linear) @ np.abs(x))
    exact_fit = abs(optimum) <= (rounding(form, 1e-11) or 1e-11 * level(form))
    floor = (rounding(form, 1e-3) or 1e-3 * level(form)) if exact_fit else rounding(form, 1e-8)
    cancelled = 1e-10 * level(form) if form.concave else 0.0  # the reference subtracts terms of that size
    return max(abs(optimum), 1e-2 * linear, floor, cancelled, 1e-300)


def violation(form: NormalForm, x: Array, scale: float = 0.0) -> float:
    """The worst constraint's error, relative to the numbers in it. `scale` is the length of a typical x."""
    worst = 0.0
    for piece in form._constraints:
        z = piece.argument(x)
        rows = (
            np.sqrt(piece.op.T._column_squares)
            if piece.op._storage != "free" and piece.seed.separable
            else piece.op._typical_gain
        )
        sizes = rows * max(norm(x), scale) + (0.0 if piece.offset is None else np.abs(piece.offset))
        worst = max(worst, float(np.max(np.abs(z - piece.prox(z, 1.0)) / (sizes + 1e-300))))
    return worst


def typical_length(form: NormalForm) -> float:
    """A small share of the length that x would need to offset the data, for when the answer is zero."""
    pieces = [piece for piece in form._pieces if piece.op._typical_gain]
    return 1e-3 * max(
        (piece._offset_norm / piece.op._typical_gain / form.size**0.5 for piece in pieces), default=0.0
    )
