"""LAD and quantile regression by the Frisch–Newton interior-point method, with the row merging of
Portnoy and Koenker (1997) for tall data.

The problem is min Σ max(low·r, (low + 1)·r) for r = Xβ + d. Its dual is max dᵀu with Xᵀu = 0 and
low ≤ u ≤ low + 1.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._arrays import Array, dot
from ..._line_search import line_search
from ..._obstacle import Obstacle
from ...form import NormalForm
from ...ops._algebra import product
from ...ops._elementary import Diagonal
from ...ops._storage import concatenate, dense, gram, scale_rows
from .. import _needs
from .._method import Goal, Method, Step
from .._residuals import relative
from ..linear._dense import damped
from ..linear._design import Design, design_obstacle

State = tuple[Array, Array, float]  # β, u, the relative gap


def _loss(residual: Array, low: Any) -> float:
    return float(np.sum(low * residual) + np.maximum(residual, 0).sum())


def frisch_newton(X: Any, d: Array, low: Any, beta: Array, rounding: float = 0.0) -> Iterator[State]:
    """Mehrotra's predictor and corrector on u = low + a, with slack s = 1 − a and r = above − below."""
    count, residual = len(d), d + X @ beta
    magnitudes = np.abs(residual)
    if not magnitudes.any():
        yield beta, np.zeros(count), 0.0
        return
    a = np.clip(np.broadcast_to(-low, d.shape), 1e-3, 1 - 1e-3)
    s, lift = 1 - a, 0.3 * float(magnitudes.mean()) + 1e-300
    above, below = np.maximum(residual, 0) + lift, np.maximum(-residual, 0) + lift
    feasible = 0.0 if np.all(a == -low) else 1.0
    by_columns = None if sp.issparse(X) or X.size > 2**22 else np.ascontiguousarray(X.T)
    transposed = X.T if by_columns is None else by_columns
    for _ in range(200):
        up, down = above / s, below / a
        q = 1 / (up + down)
        if by_columns is None:
            solve = damped(dense(gram(X, q)), 0.0)
        else:
            scaled = by_columns * np.sqrt(q)
            solve = damped(scaled @ scaled.T, 0.0)
        u, gap = low + a, float(above @ s + below @ a)

        def direction(pull: Array) -> tuple[Array, Array, Array]:
            move = solve(-(transposed @ (u + q * pull)))  # noqa: B023
            image = move @ transposed
            return move, image, q * (pull + image)  # noqa: B023

        _, _, da = direction(residual)
        d_above, d_below = up * da - above, -down * da - below
        primal, dual = _reach(da / a, -da / s), _reach(d_above / above, d_below / below)
        reached = float(
            (above + dual * d_above) @ (s - primal * da) + (below + dual * d_below) @ (a + primal * da)
        )
        centre = gap * (reached / gap) ** 3 / (2 * count)
        to_above, to_below = (centre + d_above * da) / s, (centre - d_below * da) / a
        move, image, da = direction(residual - to_above + to_below)
        d_above, d_below = to_above + up * da - above, to_below - down * da - below
        primal = min(1.0, 0.9995 * _reach(da / a, -da / s, 2.0))
        dual = min(1.0, 0.9995 * _reach(d_above / above, d_below / below, 2.0))
        a, s, feasible = a + primal * da, s - primal * da, feasible * (1 - primal)
        above, below = above + dual * d_above, below + dual * d_below
        beta, residual = beta + dual * move, residual + dual * image
        gap, size = float(above @ s + below @ a), _loss(residual, low)
        if size == 0:  # no loss is lower, and further steps would only run off along its flat side
            yield beta, np.zeros(count), 0.0
            return
        if gap < 1e-4 * size:
            # Gross outliers inflate the loss, and must not excuse an error in the fit to the other rows.
            size = min(size, max(count * float(np.median(np.abs(residual))), 1e-4 * size))
        yield beta, low + a, max(relative(gap, size, rounding), feasible)


def _reach(first: Array, second: Array, most: float = 1.0) -> float:
    """The longest step, up to `most`, that keeps positive two vectors with these relative changes."""
    return 1 / max(-float(first.min()), -float(second.min()), 1 / most)


def solved(X: Any, d: Array, low: Any, beta: Array, tol: float, rounding: float = 0.0) -> State:
    for state in frisch_newton(X, d, low, beta, rounding):
        if not state[2] > tol:
            break
    return state


def _pilot(X: Any, d: Array, low: float, near: int) -> tuple[Array, Array]:
    """β and its residual from Newton steps on the loss, smoothed over the rows nearest to the fit."""
    beta, residual, stride = np.zeros(X.shape[1]), d, 1 + len(d) // 10_000
    for _ in range(20):
        width = np.sort(np.abs(residual[::stride]))[3 * near // stride]
        if not width > 0:
            break

        def score(residual: Array, width: float = width) -> Array:
            return np.clip(residual * (0.5 / width), low, low + 1)

        gradient, inside = score(residual) @ X, np.flatnonzero(np.abs(residual) < width)
        hessian = dense(gram(X[inside])) * (0.5 / width)
        direction = -damped(hessian, 1e-9 * hessian.diagonal() + 1e-300)(gradient)
        image = X @ direction
        if not gradient @ direction < 0:
            break
        length = line_search(lambda t: dot(score(residual + t * image), image), gradient @ direction)  # noqa: B023
        beta, residual = beta + length * direction, residual + length * image
        if length * np.abs(image[::stride]).mean() < 0.1 * width:
            break
    return beta, residual


def _preprocessed(X: Any, d: Array, low: float, tol: float, rounding: float) -> Iterator[State]:
    """Merge the rows that are surely above or below a pilot fit into two; solve, check and mend mistakes."""
    near = max(1500, 40 * X.shape[1], len(d) // 50)
    beta, residual = _pilot(X, d, low, near)
    while near < len(d) // 2:
        side = np.sign(residual)
        side[np.argpartition(np.abs(residual), near)[:near]] = 0
        for _ in range(4):
            middle, groups = np.flatnonzero(side == 0), [(side * sign > 0).astype(float) for sign in (1, -1)]
            merged = np.array([group @ X for group in groups])
            reduced = concatenate([X[middle], merged], axis=0)
            offsets = np.append(d[middle], [dot(group, d) for group in groups])
            found, part, gap = solved(reduced, offsets, low, beta, tol, rounding)
            wrong = side * (d + X @ found) < 0
            u = low + (side > 0)
            u[middle] = part[:-2]
            yield found, u, max(gap, np.count_nonzero(wrong) / len(d))
            if not 0 < np.count_nonzero(wrong) < len(middle):
                break
            side[wrong] = 0
        near *= 4


def _vertex(X: Any, d: Array, low: Any, beta: Array) -> Array:
    """The exact fit to the rows nearest to `beta`'s, if that is no worse."""
    residual = d + X @ beta
    rows = np.argpartition(np.abs(residual), min(len(beta), len(d) - 1))[: len(beta)]
    exact = beta - np.linalg.lstsq(dense(X[rows]), residual[rows])[0]
    return exact if _loss(d + X @ exact, low) <= _loss(residual, low) else beta


def interior_point(
    form: NormalForm, x0: Array | None, *, goal: Goal, preprocess: bool = False
) -> Iterator[Step]:
    (piece,) = form.pieces
    assert piece.slopes is not None
    lowest, highest, kink = piece.slopes
    widths = highest - lowest
    offset = (np.zeros(piece.op.shape[0]) if piece.offset is None else piece.offset) - kink
    if np.ndim(widths):
        # Rows are scaled by their weights in two halves, so that a weight of 2 gives the design of two rows.
        roots, low = np.sqrt(widths), lowest / np.where(widths > 0, widths, np.nan)
        design, unit, usual = Design(product(Diagonal(roots), piece.op)), 1.0, np.nanmax(low)
        low = usual if usual - np.nanmin(low) < 1e-14 else np.nan_to_num(low, nan=usual)
        start, d = design.fitted(roots * offset)
        X, d, offset = scale_rows(design.op.about.matrix(), roots), roots * d, widths * offset
    else:
        design, low, unit = Design(piece.op), lowest / widths, widths
        X, (start, d) = design.op.about.matrix(), design.fitted(offset)
    rounding = float(np.abs(offset).sum()) / 30
    tall = len(d) > max(10_000, 200 * design.rank) and not np.ndim(low) and -1 < low < 0
    stages = [_preprocessed(X, d, low, goal.tol, rounding)] if preprocess and tall else []
    for stage in (*stages, frisch_newton(X, d, low, np.zeros(design.rank), rounding)):
        for beta, u, gap in stage:
            beta = _vertex(X, d, low, beta) if gap <= goal.tol else beta
            objective = unit * _loss(d + X @ beta, low) + form.constant
            yield Step(design.to_x(start + beta), gap, objective, {piece.term: widths * u})


def lad_fit(design: Design, offset: Array) -> Array:
    """beta for least absolute deviations, to the accuracy that a starting point needs."""
    start, d = design.fitted(offset)
    X = design.op.about.matrix()
    return start + _vertex(
        X, d, -0.5, solved(X, d, -0.5, np.zeros(design.rank), 1e-9, float(np.abs(offset).sum()) / 30)[0]
    )


def _obstacle(form: NormalForm) -> Obstacle | None:
    piece = _needs.only_piece(form)
    if piece is None or piece.slopes is None or not np.any(piece.slopes[1] > piece.slopes[0]):
        return Obstacle("it needs a single loss with two slopes, such as l1 or pinball")
    return design_obstacle(piece.op, rows=True)


INTERIOR_POINT = Method(
    "interior-point",
    "a single loss with two slopes",
    interior_point,
    _obstacle,
    tol=1e-10,
    max_iter=300,
    auto_options={"preprocess": True},
)
