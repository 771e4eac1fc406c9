"""The inner solver for a few hundred or thousand unknowns under a separable prox: restarted FISTA finds
the face that the answer lies on, and Newton steps on that face finish.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ... import _limits
from ..._arrays import Array, norm
from ...form import Piece
from ...form._direct import DirectProx
from ...ops._storage import column_squares, dense, gram, stored
from .._residuals import relative
from ..linear._dense import cholesky

_BURST = 10  # FISTA iterations between looks at the residual


@dataclass
class Reduced:
    """½xᵀ·gram·x + linear·x + Σ piece(matrix·x + offset), with explicit matrices."""

    gram: Array | None
    linear: Array
    terms: Sequence[tuple[Piece, Any]] = field(default_factory=list)
    spread: float = 0.0  # the length of the quadratics' residual, at which rows cancel one another

    def _arguments(self, x: Array) -> list[Array]:
        return [
            matrix @ x if piece.offset is None else matrix @ x + piece.offset for piece, matrix in self.terms
        ]

    def gradient(self, x: Array) -> Array:
        gradient = self.linear if self.gram is None else self.gram @ x + self.linear
        for (piece, matrix), z in zip(self.terms, self._arguments(x)):
            gradient = gradient + matrix.T @ piece.gradient(z)
        return gradient

    def values(self, x: Array) -> list[float]:
        own = [float(self.linear @ x), 0.0 if self.gram is None else float(x @ (self.gram @ x)) / 2]
        return own + [piece.value(z) for (piece, _), z in zip(self.terms, self._arguments(x))]

    def hessian(self, x: Array, face: Array) -> Array:
        total = np.zeros((len(face),) * 2) if self.gram is None else self.gram[face].take(face, 1)
        for (piece, matrix), z in zip(self.terms, self._arguments(x)):
            total += dense(
                gram(matrix if len(face) == len(x) else matrix[:, face], piece.hessian(z).diagonal)
            )
        return total

    def newton_cost(self, face: int) -> float:
        """About how many FISTA iterations two Newton steps on a face of this size are worth."""
        iteration = (
            1.5e5
            + (0 if self.gram is None else self.gram.size)
            + sum(1e5 + 2 * stored(m) for _, m in self.terms)
        )
        rows = sum(stored(matrix) / matrix.shape[1] for _, matrix in self.terms)
        return 2 * (1.5e6 + face**3 / 8 + face**2 * (20 + rows / 6)) / iteration

    def steps(self) -> tuple[Any, Array]:
        """Step sizes, one per entry if the columns' lengths differ, and the diagonal that they come from."""
        upward = [(piece.smoothness, matrix) for piece, matrix in self.terms if piece.weight > 0]
        diagonal = np.zeros(len(self.linear)) if self.gram is None else np.maximum(self.gram.diagonal(), 0)
        diagonal = sum((weight * column_squares(matrix) for weight, matrix in upward), diagonal)
        diagonal = np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)
        even = diagonal.max() <= 4 * diagonal.min()
        roots = diagonal.mean() ** 0.5 if even else np.sqrt(diagonal)
        vector, greatest = np.cos(np.arange(len(diagonal)) ** 2.0), 0.0
        for _ in range(7):
            x = vector / (roots * (norm(vector) or 1.0))
            images = (weight * (matrix.T @ (matrix @ x)) for weight, matrix in upward)
            vector = sum(images, 0 * x if self.gram is None else self.gram @ x) / roots
            greatest = norm(vector)
        return 1 / (1.12 * max(greatest, 1.0) * roots**2), diagonal


def minimise(model: Reduced, prox: DirectProx, x: Array, tol: float, budget: int) -> tuple[Array, float]:
    """A minimiser of model + prox and its relative residual, after at most `budget` iterations."""
    step, diagonal = model.steps()
    roots = np.sqrt(diagonal)

    def probe(x: Array) -> tuple[Array, Array, float]:
        gradient = model.gradient(x)
        target = x - step * gradient
        new = prox(target, step)
        force = norm(gradient / roots) + 1e-3 * model.spread
        return target, new, relative(norm((new - x) / (step * roots)), force, norm(new / (step * roots)))

    wait, next_newton, face, least = _BURST, 0, None, np.inf
    ahead, momentum, safe, last = x, 1.0, x, np.inf
    for done in range(0, budget, _BURST):
        for _ in range(_BURST - 1):
            new = prox(ahead - step * model.gradient(ahead), step)
            move = new - x
            momentum = 1.0 if ((ahead - new) / step) @ move > 0 else momentum + 0.5
            ahead, x = new + (momentum - 1) / (momentum + 0.5) * move, new
        target, new, residual = probe(x)
        if residual <= tol:
            return new, residual
        length = norm((new - x) * roots)
        if not length <= 1e3 * least:
            # The power method fell short of the greatest eigenvalue.
            step, x, ahead, momentum = step / 2, safe, safe, 1.0
            continue
        rate, last = length / last, length
        remaining = _BURST * np.log((tol + 1e-16) / residual) / np.log(rate) if 0 < rate < 1 else np.inf
        least, safe = (length, x) if length < least else (least, safe)
        slopes, previous = prox.slopes(target, new, step), face
        face = slopes > 0
        count = int(face.sum())
        settled = previous is not None and np.count_nonzero(face != previous) <= 2 + count // 100
        if (
            settled
            and done >= next_newton
            and 0 < count <= _limits.HESSIAN_SIDE
            and remaining > model.newton_cost(count)
        ):
            best = _newton(model, prox, x, step, diagonal, probe, tol)
            if best is not None:
                _, new, residual = probe(best)
                if residual <= tol:
                    return new, residual
                x, ahead, momentum = best, best, 1.0
            wait = 2 * wait
            next_newton = done + wait
    return probe(x)[1:]


def _newton(
    model: Reduced, prox: DirectProx, x: Array, step: Any, diagonal: Array, probe: Any, tol: float
) -> Array | None:
    """Projected Newton steps, for as long as they lower the objective quickly. None if the first does not."""
    best, short_steps, solver, factored, before = None, 0, None, np.zeros(0, dtype=int), np.inf
    for _ in range(12):
        target, x, residual = probe(x)
        slopes = prox.slopes(target, x, step)
        face = np.flatnonzero(slopes > 0)
        if residual <= tol or not len(face):
            return x
        subgradient = (target - x) / step
        bend = np.zeros(len(x))
        bend[face] = (1 / slopes[face] - 1) / (step[face] if np.ndim(step) else step)
        # A factorisation is kept while the face stays the same and each step gains a digit.
        if not (np.array_equal(face, factored) and residual < 0.1 * before):
            hessian = model.hessian(x, face)
            hessian.flat[:: len(face) + 1] += bend[face] + 1e-13 * diagonal[face]
            solver, factored = cholesky(hessian), face
        if solver is None:
            break
        before = residual
        direction = np.zeros(len(x))
        direction[face] = -solver((model.gradient(x) + subgradient)[face])
        values = [*model.values(x), prox.value(x)]
        ceiling = sum(values) + 1e-15 * sum(map(abs, values))
        for length in (1.0, 0.4, 0.1, 0.01):
            # A long prox step stops each entry at the kink that it would cross, and leaves the rest alone.
            move, far = length * direction, 1e3 * step
            trial = np.where(slopes > 0, prox(x + move + far * (subgradient + bend * move), far), x)
            trial = np.where(np.abs(trial - x - move) <= 1e-11 * np.abs(x + move), x + move, trial)
            if sum(model.values(trial)) + prox.value(trial) <= ceiling:
                break
        else:
            break
        best = x = trial
        short_steps += length < 1
        if short_steps >= 3:
            break
    return best
