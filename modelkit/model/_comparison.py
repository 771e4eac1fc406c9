"""How a point is judged against an optimal value: by objective and feasibility, never by distance."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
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


def yardstick(form: NormalForm, optimum: float, x: Array, achieved: Iterable[float] = ()) -> float:
    """What a difference in the objective is relative to: the optimum, unless it is zero to working accuracy,
    or one of the `achieved` values is. Then it is a small share of the objective at the start.
    """
    linear = 0.0 if form.linear is None else float(np.abs(form.linear) @ np.abs(x))
    least = min(
        abs(value - form.constant) for value in (np.nan_to_num(optimum), *achieved) if not np.isnan(value)
    )
    exact_fit = least <= (rounding(form, 1e-11) or 1e-11 * level(form))
    floor = 1e-4 * level(form) if exact_fit else rounding(form, 1e-8)
    return max(abs(optimum), abs(optimum - form.constant), 1e-2 * linear, floor)


def violation(form: NormalForm, x: Array) -> float:
    """The worst constraint's error, relative to the numbers in it."""
    sets = [piece for piece in form._constraints if not isinstance(piece.seed, Box)]
    errors = [norm(z - piece.prox(z, 1.0)) / (norm(z) or 1.0) for piece in sets for z in [piece.argument(x)]]
    return float(np.max([box_violation(form, x), *errors]))
