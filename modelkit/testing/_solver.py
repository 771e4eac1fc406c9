"""A user's solver against the reference, on awkward instances, with any failure made small."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .._arrays import Array, as_count, as_positive
from .._text import suggest
from .._types import Point
from ..model import Model
from ..model._verify import verify
from ._report import Finding, Report

KINDS = ("tall", "wide", "rank-deficient", "badly scaled", "outliers", "ties", "zero column")
_SHRINK_TRIALS = 60


def instance(kind: str, rng: np.random.Generator) -> tuple[Array, Array]:
    rows, columns = (10, 18) if kind == "wide" else (30, 6)
    A = rng.standard_normal((rows, columns))
    if kind == "rank-deficient":
        A[:, 4:] = A[:, :4] @ rng.standard_normal((4, 2))
    elif kind == "ties":
        A = rng.integers(-1, 3, A.shape).astype(float)
    elif kind == "zero column":
        A[:, 2] = 0.0
    y = A[:, :4] @ (np.array([3.0, -2.0, 1.0, -1.5]) * rng.uniform(0.7, 1.3, 4)) + 0.5 * rng.standard_normal(
        rows
    )
    if kind == "outliers":
        y[:4] += np.array([40.0, -30.0, 25.0, 60.0])
    elif kind == "badly scaled":
        A, y = A * np.geomspace(0.3, 5, columns) * 10, 100 * y
    return A, np.round(y) if kind == "ties" else y


class _Trial:
    def __init__(self, solver: Callable[..., object], build: Callable[..., Model], rtol: float) -> None:
        self.solver, self.build, self.rtol = solver, build, rtol

    def __call__(self, A: Array, y: Array, diagnose: bool = False) -> tuple[str, str]:
        """The kind of outcome, and its description."""
        try:
            model = self.build(A.copy(), y.copy())
            model._checked_form()  # noqa: SLF001
        except ValueError as error:
            return "skipped", f"build refuses it: {str(error).splitlines()[0]}"
        given = A.copy(), y.copy()
        try:
            with np.errstate(all="ignore"):
                point = self.solver(*given)
        except Exception as error:
            return type(error).__name__, f"the solver raised {type(error).__name__}: {error}"
        if not (np.array_equal(given[0], A) and np.array_equal(given[1], y)):
            return "mutation", "the solver changed A or y"
        try:
            model.form.layout.read(point, "the solver's answer", partial=True)
        except (ValueError, TypeError) as error:
            return "malformed", str(error).split(". ")[0]
        report = verify(model, point, self.rtol, diagnose)
        if report.ok:
            return "passed", ""
        return "skipped" if report.undecided and report.optimum is None else "wrong", " ".join(
            report.findings
        )


def _simpler(A: Array, y: Array) -> Iterator[tuple[Array, Array]]:
    rows, columns = A.shape
    for width in sorted({rows // 2, rows // 4, 1} - {0}, reverse=True) if rows > 1 else ():
        for start in range(0, rows, width)[:4]:
            yield np.delete(A, np.s_[start : start + width], 0), np.delete(y, np.s_[start : start + width])
        if columns > 1:
            yield from ((A[:, half], y) for half in (slice(columns // 2), slice(columns // 2, None)))
    yield from ((np.delete(A, column, 1), y) for column in range(columns if columns > 1 else 0))
    for digits in (0, 2):
        if not (np.array_equal(np.round(A, digits), A) and np.array_equal(np.round(y, digits), y)):
            yield np.round(A, digits), np.round(y, digits)


def _shrunk(trial: _Trial, A: Array, y: Array, outcome: str) -> tuple[Array, Array]:
    """A smaller instance that fails in the same way."""
    budget = _SHRINK_TRIALS
    while True:
        for candidate in _simpler(A, y):
            budget -= 1
            if budget < 0:
                return A, y
            if trial(*candidate)[0] == outcome:
                A, y = candidate
                break
        else:
            return A, y


def _name(function: Callable[..., object], default: str) -> str:
    name = getattr(function, "__name__", "")
    return name if name.isidentifier() else default


def check_solver(
    solver: Callable[[Array, Array], Point],
    build: Callable[[Array, Array], Model],
    *,
    kinds: Iterable[str] = KINDS,
    trials: int = 2,
    rtol: float = 1e-6,
    random_state: int = 0,
) -> Report:
    """Run `solver(A, y)` against the model `build(A, y)` on seeded awkward instances.

    The solver returns a point; variables that it leaves out are given their best values. An exception, a
    NaN or a changed input is a finding. The first failure is shrunk, and `report.reproduction` repeats it.

    Parameters
    ----------
    solver : a function from A and y to a point.
    build : a function from A and y to the model that the solver should minimise.
    random_state : the seed of the instances.
    kinds : from "tall", "wide", "rank-deficient", "badly scaled", "outliers", "ties" and "zero column".
    trials : instances of each kind.
    rtol : the suboptimality that is tolerated.

    Examples
    --------
    >>> build = lambda A, y: mk.models.m_estimator(A, y, "l2", scale=1)
    >>> solver = lambda A, y: np.linalg.lstsq(A, y)[0]
    >>> mk.testing.check_solver(solver, build, kinds=["tall"], trials=1).ok
    True
    """
    trial, findings, reproduction = _Trial(solver, build, as_positive(rtol, "rtol")), [], ""
    for kind in [kinds] if isinstance(kinds, str) else kinds:
        if kind not in KINDS:
            raise ValueError(f"unknown kind of instance {kind!r}. {suggest(kind, KINDS)}")
        for number in range(as_count(trials, "trials")):
            A, y = instance(kind, np.random.default_rng([random_state, KINDS.index(kind), number]))
            outcome, detail = trial(A, y, diagnose=not reproduction)
            if outcome != "passed":
                break
        findings.append(Finding(kind, outcome if outcome in ("passed", "skipped") else "FAILED", detail))
        if findings[-1].outcome == "FAILED" and not reproduction:
            A, y = _shrunk(trial, A, y, outcome)
            guard = "A.flags.writeable = y.flags.writeable = False\n" if outcome == "mutation" else ""
            reproduction = (
                f"# The {kind} failure, shrunk to {A.shape[0]} × {A.shape[1]}\nimport numpy as np\n"
                f"A = np.array({A.tolist()!r})\ny = np.array({y.tolist()!r})\n{guard}"
                f"{_name(build, 'build')}(A, y).verify({_name(solver, 'solver')}(A, y), rtol={rtol!r}).raise_if_failed()"
            )
    return Report(f"check_solver({_name(solver, 'solver')})", findings, reproduction)
