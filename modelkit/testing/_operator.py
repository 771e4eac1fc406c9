"""Tests of an operator's linearity, its adjoint and the structure that it declares."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array, norm
from ..ops import Operator, operator
from ..ops._matrix import MatrixFree
from ..ops._storage import dense
from ..ops._whitening import is_small
from ._report import Report, Skip, attempt, brief


class _Checks:
    def __init__(self, op: Operator) -> None:
        self.op, self.rng = op, np.random.default_rng(0)
        single = isinstance(op, MatrixFree) and np.dtype(getattr(op.source, "dtype", float)) == np.float32
        self.tolerance = 1e-4 if single else 1e-9

    def vectors(self, length: int) -> Iterator[Array]:
        """Unit vectors first, so that a counterexample is simple."""
        for position in dict.fromkeys([0, min(1, length - 1), length - 1]):
            yield (np.arange(length) == position).astype(float)
        for _ in range(3):
            yield np.round(self.rng.standard_normal(length), 2)

    @cached_property
    def gain(self) -> float:
        return max(norm(self.op.apply(x)) / (norm(x) or 1.0) for x in self.vectors(self.op.shape[1]))

    def differ(self, left: Array, right: Array, size: float) -> bool:
        return not norm(np.subtract(left, right)) <= self.tolerance * size

    def input_left_alone(self) -> str | None:
        op = self.op
        pair = (op.source.matvec, op.source.rmatvec) if isinstance(op, MatrixFree) else (op.apply, op.adjoint)
        for name, function, length in zip(("matvec", "rmatvec"), pair, op.shape[::-1]):
            for x in self.vectors(length):
                given = x.copy()
                function(given)
                if not np.array_equal(given, x):
                    return f"{name} changed its input from {brief(x)} to {brief(given)}"
        return None

    def linearity(self) -> str | None:
        apply, length = self.op.apply, self.op.shape[1]
        for x, y in zip(self.vectors(length), reversed(list(self.vectors(length)))):
            together, apart = apply(2 * x - 3 * y), 2 * apply(x) - 3 * apply(y)
            if self.differ(together, apart, self.gain * (norm(x) + norm(y))):
                return (
                    f"for x = {brief(x)} and y = {brief(y)}, "
                    f"A(2x − 3y) = {brief(together)} but 2Ax − 3Ay = {brief(apart)}"
                )
        return None

    def adjoint(self) -> str | None:
        for x in self.vectors(self.op.shape[1]):
            for y in self.vectors(self.op.shape[0]):
                left, right = self.op.apply(x) @ y, x @ self.op.adjoint(y)
                if self.differ(left, right, self.gain * norm(x) * norm(y)):
                    return f"for x = {brief(x)} and y = {brief(y)}, <Ax, y> = {left:.8g} but <x, Aᵀy> = {right:.8g}"
        return None

    def identities(self) -> str | None:
        op, source = self.op, self.op.about.row_space_of()
        claims: list[tuple[Any, str, Any, int]] = [
            (op.about.isometry, "AᵀA = I", lambda x: (op.adjoint(op.apply(x)), x), 1),
            (op.about.coisometry, "AAᵀ = I", lambda y: (op.apply(op.adjoint(y)), y), 0),
            (op.about.symmetric, "A = Aᵀ", lambda x: (op.apply(x), op.adjoint(x)), 1),
            (source, "PP = P", lambda x: (op.apply(op.apply(x)), op.apply(x)), 1),
            (source, "AP = A", lambda x: source and (source.apply(op.apply(x)), source.apply(x)), 1),
        ]
        if not any(claim[0] for claim in claims):
            raise Skip("none declared")
        for declared, name, sides, axis in claims:
            for x in self.vectors(op.shape[axis]) if declared else ():
                left, right = sides(x)
                if self.differ(left, right, norm(right) + norm(x)):
                    return f"{name} fails at {brief(x)}: {brief(left)} against {brief(right)}"
        return None

    @cached_property
    def matrix(self) -> Array:
        if not is_small(self.op) or self.op.shape[1] > 2000:
            raise Skip("too large to compare with a dense matrix")
        return np.column_stack([self.op.apply(unit) for unit in np.eye(self.op.shape[1])])

    def explicit_form(self) -> str | None:
        size = norm(self.matrix)
        for name, claimed in (
            ("matrix", dense(self.op.about.matrix())),
            ("block product", self.op.apply(np.eye(self.op.shape[1]))),
        ):
            if self.differ(claimed, self.matrix, size):
                return f"the {name} is {brief(claimed)}, but column by column it is {brief(self.matrix)}"
        return (
            "its Gram matrix is not AᵀA"
            if self.differ(self.op.about.gram, self.matrix.T @ self.matrix, size**2)
            else None
        )

    def spectrum(self) -> str | None:
        declared, bound = self.op.about.spectrum.declared, self.op.about.spectrum.proved_norm
        if declared is None and bound == np.inf:
            raise Skip("none declared")
        if not is_small(self.op):
            seen = (self.op.about.spectrum.rough) ** 0.5
            return (
                f"the norm is at least {seen:.8g}, above its bound {bound:.8g}"
                if seen > bound * (1 + 1e-6)
                else None
            )
        true = np.linalg.eigvalsh(self.matrix.T @ self.matrix)
        if declared is not None and self.differ(np.sort(declared), true, norm(true)):
            return (
                f"AᵀA is declared to have the eigenvalues {brief(np.sort(declared))}, but has {brief(true)}"
            )
        return (
            f"the norm is {true[-1] ** 0.5:.8g}, above its bound {bound:.8g}"
            if true[-1] > bound**2 * (1 + 1e-9)
            else None
        )


def check_operator(op: Any) -> Report:
    """Test an operator, a matrix, or matrix-free code with `shape`, `matvec` and `rmatvec`."""
    raw = hasattr(op, "matvec") and not isinstance(op, Operator)
    checks = _Checks(MatrixFree(op, "A") if raw else operator(op))
    named = {
        "input left alone": checks.input_left_alone,
        "linearity": checks.linearity,
        "adjoint": checks.adjoint,
        "declared identities": checks.identities,
        "declared spectrum": checks.spectrum,
        "explicit form": checks.explicit_form,
    }
    return Report(f"check_operator({checks.op})", [attempt(name, check) for name, check in named.items()])
