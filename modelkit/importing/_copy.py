"""A private copy of a CVXPY problem, which is evaluated, solved and measured without touching the user's."""

from __future__ import annotations

import io
import pickle
import re
import types
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._arrays import Array
from .._text import show_number
from ..reference._backend import Outcome, options_for, run
from ._leaves import names_of, projected, twin
from ._nodes import dense, domain_of

if TYPE_CHECKING:
    import cvxpy as cp

Values: TypeAlias = Mapping[str, Array]

# Tolerances, in the order tried. Each is well below the default tolerance of a verdict.
# With large data Clarabel soon believes in infeasibility, so the first attempt is slow to.
_ATTEMPTS = (
    ("CLARABEL", options_for("CLARABEL", tol=1e-11) | {"tol_infeas_abs": 1e-16, "tol_infeas_rel": 1e-16}),
    ("CLARABEL", options_for("CLARABEL", tol=1e-9)),
    ("SCS", options_for("SCS", tol=1e-9)),
)
# A solve that stalls with a larger gap than this is followed by the next attempt.
_CLOSED_GAP = 1e-7
# Random relative moves of this size show how large the numbers are that an expression sums.
_NUDGE, _PROBES = 1e-6, 4
# The most characters, numbers apart, in a term or a constraint that is quoted.
_READABLE = 60


def magnitude(array: Array | float) -> float:
    return float(np.linalg.norm(np.ravel(array)))


def describe(item: cp.Expression | cp.Constraint, place: str) -> str:
    """As CVXPY prints it, or by its place and its variables if that is long or has arrays in it."""
    text = re.sub(r"\d+\.\d{7,}", lambda number: show_number(float(number[0])), str(item))
    if all(each.size == 1 for each in item.constants()) and len(re.sub(r"[\d.]", "", text)) <= _READABLE:
        return text
    return f"{place} (in {', '.join(variable.name() for variable in item.variables())})"


def _terms(expression: cp.Expression) -> list[cp.Expression]:
    """The terms of a scalar sum, with any sign or factor in front of it multiplied in."""
    from cvxpy.atoms.affine.add_expr import AddExpression
    from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
    from cvxpy.atoms.affine.unary_operators import NegExpression

    arguments = expression.args
    if isinstance(expression, AddExpression):
        return [term for argument in arguments for term in _terms(argument)]
    if isinstance(expression, NegExpression | MulExpression | DivExpression):
        inner = [argument for argument in arguments if argument.variables()]
        if len(inner) == 1 and not inner[0].shape:
            return [
                expression.copy([term if argument is inner[0] else argument for argument in arguments])
                for term in _terms(inner[0])
            ]
    return [expression]


def _affine_parts(expression: cp.Expression) -> Iterator[cp.Expression]:
    if not hasattr(expression, "is_affine"):  # an inner problem, or a constraint
        return
    if expression.is_affine():
        yield from [expression] if expression.variables() else []
    else:
        for argument in expression.args:
            yield from _affine_parts(argument)


def _duplicate(
    problem: cp.Problem, values: Mapping[int, Array]
) -> tuple[cp.Expression, list[cp.Constraint], list[cp.Variable]]:
    """New objects with the old ids. `deepcopy` gives new ids, and CVXPY aborts on what a solve has cached."""
    import cvxpy as cp

    shared: list[object] = []
    others = {leaf.id: twin(leaf, values[leaf.id]) for leaf in problem.parameters() if leaf.id in values}

    class Writer(pickle.Pickler):
        def persistent_id(self, item: object) -> int | None:
            if not isinstance(item, cp.Constant | cp.Parameter | type | types.FunctionType):
                return None
            shared.append(others.get(item.id, item) if isinstance(item, cp.Parameter) else item)
            return len(shared) - 1

    class Reader(pickle.Unpickler):
        def persistent_load(self, place: int) -> object:
            return shared[place]

    memory = io.BytesIO()
    Writer(memory).dump((problem.objective.expr, problem.constraints, problem.variables()))
    memory.seek(0)
    return Reader(memory).load()


class ProblemCopy:
    """The problem as a minimisation: `sign` is −1 if the user's maximises. `values` replace parameters' own, by id."""

    def __init__(self, problem: cp.Problem, values: Mapping[int, Array] | None = None) -> None:
        import cvxpy as cp

        self.sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
        written, self.constraints, variables = _duplicate(problem, values or {})
        self.keys_by_id = names_of(variables)
        self.variables = {self.keys_by_id[variable.id]: variable for variable in variables}
        # An indicator has a loose tolerance of its own, so it is judged as the constraints that it stands for.
        terms = _terms(written)
        indicators = [term for term in terms if isinstance(term, cp.transforms.indicator)]
        self.constraints += [constraint for term in indicators for constraint in term.args]
        self.written_terms = [term for term in terms if not isinstance(term, cp.transforms.indicator)]
        self.terms = [term if self.sign > 0 else -term for term in self.written_terms]
        self.objective = sum(self.terms, cp.Constant(0.0)) if indicators else self.sign * written
        self.zero = {
            key: np.zeros(variable.shape, complex if variable.is_complex() else float)
            for key, variable in self.variables.items()
        }

    def _put(self, point: Values) -> None:
        for key, value in point.items():
            self.variables[key].save_value(value)

    def value(self, expression: cp.Expression, point: Values) -> Array:
        self._put(point)
        try:
            with np.errstate(all="ignore"):
                return dense(expression.value).reshape(expression.shape)
        except (ValueError, AssertionError):  # some atoms refuse what is outside their domain
            return np.full(expression.shape, np.nan)

    def number(self, expression: cp.Expression, point: Values) -> float:
        return float(self.value(expression, point).real.item())

    def allowed(self, point: Values) -> dict[str, Array]:
        return {key: projected(self.variables[key], value) for key, value in point.items()}

    def _pinned(self, objective: cp.Expression, pinned: Values) -> tuple[cp.Expression, list[cp.Constraint]]:
        import cvxpy as cp

        ids = {self.variables[key].id for key in pinned}
        constraints = [c for c in self.constraints if any(each.id not in ids for each in c.variables())]
        # Constants are exact, but a perspective keeps its variables out of reach of a substitution.
        if cp.perspective in cp.Problem(cp.Minimize(objective), constraints).atoms():
            return objective, [*constraints, *(self.variables[key] == value for key, value in pinned.items())]
        constants = {id(self.variables[key]): cp.Constant(value) for key, value in pinned.items()}
        return objective.tree_copy(constants), [constraint.tree_copy(constants) for constraint in constraints]

    def solve(self, objective: cp.Expression, pinned: Values | None = None) -> tuple[Outcome, Values]:
        """Minimises under the constraints, over the variables that are not pinned."""
        import cvxpy as cp

        constraints, point = self.constraints, {**self.zero, **(pinned or {})}
        if pinned:
            objective, constraints = self._pinned(objective, pinned)
        task = cp.Problem(cp.Minimize(objective), constraints)
        attempts = list(_ATTEMPTS)
        if task.is_mixed_integer():
            known = [name for name in ("HIGHS", "SCIP", "GUROBI", "MOSEK") if name in cp.installed_solvers()]
            attempts = [(name, {"mip_rel_gap": 0.0} if name == "HIGHS" else {}) for name in known]
        free = {variable.id for variable in task.variables()}
        best = Outcome("failed", reason="No solver for it is installed.")
        for solver, options in attempts:
            for variable in task.variables():  # CVXPY starts some atoms from them, and may fail to
                variable.value = None
            outcome = run(objective, constraints, solver, {**options, "ignore_dpp": True})
            if best.status != "converged" or (outcome.status == "converged" and outcome.gap < best.gap):
                best = outcome
                for key, variable in self.variables.items() if best.status == "converged" else ():
                    if variable.id in free:
                        point[key] = dense(variable.value).astype(self.zero[key].dtype)
            closed = best.status == "converged" and best.gap <= _CLOSED_GAP * max(1.0, abs(best.value))
            if closed or best.status in ("infeasible", "unbounded"):
                break
        return best, point

    def nearest_feasible(self, given: Values) -> tuple[Outcome, Values]:
        import cvxpy as cp

        moves = [cp.sum(cp.abs(self.variables[key] - value)) for key, value in given.items()]
        return self.solve(sum(moves))

    def swing(self, expression: cp.Expression, point: Values, steps: Values, nudge: float = _NUDGE) -> Array:
        """How far each entry moves, for random moves of the variables in proportion to `steps`."""
        rng, here, moves = np.random.default_rng(0), self.value(expression, point), []
        for _ in range(_PROBES):
            moved = {}
            for key, value in point.items():
                noise = rng.standard_normal(value.shape)
                if value.ndim == 2 and len(value) == len(value.T):  # a symmetric matrix must stay so
                    noise = np.triu(noise) + np.triu(noise, 1).T
                moved[key] = value + nudge * noise * steps[key]
            with np.errstate(invalid="ignore"):
                moves.append(np.abs(self.value(expression, moved) - here) / nudge)
        return np.max(np.nan_to_num(moves, posinf=0.0), axis=0)

    def everywhere(self, step: float) -> Values:
        return {key: np.full(value.shape, step) for key, value in self.zero.items()}

    @cached_property
    def offset_parts(self) -> list[cp.Expression]:
        """The affine expressions that have data added to them, such as residuals."""
        sides = [self.objective]
        for constraint in self.constraints:
            sides += [constraint.expr] if _is_comparison(constraint) else constraint.args
        return [part for side in sides for part in _affine_parts(side) if self.value(part, self.zero).any()]

    @cached_property
    def typical_entry(self) -> float:
        """The size that the variables' entries would need to offset the data."""
        sizes = [
            magnitude(self.value(part, self.zero)) / gain
            for part in self.offset_parts
            if (gain := magnitude(self.swing(part, self.zero, self.everywhere(1.0), 1.0)))
        ]
        return max((size for size in sizes if np.isfinite(size)), default=1.0)

    def _conditions(self) -> Iterator[tuple[str, cp.Constraint]]:
        for number, constraint in enumerate(self.constraints):
            yield describe(constraint, f"constraints[{number}]"), constraint
        sides = [self.objective, *(side for constraint in self.constraints for side in constraint.args)]
        for condition in (condition for side in sides for condition in domain_of(side)):
            if condition.variables():
                yield f"the domain, {describe(condition, 'a condition')},", condition

    def violation(self, point: Values) -> tuple[float, str]:
        """The worst error in a constraint, an attribute or a domain, relative to the numbers in it, and where."""
        entries = np.concatenate([np.ravel(value) for value in point.values()])
        # What counts as small beside zero, as in `form/_standards.py`.
        floor = 1e-3 * self.typical_entry + 1e-2 * magnitude(entries) / len(entries) ** 0.5
        allowed, errors = self.allowed(point), []
        for key, value in point.items():
            attributes = self.variables[key].attributes
            unit = 1.0 if attributes["integer"] or attributes["boolean"] else np.abs(value) + floor
            names = ", ".join(
                name for name, set_to in attributes.items() if set_to is not None and set_to is not False
            )
            errors.append((float(np.max(np.abs(value - allowed[key]) / unit)), f"{key}'s attribute {names}"))
        errors += [(self._error(condition, allowed, floor), name) for name, condition in self._conditions()]
        # Outside a domain a constraint has no value, and the domain is the better thing to name.
        worst = max((error for error in errors if not np.isnan(error[0])), key=lambda error: error[0])
        undefined = [name for error, name in errors if np.isnan(error)]
        return (np.inf, worst[1] if worst[0] else undefined[0]) if undefined else worst

    def _error(self, constraint: cp.Constraint, point: Values, floor: float) -> float:
        import cvxpy as cp

        sizes, floors = {key: np.abs(value) for key, value in point.items()}, self.everywhere(floor)
        sides = [self.value(side, point) for side in constraint.args]
        if any(np.isnan(side).any() for side in sides):
            return np.nan
        with np.errstate(all="ignore"):
            if isinstance(constraint, cp.constraints.PSD):
                hermitian = (sides[0] + sides[0].conj().swapaxes(-1, -2)) / 2
                error = np.maximum(-np.linalg.eigvalsh(hermitian), 0)
            else:
                error = dense(constraint.residual)
            if not error.any():
                return 0.0
            if not _is_comparison(constraint):
                swings = [
                    self.swing(side, point, steps) for side in constraint.args for steps in (sizes, floors)
                ]
                return magnitude(error) / sum(map(magnitude, [*sides, *swings]))
            # Each row of a comparison has units of its own.
            fixed = np.nan_to_num(np.abs(self.value(constraint.expr, self.zero)), posinf=0.0)
            least = np.where(fixed > 0, fixed, self.swing(constraint.expr, point, floors))
            return float(np.max(error / (self.swing(constraint.expr, point, sizes) + least + 1e-300)))


def _is_comparison(constraint: cp.Constraint) -> bool:
    from cvxpy import constraints as kinds

    return isinstance(
        constraint, kinds.Inequality | kinds.Equality | kinds.Zero | kinds.NonNeg | kinds.NonPos
    )
