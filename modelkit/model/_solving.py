"""Chooses a method for a model, runs it, and wraps the outcome as a fit."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array
from .._errors import TooLargeError
from .._text import Tabular
from ..form import NormalForm
from ..reference import _solve as reference
from ..solvers._choice import METHODS, find, first_choice
from ..solvers._driver import (
    Controls,
    Iterate,
    Run,
    drive,
    interrupted,
    options_of,
    own_options,
    progress_bar,
    require_options,
    users_method,
)
from ..solvers._method import Method
from ..solvers.judge._domain import into_domain, is_finite
from ..solvers.judge._watch import Watch
from ._fit import Fit

if TYPE_CHECKING:
    from ._model import Model

ADVICE = {
    "max_iter": "Raise max_iter, loosen tol, or try another of model.methods().",
    "time_limit": "Raise time_limit, or go on from here with x0=fit.",
    "interrupted": "The fit holds the last iterate; go on from it with x0=fit.",
    "stalled": "Try another of model.methods(), or loosen tol.",
    "diverged": "Check any step size that you gave, and your seeds with mk.testing.check_seed.",
    "infeasible": "No point meets all of the constraints.",
    "unbounded": "The objective falls without bound. Add a penalty or a constraint.",
    "inaccurate": "The point could not be shown to be optimal. Try another of model.methods(), or rescale the data.",
    "failed": "Try a dedicated method, or another solver=.",
}


@dataclass(frozen=True)
class Applicability:
    name: str
    applies: bool
    reason: str


class Methods(Tabular, Mapping[str, Applicability]):
    """Each method by name, with `.applies` and `.reason`. `auto` names the one that `solve()` starts with."""

    def __init__(self, form: NormalForm) -> None:
        found = [(method.name, method.obstacle(form), method.summary) for method in METHODS]
        found.append(("cvxpy", reference.obstacle(form), "the exact reference"))
        self._entries = {name: Applicability(name, no is None, str(no or yes)) for name, no, yes in found}
        choice = first_choice(form)
        self.auto = choice.name if choice else "cvxpy" if self._entries["cvxpy"].applies else None

    def __getitem__(self, name: str) -> Applicability:
        return self._entries[
            name if name in self._entries else {a: m.name for m in METHODS for a in m.aliases}[name]
        ]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def _table(self) -> tuple[str, Sequence[str], Sequence[Sequence[str]]]:
        entries = sorted(self._entries.values(), key=lambda entry: not entry.applies)
        rows = [[entry.name, "yes" if entry.applies else "no", entry.reason] for entry in entries]
        headline = (
            f"auto takes {self.auto}, for {self[self.auto].reason}" if self.auto else "no method applies"
        )
        return headline, ("method", "applies", "why"), rows


def solve(model: Model, method: Any, x0: Any, controls: Controls, options: dict[str, Any]) -> Fit:
    form = model.form
    start = None if x0 is None else form.layout.join(form.layout.read(x0, "x0", partial=True))
    automatic = isinstance(method, str) and method == "auto"
    chosen = _choose(form, method, options)
    if chosen is None:
        note = "no dedicated method applies, so auto used the reference" if automatic else ""
        return _by_reference(model, start, controls, options, note)
    require_options(chosen.name, options_of(method) if callable(method) else own_options(chosen), options)
    run = drive(
        form, chosen, start, {**(chosen.auto_options if automatic else {}), **options}, controls, automatic
    )
    if automatic and run.failed and not controls.dedicated and (fit := _rescue(model, run)) is not None:
        return fit
    return Fit(
        model,
        None if run.status in ("infeasible", "unbounded") else run.last.x,
        status=run.status,
        optimality="global" if chosen.exact else None,
        method=run.method,
        iterations=len(run.records),
        residual=float(run.last.residual or 0.0),
        seconds=time.perf_counter() - run.began,
        records=run.records,
        duals=run.last.duals,
        info=run.last.info,
    )


def _rescue(model: Model, run: Run) -> Fit | None:
    """The reference's answer where the dedicated methods have failed, if it has one."""
    limit, spent = run.controls.time_limit, time.perf_counter() - run.began
    if (
        not model.convexity()._holds  # noqa: SLF001
        or reference.obstacle(model.form) is not None
        or (limit or np.inf) <= spent
    ):
        return None
    controls = replace(run.controls, tol=None, max_iter=None, time_limit=limit and limit - spent)
    try:
        fit = _by_reference(
            model, None, controls, {}, f"{run.method} ended {run.status!r}, so auto used the reference"
        )
    except TooLargeError:
        return None
    fit.seconds += spent
    return fit if fit.status in ("converged", "infeasible", "unbounded") else None


def _choose(form: NormalForm, method: Any, options: Mapping[str, Any]) -> Method | None:
    """The dedicated method to run, or None for the reference."""
    if callable(method):
        return users_method(method)
    if not isinstance(method, str):
        raise TypeError(f"method must be a name or a generator function, not {type(method).__name__}.")
    if method == "cvxpy":
        return None
    if method == "auto":
        chosen = first_choice(form)
        if chosen is None and reference.obstacle(form) is not None:
            raise ValueError(f"no method applies to this model.\n{Methods(form)}")
        if chosen is not None and not set(options) <= set(own_options(chosen)):
            # An option such as backtracking=True asks for a method that has it.
            takers = (m for m in METHODS if set(options) <= set(own_options(m)))
            chosen = next((m for m in takers if m.obstacle(form) is None), chosen)
        return chosen
    chosen = find(method)
    reason = chosen.obstacle(form)
    if reason is not None:
        others = ", ".join(name for name, entry in Methods(form).items() if entry.applies) or "none"
        raise reason.error(f"the method {method} does not apply, because {reason}. Those that do: {others}.")
    return chosen


def _by_reference(
    model: Model, x0: Array | None, controls: Controls, options: dict[str, Any], note: str
) -> Fit:
    require_options("cvxpy", ("lp_form", "solver"), options)
    model.convexity()._require()  # noqa: SLF001
    form, began = model.form, time.perf_counter()
    try:
        with progress_bar("cvxpy", controls.progress) as bar:
            answer = reference.solve(
                form, x0, controls.tol, controls.max_iter, controls.time_limit, **options
            )
            with np.errstate(all="ignore"):
                answer = _judged(form, answer)
            if bar is not None:
                bar.update(100)
    except KeyboardInterrupt:
        answer = reference.Answer(None, np.nan, interrupted(), 0)
    if controls.callback is not None and answer.x is not None:
        controls.callback(Iterate(answer.iterations, form.split(answer.x), answer.value, np.nan))
    words = {"note": note, "reason": answer.reason}
    return Fit(
        model,
        answer.x,
        status=answer.status,
        optimality="global" if form.declared_nonconvex else None,
        method="cvxpy",
        iterations=answer.iterations,
        residual=np.nan,
        seconds=time.perf_counter() - began,
        info={"solver": answer.solver, "optimal_value": answer.value} | {k: v for k, v in words.items() if v},
        value=answer.value
        if answer.status == "converged" and not reference.evaluates_without_prox(form)
        else None,
    )


def _judged(form: NormalForm, answer: reference.Answer) -> reference.Answer:
    """The conic solver's claims, checked on the model as written wherever its seeds have values."""
    if not all(piece.valued for piece in form.pieces):
        return answer
    if answer.x is not None:
        x = into_domain(form, answer.x)
        finite = is_finite(form, x) or answer.status != "converged"
        return replace(answer, x=x, status=answer.status if finite else "inaccurate")
    watch = Watch(form)
    if answer.status == "infeasible":
        point = watch.feasibility.point
        refuted = point is not None and is_finite(form, into_domain(form, point))
        status = "failed" if refuted else "infeasible"
    else:
        findings = (watch.at_end(x) for x in answer.trail or [np.zeros(form.size)])
        status = next(filter(None, findings), "failed" if answer.status == "unbounded" else answer.status)
    if status == answer.status:
        return answer
    reason = (
        f"{answer.solver} called the problem {answer.status}, which is not borne out."
        if status == "failed"
        else ""
    )
    value = {"infeasible": np.inf, "unbounded": -np.inf}.get(status, np.nan)
    return replace(answer, status=status, value=value, reason=reason)
