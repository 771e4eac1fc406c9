"""The reference problem, built for the user or solved here in well-chosen units."""

from __future__ import annotations

import time
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array
from ..form import NormalForm
from ..form._scales import box_violation, level, magnitude, rounding
from ..ops._distributed import is_distributed
from ..ops._least_squares import least_squares
from . import _mixed_integer
from ._compile import as_written, assemble, size_obstacle, too_large
from ._scaling import choose_units

_PASSES = 6


@dataclass(frozen=True)
class Answer:
    x: Array | None
    value: float
    status: str
    iterations: int
    solver: str = "CLARABEL"


def obstacle(form: NormalForm) -> str | None:
    """Why there is no reference for this form, or None."""
    if any(is_distributed(piece.op) for piece in form._pieces):
        return "its design is a Dask array, which CVXPY would gather in one place"
    if form._declared_nonconvex:
        return _mixed_integer.obstacle(form)
    for piece in form._pieces:
        if not piece.seed._defines("to_cvxpy"):
            return f"the seed {piece.seed} does not define to_cvxpy(z)"
    return size_obstacle(form)


def require(form: NormalForm) -> None:
    reason = obstacle(form)
    if reason is None:
        return
    for piece in () if form._declared_nonconvex else form._pieces:
        if not piece.seed._defines("to_cvxpy"):
            raise piece.seed._missing("to_cvxpy")
    if "limited to" in reason:
        raise too_large(reason)
    raise ValueError(f"this model has no CVXPY reference: {reason}. Solve it with model.solve().")


def _is_split(lp_form: str) -> bool:
    if lp_form not in ("bounds", "split"):
        raise ValueError(f"lp_form must be 'bounds' or 'split', but it is {lp_form!r}.")
    return lp_form == "split"


def problem(form: NormalForm, lp_form: str = "bounds") -> Any:
    """The problem in the user's own units and variables."""
    import cvxpy as cp

    require(form)
    variables = [cp.Variable(shape, name=name) for name, shape in form._layout.shapes.items()]
    flat = [cp.reshape(variable, (variable.size,), order="C") for variable in variables]
    x = flat[0] if len(flat) == 1 else cp.hstack(flat)
    if form._declared_nonconvex:
        return _mixed_integer.problem(form, x)
    pieces = {piece: as_written(piece) for piece in form._pieces}
    if form.concave and form.quadratics:
        # The joint quadratic form is expanded about a least-squares fit, or terms of size ‖y‖² would cancel.
        centre = least_squares([p.op for p in form.quadratics], [-pieces[p].offset for p in form.quadratics])
        pieces = {p: replace(part, offset=p.argument(centre)) for p, part in pieces.items()}
        shift = 0.0 if form.linear is None else float(form.linear @ centre)
        x, form = x - centre, replace(form, constant=form.constant + shift)
    objective, constraints = assemble(form, x, pieces, form.linear, split_lp=_is_split(lp_form))
    return cp.Problem(cp.Minimize(objective + form.constant), constraints)


def _run(task: Any, solver: str, options: dict[str, Any]) -> tuple[str, int]:
    import cvxpy as cp

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the status says it all, and is passed on
        try:
            task.solve(solver=solver, **options)
        except cp.SolverError:
            return "failed", 0
    known = {
        "optimal": "converged",
        "infeasible": "infeasible",
        "unbounded": "unbounded",
        "user_limit": "max_iter",
    }
    return known.get(task.status, "inaccurate"), int(task.solver_stats.num_iters or 0)


def _accuracy_needed(form: NormalForm, value: float, size: float) -> float:
    """Where the envelopes cancel most of the other terms, as for gross outliers, tolerances must be tighter."""
    return 1e-5 * abs(value) / size if form.concave and size > 1e-8 * level(form) else np.inf


def solve(
    form: NormalForm,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    *,
    lp_form: str = "bounds",
    solver: str = "CLARABEL",
) -> Answer:
    """Solve, and solve again about the answer until the units suit it and the solver reports success."""
    import cvxpy as cp

    require(form)
    deadline = time.perf_counter() + (np.inf if time_limit is None else time_limit)
    if form._declared_nonconvex:
        return Answer(*_mixed_integer.solve(form, time_limit), 0, "HIGHS")
    if solver not in cp.installed_solvers():
        raise ValueError(
            f"the CVXPY solver {solver!r} is not installed. Choose from {cp.installed_solvers()}."
        )
    matrices = {piece: piece.op._matrix() for piece in form._pieces}
    centre, size = np.zeros(form.size), level(form)
    floor, accuracy, spent = max(1e-26 * size, rounding(form)), 1e-10 if tol is None else tol, 0
    best = Answer(None, np.nan, "failed", 0, solver)
    caution: dict[str, float] = {}
    for attempt in range(_PASSES):
        units = choose_units(form, matrices, centre, size)
        z = cp.Variable(units.change.shape[1])
        linear = None if form.linear is None else units.change.T @ form.linear
        objective, constraints = assemble(form, z, units.pieces, linear, units.size, _is_split(lp_form))
        task = cp.Problem(cp.Minimize(objective), constraints)
        options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy)
        options |= {"max_iter": max_iter or 200, "time_limit": max(deadline - time.perf_counter(), 1e-9)}
        status, iterations = _run(task, solver, options | caution if solver == "CLARABEL" else {})
        spent += iterations
        if status in ("infeasible", "unbounded"):
            return (
                best
                if best.status == "converged"
                else Answer(None, np.inf if status == "infeasible" else -np.inf, status, spent, solver)
            )
        late = time.perf_counter() >= deadline
        if status != "failed" and task.solution.opt_val is not None and np.isfinite(task.solution.opt_val):
            x = centre if z.value is None else centre + units.change @ z.value
            x[form._scale_entries] = np.maximum(x[form._scale_entries], 0.0)
            shift = form.constant + (0.0 if form.linear is None else float(form.linear @ centre))
            answer = Answer(
                x,
                task.solution.opt_val * units.size + shift,
                "time_limit" if late and status != "converged" else status,
                spent,
                solver,
            )
            found = magnitude(form, x)
            norms_only = (
                form.linear is None and not form.concave and all(p.seed._degree for p in form._pieces)
            )
            if norms_only and found <= floor:
                return replace(
                    answer, value=found + form.constant, status="converged"
                )  # nothing is below zero
            if best.status == "converged" and found > 10 * magnitude(form, centre):
                break  # finer units made it worse, so the last answer is as good as this solver gets
            best = answer if status == "converged" or best.status != "converged" else best
            suited = 1e-3 * size <= found <= 1e3 * size or max(found, 1e-8 * size) <= floor
            needed = _accuracy_needed(form, answer.value, found) if tol is None else np.inf
            if status == "converged" and (accuracy > 2 * needed or box_violation(form, x) > 1e-6):
                suited, best = False, replace(answer, status="inaccurate")
                accuracy = max(min(needed, accuracy / 10), 1e-14)
            if (status == "converged" and suited) or (status == "max_iter" and max_iter):
                break
            centre, size = x, max(found, 1e-8 * size)
        if late:
            break
        if status != "converged" and tol is None and attempt:
            accuracy, caution = min(10 * accuracy, 3e-8), {"max_step_fraction": 0.8}
    return best
