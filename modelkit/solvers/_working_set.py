"""Working sets for sparse answers: solve on the entries that are nonzero or most want to be, check the
rest with one pass over the data, and repeat. It needs only a separable prox, so it serves any such seed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count, islice
from typing import Any

import numpy as np

from .. import _limits
from .._arrays import Array, norm
from ..form import NormalForm, Piece
from ..form._conditioning import condition
from ..form._direct import DirectProx
from ..form._layout import Layout
from ..form._rewrites import eliminate_variable
from ..ops._algebra import unscaled
from ..ops._distributed import is_distributed
from ..ops._elementary import Identity, Select
from ..ops._matrix import Matrix
from ..ops._storage import dense, stored
from ..seeds._envelope import GeneralEnvelope
from . import _needs
from ._active_set import Reduced, minimise
from ._augmented_lagrangian import AUGMENTED_LAGRANGIAN, augmented_lagrangian
from ._method import Method, Step
from ._through import Rewriter, through

_FIRST_SET = 100


def restricted(piece: Piece, at: Array, op: Select) -> Piece:
    """A separable piece on its entries `at`, which `op` picks from the working set."""
    seed = piece.seed._restricted(at)
    assert seed is not None
    stretch = piece._stretch[at] if np.ndim(piece._stretch) else piece._stretch
    return replace(
        piece,
        seed=seed,
        op=op,
        offset=None if piece.offset is None else piece.offset[at],
        shape=at.shape,
        _stretch=stretch,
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
        self.gram: Array | None = np.zeros((0, 0))
        if op._storage == "sparse" and not isinstance(self.op, Matrix):
            self.op = Matrix(self.op._matrix())

    def update(self, chosen: Array, kept: Array, with_gram: bool) -> None:
        """`chosen` starts with the old columns at the positions `kept`."""
        old, sparse = len(kept), self.op._storage == "sparse"
        if old == len(chosen) == self.matrix.shape[1]:
            return
        if sparse:
            self.matrix = self.factor * self.op._columns(chosen)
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
                    dense(self.op._columns(chosen[old:])).T, self.factor, out=self.rows[old : len(chosen)]
                )
            self.matrix = self.rows[: len(chosen)].T
        cheaper = (
            len(chosen) ** 2 <= max(3 * stored(self.matrix), 2**16)
            and len(chosen) <= 1.5 * _limits.HESSIAN_SIDE
        )
        if not (with_gram and cheaper):
            self.gram = None
        elif self.gram is None or not old or sparse:
            self.gram = dense(self.matrix.T @ self.matrix)
        else:
            gram, before, new = np.empty((len(chosen),) * 2), self.matrix[:, :old], self.matrix[:, old:]
            gram[:old, :old] = self.gram if old == len(self.gram) else self.gram.take(kept, 0).take(kept, 1)
            gram[old:, :old], gram[old:, old:] = new.T @ before, new.T @ new
            gram[:old, old:] = gram[old:, :old].T
            self.gram = gram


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
        seed = piece.seed
        if isinstance(seed, GeneralEnvelope):
            own = GeneralEnvelope(
                seed.seed._restricted(chosen) or seed.seed, Matrix(dense(seed.B._columns(chosen)))
            )
            return replace(piece, seed=own, op=Identity(chosen.shape), shape=chosen.shape)
        return replace(piece, op=Matrix(piece.op._columns(chosen)))

    linear = None if form.linear is None else form.linear[chosen]
    small = replace(form, nonsmooth=())._mapped(narrowed, Layout([("x", chosen.shape)]), linear)
    small = replace(small, nonsmooth=tuple(restricted_prox(form._direct, chosen).pieces))
    steps = () if AUGMENTED_LAGRANGIAN.obstacle(small) else augmented_lagrangian(small, start, tol=tol)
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


def _steps(form: NormalForm, x0: Array | None, tol: float, workspace: dict[str, Any]) -> Iterator[Step]:
    smooth, direct = form._smooth_part, form._direct
    step = 1 / (smooth.curvature or 1.0)
    x = direct(_needs.start(form, x0), 1e-12 * step)
    ops = [piece.op for piece in smooth.pieces]
    columns, chosen, known = [Columns(op) for op in ops], np.zeros(0, dtype=int), None
    earlier = workspace.pop("working-set", None)
    if earlier and len(ops) == len(earlier[0]) and all(a is b for a, b in zip(ops, earlier[0])):
        # The last gradient on a path only suggests the first set. Every later one is computed afresh.
        _, columns, chosen, known = earlier
    arguments = (
        []
        if known
        else smooth.arguments(x)
        if x.any()
        else [np.zeros(p.op.shape[0]) if p.offset is None else p.offset for p in smooth.pieces]
    )
    inner, failures = 0.0, 0
    for rounds in count():
        gradient, force = known if known and not rounds else smooth.forces(arguments)
        scores = np.abs(x - direct(x - step * gradient, step)) / step
        violation = outside_violation(scores, chosen, force, tol)
        if rounds or not (known or scores.any() or x.any()):
            workspace["working-set"] = ops, columns, chosen, (gradient, force)
            objective = smooth.value(x, arguments) + direct.value(x)
            yield Step(x, max(inner, violation), objective, info={"working_set": len(chosen)})
            workspace.pop("working-set")
        if violation or not rounds:
            chosen, kept = next_set(chosen, x != 0, scores, prune=rounds < 15)
            if not len(chosen):
                chosen = np.zeros(1, dtype=int)
            for number, own in enumerate(columns):
                own.update(chosen, kept, with_gram=number < len(form.quadratics))
            model, prox = _reduced(form, columns, chosen), restricted_prox(direct, chosen)
        pulls = (
            norm(p.gradient(z)) / p._smoothness**0.5
            for p, z in zip(smooth.pieces, arguments)
            if p._smoothness
        )
        model.spread = sum(pulls)
        complete = not outside_violation(scores, chosen, force, tol)
        goal = inner_goal(
            violation, len(chosen) == form.size or (complete and (bool(known) or violation < 0.05)), tol
        )
        solution, inner = minimise(model, prox, x[chosen], goal, 500)
        failures = failures + 1 if inner > goal else 0
        if failures >= 2 + len(chosen) // 200:
            solution, inner = by_multipliers(form, chosen, solution, goal) or (solution, inner)
        x = np.zeros(form.size)
        x[chosen] = solution
        images = (own.matrix @ solution for own in columns)
        arguments = [
            z if piece.offset is None else z + piece.offset for piece, z in zip(smooth.pieces, images)
        ]


def _reduced(form: NormalForm, columns: list[Columns], chosen: Array) -> Reduced:
    gram, terms = None, []
    linear = np.zeros(len(chosen)) if form.linear is None else form.linear[chosen]
    for piece, own in zip(form._smooth_part.pieces, columns):
        if own.gram is None:
            terms.append((piece, own.matrix))
            continue
        part = own.gram if piece.weight == 1 else piece.weight * own.gram
        gram = part if gram is None else gram + part
        if piece.offset is not None:
            linear = linear + piece.weight * (own.matrix.T @ piece.offset)
    return Reduced(gram, linear, terms)


def working_set(
    form: NormalForm, x0: Array | None, *, tol: float, workspace: dict[str, Any]
) -> Iterator[Step]:
    if form._general:
        from ._saddle_working_set import steps

        return steps(form, x0, tol)
    rewriters: list[Rewriter] = [eliminate_variable, partial(condition, tolerated=400.0, rescale=False)]
    return through(rewriters, partial(_steps, tol=tol, workspace=workspace), form, x0)


def _obstacle(form: NormalForm) -> str | None:
    reason = _needs.convex_seeds(form) or _needs.proxes(form)
    if reason:
        return reason
    rewrite = eliminate_variable(form)
    form = form if rewrite is None else rewrite.form
    direct, first = form._direct, np.zeros(1, dtype=int)
    if direct.others or not direct.pieces or not (form.quadratics or form.smooth):
        return _needs.simple_prox(form) or "it needs both a smooth term and a penalty or bound on the entries"
    if not direct.separable or any(piece.seed._restricted(first) is None for piece in direct.pieces):
        return "the penalty is not the same separable function on each entry, up to weights"
    if any(piece.op._storage == "free" or is_distributed(piece.op) for piece in form._smooth_part.pieces):
        return "it reads columns, and an operator is matrix-free"
    if form._general:
        from ._saddle_working_set import obstacle

        return obstacle(form)
    if not all(piece.seed.separable for piece in form._smooth_part.pieces):
        return "a smooth term is not separable"
    return None


WORKING_SET = Method(
    "working-set",
    "a separable penalty on the entries, and operators with columns to read",
    working_set,
    _obstacle,
    tol=1e-8,
    max_iter=400,
    patience=30,
)
