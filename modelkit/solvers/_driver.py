"""The one loop around every algorithm: stopping, history, callbacks, progress and interrupts."""

from __future__ import annotations

import inspect
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from .._arrays import Array
from .._text import suggest
from ..form import NormalForm
from ..form._scales import box_violation
from . import _needs
from ._diagnosis import Watchdog, has_empty_bounds
from ._method import Method, Step
from ._optimality import prox_gradient_residual
from ._registry import fallbacks

_inside_larger_job = ContextVar("inside_larger_job", default=False)


@contextmanager
def interrupts_propagate() -> Iterator[None]:
    """Within this, Ctrl-C ends the caller's whole job, and not only the solve that was running."""
    token = _inside_larger_job.set(True)
    try:
        yield
    finally:
        _inside_larger_job.reset(token)


def interrupted() -> str:
    if _inside_larger_job.get():
        raise KeyboardInterrupt
    return "interrupted"


@dataclass(frozen=True)
class Iterate:
    """What a callback sees after each iteration. Returning True from the callback stops the solve."""

    iteration: int
    point: dict[str, Array]
    objective: float
    residual: float

    def __getitem__(self, variable: Any) -> Array:
        return self.point[getattr(variable, "name", variable)]


@dataclass(frozen=True)
class Controls:
    tol: float | None = None
    max_iter: int | None = None
    time_limit: float | None = None
    callback: Callable[[Iterate], Any] | None = None
    progress: bool = False
    workspace: dict[str, Any] = field(default_factory=dict)  # what one solve on a path leaves for the next


@dataclass
class Run:
    """A solve in progress, and then its outcome."""

    form: NormalForm
    controls: Controls
    last: Step
    method: str = ""
    status: str = "stalled"
    records: list[tuple[float, float, float]] = field(default_factory=list)  # objective, residual, seconds
    began: float = field(default_factory=time.perf_counter)
    bar: Any = None


@cache
def options_of(iterate: Callable[..., Any]) -> tuple[str, ...] | None:
    """An algorithm's keyword-only arguments; None if it takes any."""
    parameters = list(inspect.signature(iterate).parameters.values())
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return None
    return tuple(parameter.name for parameter in parameters[2:])


def require_options(method: str, known: tuple[str, ...] | None, options: Mapping[str, Any]) -> None:
    for option in options:
        if known is not None and (option not in known or option == "workspace"):
            known = tuple(name for name in known if name != "workspace")
            general = ["tol", "max_iter", "time_limit", "x0", "callback", "progress", "allow_nonconvex"]
            raise ValueError(
                f"unknown option {option!r} for the method {method}. {suggest(option, dict.fromkeys([*known, *general]))}"
            )


def users_method(algorithm: Callable[..., Any]) -> Method:
    """`algorithm(form, x0, **options)` yields arrays or `Step`s."""

    def iterate(form: NormalForm, x0: Array | None, **options: Any) -> Iterator[Step]:
        for item in algorithm(form, _needs.start(form, x0).copy(), **options):
            step = item if isinstance(item, Step) else Step(item)
            x = form.join(step.x) if isinstance(step.x, Mapping) else np.array(step.x, dtype=float).ravel()
            if x.size != form.size:
                raise ValueError(
                    f"the algorithm must yield vectors of length form.size = {form.size}, not {x.size}."
                )
            residual = prox_gradient_residual(form, x) if step.residual is None else step.residual
            if residual is None:
                raise ValueError(
                    "this model has no simple prox, so optimality cannot be measured from x alone. "
                    "Yield mk.Step(x, residual), with your algorithm's own relative residual."
                )
            yield replace(step, x=x, residual=residual)

    return Method(getattr(algorithm, "__name__", type(algorithm).__name__), "", iterate, lambda form: None)


def drive(
    form: NormalForm,
    method: Method,
    x0: Array | None,
    options: Mapping[str, Any],
    controls: Controls,
    automatic: bool,
) -> Run:
    run = Run(form, controls, Step(_needs.start(form, x0), math.inf), method.name)
    if has_empty_bounds(form):
        run.status = "infeasible"
        return run
    if controls.progress:
        from tqdm.auto import tqdm

        run.bar = tqdm(total=100, desc=method.name, bar_format="{l_bar}{bar}| {elapsed}{postfix}")
    try:
        with np.errstate(all="ignore"):
            watchdog = Watchdog(form)
            following = fallbacks(form, method) if automatic else iter(())
            _follow(run, method, x0, options, watchdog, following)
    except KeyboardInterrupt:
        run.status = interrupted()
    finally:
        if run.bar is not None:
            run.bar.close()
    return run


def _follow(
    run: Run,
    method: Method,
    x0: Array | None,
    options: Mapping[str, Any],
    watchdog: Watchdog,
    following: Iterator[Method],
) -> None:
    controls, form, successor = run.controls, run.form, None
    tol = method.tol if controls.tol is None else controls.tol
    limit = controls.max_iter or len(run.records) + (
        method.max_iter if form.size <= 10_000 else min(method.max_iter, 20_000)
    )
    extra = {"tol": tol, "workspace": controls.workspace}
    extra = {name: value for name, value in extra.items() if name in (options_of(method.iterate) or ())}
    run.method, run.status = method.name, "stalled"
    for own, step in enumerate(method.iterate(form, x0, **options, **extra), 1):
        status = _record(run, step, tol, limit)
        if watchdog.may_fall or not watchdog.feasible:
            status = (
                watchdog.finding(
                    len(run.records),
                    run.last.x,
                    status in ("converged", "max_iter", "diverged"),
                    status == "converged",
                )
                or status
            )
        if status is not None:
            run.status = status
            break
        if own == method.patience and (successor := next(following, None)):
            break
    ran_out = run.status == "max_iter" and controls.max_iter is None
    if run.status in ("stalled", "diverged") or ran_out:
        successor = successor or next(following, None)
    if successor is not None:
        start = run.last.x if run.status != "diverged" and run.records else x0
        _follow(run, successor, start, successor.auto_options, watchdog, iter(()))


def _record(run: Run, step: Step, tol: float, limit: int) -> str | None:
    """Takes in one step, and gives the status if it is the last."""
    controls, residual = run.controls, step.residual
    if residual is None or math.isnan(residual) or not math.isfinite(step.x @ step.x):
        run.last.residual = math.inf
        return "diverged"
    if residual <= tol and any(piece.seed._indicator for piece in run.form._direct.others):
        # Algorithms work in their own variables, but constraints must hold in the user's.
        residual = step.residual = max(residual, min(box_violation(run.form, step.x) / 100, 1.0))
    if step.objective is None:
        step.objective = math.nan if run.form._general else run.form.objective(step.x)
    run.last, seconds = step, time.perf_counter() - run.began
    run.records.append((step.objective, residual, seconds))
    count = len(run.records)
    if run.bar is not None:
        digits = math.log(min(max(residual, 1e-300), 1.0)) / math.log(min(max(tol, 1e-16), 0.1))
        share = max(digits, count / limit) if step.progress is None else step.progress
        run.bar.set_postfix_str(f"iteration {count}, objective {step.objective:.8g}", refresh=False)
        run.bar.update(max(0, int(100 * min(share, 1.0)) - run.bar.n))
    stop = controls.callback and controls.callback(
        Iterate(count, run.form.split(step.x), step.objective, residual)
    )
    if step.status is not None or residual <= tol:
        return step.status or "converged"
    if stop is True or stop is np.True_:
        return "stopped"
    if controls.time_limit is not None and time.perf_counter() - run.began >= controls.time_limit:
        return "time_limit"
    return "max_iter" if count >= limit else None
