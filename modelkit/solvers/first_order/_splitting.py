"""What the primal-dual methods share: dual terms brought to one scale, and an outer loop that rebalances
the step sizes and restarts or accelerates the iteration.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..._arrays import Array, norm
from ...form import NormalForm, Piece
from ...form._conditioning import with_even_rows
from ...form._scales import stiffnesses
from ...form._smooth import summed_norm
from .._method import Step


class DualTerms:
    """Nonsmooth pieces as one map K, weighted so that one dual step size suits them all."""

    def __init__(self, form: NormalForm, pieces: Sequence[Piece]) -> None:
        even = {piece: with_even_rows(piece) for piece in pieces}
        form = replace(form, nonsmooth=tuple(even.get(piece, piece) for piece in form.nonsmooth))
        weights = stiffnesses(form, list(even.values())) if pieces else []
        self.stiffness = max(weights, default=1.0)
        self.pieces = [
            piece.rescaled((self.stiffness / weight) ** 0.5, piece.op * (weight / self.stiffness) ** 0.5)
            for piece, weight in zip(even.values(), weights)
        ]
        ends = np.cumsum([0] + [piece.op.shape[0] for piece in self.pieces])
        self.places = [slice(start, end) for start, end in zip(ends, ends[1:])]
        self.size, self.width = int(ends[-1]), form.size
        self.squared_norm = summed_norm([(1.0, piece) for piece in self.pieces]) or 1.0

    def adjoint(self, v: Array) -> Array:
        pulls = [piece.op.adjoint(v[place]) for piece, place in zip(self.pieces, self.places)]
        return sum(pulls[1:], pulls[0]) if pulls else np.zeros(self.width)

    def ascend(self, v: Array, x: Array, step: float) -> list[tuple[Array, Array]]:
        """The prox of step·h* at v + step·(Kx + d), through Moreau's identity, with its primal partner."""
        return [p.pair(v[at] / step + p.argument(x), 1 / step) for p, at in zip(self.pieces, self.places)]

    def value(self, arguments: list[Array]) -> float:
        return sum(piece.value(z) for piece, z in zip(self.pieces, arguments) if not piece.about.indicator)

    def force(self, pairs: list[tuple[Array, Array]]) -> float:
        return sum(piece.op.about.typical_gain * norm(dual) for piece, (_, dual) in zip(self.pieces, pairs))

    def report(self, pairs: list[tuple[Array, Array]]) -> dict[int, Array]:
        return {piece.term: piece.own_dual(dual) for piece, (_, dual) in zip(self.pieces, pairs)}


class Iteration(Protocol):
    """An averaged map on a state that is scaled so that its Euclidean norm is the natural one."""

    def __call__(self, state: Array) -> tuple[Array, Step]: ...

    def rebalance(self, anchor: Array, state: Array) -> Array:
        """Choose step sizes from the distances moved since `anchor`; give `state` in the new scaling."""


class Anderson:
    """Anderson acceleration of type II. A proposal that raises the residual is undone."""

    def __init__(self, size: int) -> None:
        memory = int(np.clip(4e6 // size, 3, 15))
        self.images, self.residuals = np.empty((2, memory, size))
        self.gram, self.count = np.zeros((memory, memory)), 0
        self.last: tuple[Array, Array, float] | None = None

    def reset(self) -> None:
        self.count, self.last = 0, None

    def propose(self, state: Array, image: Array) -> Array:
        residual = image - state
        length, last = norm(residual), self.last
        if last is not None and self.count and not length <= last[2]:
            self.reset()
            return last[0]
        self.last = image, residual, length
        if last is None:
            return image
        slot, self.count = self.count % len(self.gram), self.count + 1
        used = min(self.count, len(self.gram))
        np.subtract(image, last[0], out=self.images[slot])
        np.subtract(residual, last[1], out=self.residuals[slot])
        self.gram[slot, :used] = self.gram[:used, slot] = self.residuals[:used] @ self.residuals[slot]
        gram = self.gram[:used, :used]
        ridge = 1e-12 * gram.trace() + 1e-8 * length**2 + 1e-300
        return (
            image
            - np.linalg.solve(gram + ridge * np.eye(used), self.residuals[:used] @ residual)
            @ self.images[:used]
        )


def run(iteration: Iteration, state: Array, accelerate: bool, restart: bool) -> Iterator[Step]:
    """Restarts follow Applegate et al. (2021): from the epoch's average or its end, whichever is nearer a
    fixed point, once the residual has fallen fivefold or the epoch is a third of the run.
    """
    anderson = Anderson(len(state)) if accelerate else None
    anchor, running_sum, opening = state, np.zeros(len(state)), np.inf
    done = epoch = 0
    while True:
        image, step = iteration(state)
        yield step
        done, epoch = done + 1, epoch + 1
        running_sum += image
        if restart and epoch % 25 == 0:
            best, length, average = image, norm(image - state), running_sum / epoch
            averaged = iteration(average)[0]
            if norm(averaged - average) < length:
                best, length = averaged, norm(averaged - average)
            if length <= 0.2 * opening or epoch >= 0.36 * done:
                anchor = state = iteration.rebalance(anchor, best)
                opening, epoch = norm(iteration(state)[0] - state), 0
                running_sum[:] = 0.0
                if anderson:
                    anderson.reset()
                continue
        state = anderson.propose(state, image) if anderson else image
