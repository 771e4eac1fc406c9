"""How a point is judged against an optimal value: by objective and feasibility, never by distance."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array, norm
from .._errors import ConvergenceWarning
from ..form import NormalForm
from ..form._scales import box_violation, level, rounding
from ..seeds._sets import Box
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


def violation(form: NormalForm, x: Array) -> float:
    """The worst constraint's error, relative to the numbers in it."""
    sets = [piece for piece in form._constraints if not isinstance(piece.seed, Box)]
    errors = [norm(z - piece.prox(z, 1.0)) / (norm(z) or 1.0) for piece in sets for z in [piece.argument(x)]]
    return float(np.max([box_violation(form, x), *errors]))
