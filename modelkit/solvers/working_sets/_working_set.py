"""Working sets for sparse answers: solve on the entries that are nonzero or most want to be, check the
rest with one pass over the data, and repeat. It needs only a separable prox, so it serves any such seed.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from ..._arrays import Array, norm
from ..._obstacle import Obstacle
from ...form import NormalForm
from ...form._conditioning import condition
from ...form._rewrites import eliminate_variable
from .. import _needs
from .._method import Goal, Method, Step
from .._through import Rewriter, through
from ..second_order._active_set import Reduced, minimise
from ._restriction import Columns, by_multipliers, inner_goal, next_set, outside_violation, restricted_prox
from ._saddle import saddle_obstacle, saddle_steps


def _steps(form: NormalForm, x0: Array | None, goal: Goal, workspace: dict[str, Any]) -> Iterator[Step]:
    smooth, direct = form.smooth_part, form.direct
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
        tol = goal.tol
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
            norm(p.gradient(z)) / p.smoothness**0.5 for p, z in zip(smooth.pieces, arguments) if p.smoothness
        )
        model.spread = sum(pulls)
        complete = not outside_violation(scores, chosen, force, tol)
        aim = inner_goal(
            violation,
            len(chosen) == form.size
            or (complete and (bool(known) or violation < 0.05 or form.size > 30 * len(chosen))),
            tol,
        )
        solution, inner = minimise(model, prox, x[chosen], aim, 500)
        failures = failures + 1 if inner > aim else 0
        if failures >= 2 + len(chosen) // 200:
            solution, inner = by_multipliers(form, chosen, solution, aim) or (solution, inner)
        x = np.zeros(form.size)
        x[chosen] = solution
        images = (own.matrix @ solution for own in columns)
        arguments = [
            z if piece.offset is None else z + piece.offset for piece, z in zip(smooth.pieces, images)
        ]


def _reduced(form: NormalForm, columns: list[Columns], chosen: Array) -> Reduced:
    gram, terms = None, []
    linear = np.zeros(len(chosen)) if form.linear is None else form.linear[chosen]
    for piece, own in zip(form.smooth_part.pieces, columns):
        if own.gram is None:
            terms.append((piece, own.matrix))
            continue
        part = own.gram if piece.weight == 1 else piece.weight * own.gram
        gram = part if gram is None else gram + part
        if piece.offset is not None:
            linear = linear + piece.weight * (own.matrix.T @ piece.offset)
    return Reduced(gram, linear, terms)


def working_set(
    form: NormalForm, x0: Array | None, *, goal: Goal, workspace: dict[str, Any]
) -> Iterator[Step]:
    if form.general:
        return saddle_steps(form, x0, goal)
    rewriters: list[Rewriter] = [eliminate_variable, partial(condition, tolerated=400.0, rescale=False)]
    return through(rewriters, partial(_steps, goal=goal, workspace=workspace), form, x0)


def _obstacle(form: NormalForm) -> Obstacle | None:
    reason = _needs.convex_seeds(form) or _needs.proxes(form)
    if reason:
        return reason
    rewrite = eliminate_variable(form)
    form = form if rewrite is None else rewrite.form
    direct = form.direct
    if direct.others or not direct.pieces or not (form.quadratics or form.smooth):
        return _needs.simple_prox(form) or Obstacle(
            "it needs both a smooth term and a penalty or bound on the entries"
        )
    if not direct.separable or not all(piece.about.can_restrict() for piece in direct.pieces):
        return Obstacle("the penalty is not the same separable function on each entry, up to weights")
    if any(
        piece.op.about.storage == "free" or piece.op.about.distributed for piece in form.smooth_part.pieces
    ):
        return Obstacle("it reads columns, and an operator is matrix-free")
    if form.general:
        return saddle_obstacle(form)
    if not all(piece.seed.separable for piece in form.smooth_part.pieces):
        return Obstacle("a smooth term is not separable")
    return None


WORKING_SET = Method(
    "working-set",
    "a separable penalty on the entries, and operators with columns to read",
    working_set,
    _obstacle,
    tol=1e-8,
    max_iter=400,
)
