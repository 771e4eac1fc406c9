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
from . import _mixed_integer
from ._compile import as_written, assemble, size_obstacle, too_large
from ._scaling import choose_units

_PASSES = 5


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


def _is_trustworthy(form: NormalForm, answer: Answer, size: float, before: float) -> bool:
    """Gross outliers can make the solver's tolerances, relative to `size`, too loose in the user's units."""
    assert answer.x is not None
    if box_violation(form, answer.x) > 1e-6:
        return False
    # Where the envelopes cancel most of the other terms, two solves in a row must agree.
    cancelling = bool(form.concave) and size > 1e3 * abs(answer.value) and size > 1e-8 * level(form)
    return not cancelling or abs(answer.value - before) + 1e-16 * size <= 3e-7 * max(
        abs(answer.value), 1e-9 * size
    )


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
    before = np.nan
    for attempt in range(_PASSES):
        units = choose_units(form, matrices, centre, size)
        z = cp.Variable(units.change.shape[1])
        linear = None if form.linear is None else units.change.T @ form.linear
        objective, constraints = assemble(form, z, units.pieces, linear, units.size, _is_split(lp_form))
        task = cp.Problem(cp.Minimize(objective), constraints)
        options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy)
        options |= {"max_iter": max_iter or 200, "time_limit": max(deadline - time.perf_counter(), 1e-9)}
        status, iterations = _run(task, solver, options if solver == "CLARABEL" else {})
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
            shift = form.constant + (0.0 if form.linear is None else float(form.linear @ centre))
            answer = Answer(
                x,
                task.solution.opt_val * units.size + shift,
                "time_limit" if late and status != "converged" else status,
                spent,
                solver,
            )
            best = answer if status == "converged" or best.status != "converged" else best
            found = magnitude(form, x)
            suited = 1e-3 * size <= found <= 1e3 * size or max(found, 1e-8 * size) <= floor
            if status == "converged" and suited and not _is_trustworthy(form, answer, found, before):
                suited, best = False, replace(answer, status="inaccurate")
            before = answer.value
            if (status == "converged" and suited) or (status == "max_iter" and max_iter):
                break
            centre, size = x, max(found, 1e-8 * size)
        if late:
            break
        if status != "converged" and tol is None and attempt:
            accuracy = min(10 * accuracy, 1e-8)
    return best
