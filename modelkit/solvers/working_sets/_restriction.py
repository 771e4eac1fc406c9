"""A model restricted to a working set of entries, and the choice of the next set."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ... import _limits
from ..._arrays import Array, norm
from ...form import NormalForm, Piece
from ...form._direct import DirectProx
from ...form._layout import Layout
from ...ops._algebra import unscaled
from ...ops._elementary import Identity, Select
from ...ops._matrix import Matrix
from ...ops._storage import dense, stored
from ...seeds._about import about
from ...seeds._envelope import GeneralEnvelope
from .._method import Goal
from ..second_order._augmented_lagrangian import AUGMENTED_LAGRANGIAN, augmented_lagrangian

_FIRST_SET = 100


def restricted(piece: Piece, at: Array, op: Select) -> Piece:
    """A separable piece on its entries `at`, which `op` picks from the working set."""
    seed = piece.about.restricted(at)
    assert seed is not None
    stretch = piece.stretch[at] if isinstance(piece.stretch, np.ndarray) else piece.stretch
    return replace(
        piece,
        seed=seed,
        op=op,
        offset=None if piece.offset is None else piece.offset[at],
        shape=at.shape,
        stretch=stretch,
    )


def restricted_prox(direct: DirectProx, chosen: Array) -> DirectProx:
    pieces = []
    for piece, index in direct.terms + direct.bounds:
        position = np.full(len(direct.covered), -1)
        position[index] = np.arange(piece.op.shape[0])
        inside = np.flatnonzero(position[chosen] >= 0)
        if len(inside):
            pieces.append(restricted(piece, position[chosen[inside]], Select(inside, chosen.shape)))
    return DirectProx(pieces, len(chosen))


class Columns:
    """An operator's columns on the working set, and their Gram matrix. Only new columns cost anything."""

    def __init__(self, op: Any) -> None:
        scalar, self.op = unscaled(op)
        self.factor = scalar.number
        self.matrix: Any = np.zeros((op.shape[0], 0), order="F")
        self.rows = np.zeros((0, op.shape[0]))  # the columns as rows, with room to grow
        self.room = np.zeros((0, 0))  # likewise for their Gram matrix
        self.gram: Array | None = None
        if op.about.storage == "sparse" and self.op.about.array is None:
            self.op = Matrix(self.op.about.matrix())

    def update(self, chosen: Array, kept: Array, with_gram: bool) -> None:
        """`chosen` starts with the old columns at the positions `kept`."""
        old, sparse = len(kept), self.op.about.storage == "sparse"
        if old == len(chosen) == self.matrix.shape[1]:
            return
        if sparse:
            self.matrix = self.factor * self.op.about.columns(chosen)
            self.matrix = dense(self.matrix) if self.matrix.shape[0] * len(chosen) <= 2**14 else self.matrix
        else:
            if len(chosen) > len(self.rows):
                self.rows = np.empty(
                    (min(max(3 * len(chosen), 2**20 // self.op.shape[0]), self.op.shape[1]), self.op.shape[0])
                )
                self.rows[:old] = self.matrix.T[kept]
            else:
                moved = np.flatnonzero(kept != np.arange(old))
                self.rows[moved] = self.rows[kept[moved]]
            if old < len(chosen):
                np.multiply(
                    dense(self.op.about.columns(chosen[old:])).T,
                    self.factor,
                    out=self.rows[old : len(chosen)],
                )
            self.matrix = self.rows[: len(chosen)].T
        cheaper = (
            len(chosen) ** 2 <= max(3 * stored(self.matrix), 2**19)
            and len(chosen) <= 1.5 * _limits.HESSIAN_SIDE
        )
        if not (with_gram and cheaper):
            self.gram = None
        elif sparse:
            self.gram = dense(self.matrix.T @ self.matrix)
        else:
            self._update_gram(kept if self.gram is not None else kept[:0])

    def _update_gram(self, kept: Array) -> None:
        old, size, moved = len(kept), self.matrix.shape[1], np.flatnonzero(kept != np.arange(len(kept)))
        if self.gram is not None and len(moved):
            self.gram[moved] = self.gram[kept[moved]]
            self.gram[:old, moved] = self.gram[:old, kept[moved]]
        if size > len(self.room):
            self.room = np.empty((min(2 * size, self.op.shape[1]),) * 2)
            self.room[:old, :old] = 0.0 if self.gram is None else self.gram[:old, :old]
        self.gram, new = self.room[:size, :size], self.matrix[:, old:]
        np.matmul(new.T, self.matrix[:, :old], out=self.gram[old:, :old])
        np.matmul(new.T, new, out=self.gram[old:, old:])
        self.gram[:old, old:] = self.gram[old:, :old].T


def next_set(chosen: Array, live: Array, scores: Array, prune: bool) -> tuple[Array, Array]:
    """The new working set, and the positions in the old one of the entries that it starts with."""
    size = len(scores)
    kept = np.flatnonzero(live[chosen] | (scores[chosen] > 0)) if prune else np.arange(len(chosen))
    if len(kept) > 0.75 * len(chosen):
        kept = np.arange(len(chosen))  # too few to be worth moving the others
    # Survivors from the end fill the holes, so that the rest stay where they are.
    order = np.arange(len(kept))
    order[~np.isin(order, kept)] = kept[kept >= len(kept)]
    kept = order
    priority = np.where(live, np.inf, scores) if size > 1.5 * _FIRST_SET else np.full(size, np.inf)
    priority[chosen[kept]] = 0.0
    wanted = np.flatnonzero(priority > 0)
    room = max(_FIRST_SET, int(live[chosen].sum())) + int(np.isinf(priority).sum())
    if len(wanted) > room:
        wanted = np.sort(wanted[np.argpartition(-priority[wanted], room)[:room]])
    return np.concatenate([chosen[kept], wanted]), kept


def by_multipliers(form: NormalForm, chosen: Array, start: Array, tol: float) -> tuple[Array, float] | None:
    """The problem on the set by the augmented Lagrangian, for faces too degenerate for the inner solver."""

    def narrowed(piece: Piece) -> Piece:
        if piece.is_general:
            seed, B = piece.general.seed, piece.general.B
            own = GeneralEnvelope(
                about(seed).restricted(chosen) or seed, Matrix(dense(B.about.columns(chosen)))
            )
            return replace(piece, seed=own, op=Identity(chosen.shape), shape=chosen.shape)
        return replace(piece, op=Matrix(piece.op.about.columns(chosen)))

    linear = None if form.linear is None else form.linear[chosen]
    small = replace(form, nonsmooth=()).mapped(narrowed, Layout([("x", chosen.shape)]), linear)
    small = replace(small, nonsmooth=tuple(restricted_prox(form.direct, chosen).pieces))
    steps = () if AUGMENTED_LAGRANGIAN.obstacle(small) else augmented_lagrangian(small, start, goal=Goal(tol))
    return next(
        ((s.x, s.residual) for s in islice(steps, 500) if s.residual is not None and s.residual <= tol), None
    )


def outside_violation(scores: Array, chosen: Array, force: float, tol: float) -> float:
    """The entries outside the set may be in any units, so a violation there is never taken for small."""
    outside = scores.copy()
    outside[chosen] = 0.0
    return max(norm(outside) / (force or 1.0), 2 * tol, 1e-300) if outside.any() else 0.0


def inner_goal(violation: float, everything: bool, tol: float) -> float:
    """While the set is still changing, there is no use in solving on it exactly."""
    return tol if everything or violation < 1e-3 else max(tol, 0.03 * min(violation, 1.0))
