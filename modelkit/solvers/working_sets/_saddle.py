"""Working sets for GMC and its relatives, where x and the envelope's own variable s are both sparse.

On the set, the saddle point solves 0 ∈ M·(x, s) + b + ∂(penalties). Extrapolated forward-backward steps
find the face, and semismooth Newton steps finish.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ... import _limits
from ..._arrays import Array, norm
from ..._obstacle import Obstacle
from ...form import NormalForm
from ...form._direct import DirectProx
from ...ops._storage import dense
from .. import _needs
from .._method import Goal, Step
from .._residuals import relative
from ..first_order._saddle import InnerProblem, outer_part
from ..first_order._splitting import Anderson
from ._restriction import Columns, by_multipliers, inner_goal, next_set, outside_violation, restricted_prox


def saddle_obstacle(form: NormalForm) -> Obstacle | None:
    piece = form.general[0]
    if len(form.concave) > 1 or form.smooth or not piece.op.about.is_identity or piece.offset is not None:
        return Obstacle("with a full B it needs quadratic data terms and one envelope, of x itself")
    problem = InnerProblem(piece)
    if problem.B.about.storage == "free" or not problem.penalty.about.can_restrict():
        return Obstacle("B is matrix-free, or the envelope's seed is not separable")
    return None


def saddle_steps(form: NormalForm, x0: Array | None, goal: Goal) -> Iterator[Step]:
    smooth, problem = outer_part(form).smooth_part, InnerProblem(form.general[0])
    proxes = form.direct, DirectProx([problem.penalty], form.size)
    step = 1 / (smooth.curvature or 1.0)
    x, s = (prox(_needs.start(form, x0), 1e-12 * step) for prox in proxes)
    columns = [Columns(op) for op in (*(piece.op for piece in smooth.pieces), problem.B)]
    chosen, inner, rounds, failures = np.zeros(0, dtype=int), 0.0, 0, 0
    while True:
        tol = goal.tol
        gradient, force = smooth.forces(smooth.arguments(x))
        pull = problem.pull(x, s)[0]
        moves = x - proxes[0](x - step * (gradient - pull), step), s - proxes[1](s + step * pull, step)
        scores = np.maximum(*np.abs(moves)) / step
        violation = outside_violation(scores, chosen, force, tol)
        if rounds or not (scores.any() or x.any()):
            yield Step(
                x,
                max(inner, violation),
                np.nan,
                {problem.piece.inner_key: problem.piece.weight * s},
                {"working_set": len(chosen)},
            )
        chosen, kept = next_set(chosen, (x != 0) | (s != 0), scores, prune=rounds < 15 and violation > 0)
        if not 0 < len(chosen) <= _limits.HESSIAN_SIDE:
            return
        for own in columns:
            own.update(chosen, kept, with_gram=True)
        *grams, bend = (dense(own.matrix.T @ own.matrix) if own.gram is None else own.gram for own in columns)
        linear = np.zeros(len(chosen)) if form.linear is None else form.linear[chosen]
        for piece, own in zip(smooth.pieces, columns):
            linear = linear + (0.0 if piece.offset is None else piece.weight * (own.matrix.T @ piece.offset))
        curvature = sum(piece.weight * gram for piece, gram in zip(smooth.pieces, grams))
        system = _System(
            np.asarray(curvature), bend, linear, *(restricted_prox(prox, chosen) for prox in proxes)
        )
        complete = not outside_violation(scores, chosen, force, tol)
        aim = inner_goal(violation, len(chosen) == form.size or (complete and violation < 0.05), tol)
        state, inner = system.solve(np.concatenate([x[chosen], s[chosen]]), aim)
        failures = failures + 1 if inner > aim else 0
        rescue = by_multipliers(form, chosen, state[: len(chosen)], aim) if failures >= 3 else None
        if rescue is not None:
            point = np.zeros(form.size)
            point[chosen] = rescue[0]
            nearest = problem.piece.general.inner(point.reshape(problem.piece.shape)).minimiser.ravel()
            state, inner = np.concatenate([rescue[0], nearest[chosen]]), rescue[1]
        x, s, rounds = np.zeros(form.size), np.zeros(form.size), rounds + 1
        x[chosen], s[chosen] = np.split(state, 2)


class _System:
    def __init__(
        self, curvature: Array, bend: Array, linear: Array, outer: DirectProx, inner: DirectProx
    ) -> None:
        self.size, self.bend, self.outer, self.inner = len(linear), bend, outer, inner
        self.matrix = np.block([[curvature - bend, bend], [-bend, bend]])
        self.linear = np.concatenate([linear, np.zeros(self.size)])
        diagonal = np.maximum(curvature.diagonal(), bend.diagonal())
        diagonal = np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)
        roots = np.sqrt(diagonal)
        up, down = (_greatest(matrix, roots) for matrix in (curvature, bend))
        self.tau, self.eta = (
            1 / ((max(up, down) / 2 + down) * diagonal),
            1 / (1.5 * max(down, 1e-3) * diagonal),
        )
        self.step, self.roots = np.concatenate([self.tau, self.eta]), np.tile(roots, 2)

    def _both(self, apply: Callable[..., Array], *arrays: Array) -> Array:
        halves = (slice(self.size), slice(self.size, None))
        return np.concatenate(
            [apply(prox, *(a[half] for a in arrays)) for prox, half in zip((self.outer, self.inner), halves)]
        )

    def _probe(self, state: Array) -> tuple[Array, Array, float]:
        field = self.matrix @ state + self.linear
        target = state - self.step * field
        new = self._both(DirectProx.__call__, target, self.step)
        scale = self.step * self.roots
        return target, new, relative(norm((new - state) / scale), norm(field / self.roots), norm(new / scale))

    def _advance(self, state: Array) -> Array:
        x, s = state[: self.size], state[self.size :]
        new = self.outer(
            x - self.tau * (self.matrix[: self.size] @ state + self.linear[: self.size]), self.tau
        )
        return np.concatenate([new, self.inner(s + self.eta * (self.bend @ (2 * new - x - s)), self.eta)])

    def _newton(self, state: Array, residual: float, tol: float) -> Array | None:
        best = None
        for _ in range(8):
            target, new, now = self._probe(state)
            if now < residual / 2:
                best, residual = state, now
            if now <= tol or not now < 100 * residual:
                break
            slopes = self._both(DirectProx.slopes, target, new, self.step)
            face = np.flatnonzero(slopes > 0)
            block = self.matrix.take(face, 0).take(face, 1)
            block.flat[:: len(face) + 1] += (1 / slopes[face] - 1 + 1e-13) / self.step[face]
            subgradient, state = (target - new) / self.step, new.copy()
            try:
                state[face] -= np.linalg.solve(block, (self.matrix @ new + self.linear + subgradient)[face])
            except np.linalg.LinAlgError:
                break
            state = np.where((state * new < 0) & (subgradient * new > 0), 0.0, state)
        return best

    def solve(self, state: Array, tol: float) -> tuple[Array, float]:
        anderson, wait, next_newton = Anderson(len(state)), 10, 10
        scale = np.sqrt(self.step)
        for done in range(1, 501):
            image = self._advance(state)
            state = anderson.propose(state / scale, image / scale) * scale
            if done % 5 == 0:
                _, new, residual = self._probe(image)
                if residual <= tol:
                    break
                if done >= next_newton and residual < 1e-2 and residual > 10 * tol:
                    best, wait = self._newton(image, residual, tol), 2 * wait
                    next_newton = done + wait
                    if best is not None:
                        state = best
                        anderson.reset()
                        _, new, residual = self._probe(best)
                        if residual <= tol:
                            break
        return new, residual


def _greatest(matrix: Array, roots: Array) -> float:
    vector = np.cos(np.arange(len(roots)) ** 2.0)
    for _ in range(12):
        vector = matrix @ (vector / (roots * (norm(vector) or 1.0))) / roots
    return 1.15 * norm(vector) or 1.0
