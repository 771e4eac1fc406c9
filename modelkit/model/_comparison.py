"""What `verify` and `cross_check` share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from .._arrays import Array
from .._errors import statuses_unannounced
from .._types import MethodLike
from ..form import NormalForm
from ..form._standards import yardstick
from ..solvers._driver import interrupts_propagate

if TYPE_CHECKING:
    from ._fit import Fit
    from ._model import Model


def quiet_solve(model: Model, method: MethodLike, *, allow_nonconvex: bool = False, **options: Any) -> Fit:
    """A solve whose status the caller reports itself. `auto` keeps to the dedicated methods, if there are any."""
    model._checked_form(allow_nonconvex)  # noqa: SLF001
    with statuses_unannounced(), interrupts_propagate():
        return model._solve({}, True, method, **options)  # noqa: SLF001


def relative_to(form: NormalForm, optimum: float, x: Array, achieved: Iterable[float] = ()) -> float:
    """The judge's yardstick, or the optimum itself where a constant makes that larger."""
    return max(abs(optimum), yardstick(form, optimum, x, achieved))
