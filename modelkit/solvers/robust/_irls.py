"""Iteratively reweighted least squares for M-estimators: solve XᵀWXθ = XᵀWy with w = ψ(r)/r, and repeat."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._arrays import Array, norm, without_outliers
from ..._obstacle import Obstacle
from ...form import NormalForm, Piece
from ...ops import Operator
from ...seeds._about import about
from .. import _needs
from .._method import Method, Step
from .._residuals import relative
from ..linear._dense import damped
from ..linear._design import Design, design_obstacle
from ..polyhedral._interior_point import lad_fit
from ..polyhedral._least_kth import Search


def robust_fits(design: Design, offset: Array, high_breakdown: bool) -> list[Array]:
    """Starting points that outliers do not spoil: LAD, and sampled least median against bad leverage."""
    fits = [lad_fit(design, offset)]
    if high_breakdown and design.rank <= 20 and len(offset) > 2 * design.rank:
        search = Search(design, offset, (len(offset) + design.rank + 1) // 2)
        for _ in search.sample(500, 0):
            pass
        fits.append(search.coefficients)
    return fits


def estimate_scale(op: Operator, offset: Array, high_breakdown: bool) -> float:
    """The normalised median absolute residual of a robust fit, less the rows that the fit passes through.

    It is never below 1e-9 of the data's size, so that an exact fit to most rows still has a scale.
    """
    reason = design_obstacle(op, rows=True)
    if reason:
        raise ValueError(f"the scale cannot be estimated by a LAD fit, because {reason}. Pass scale=.")
    design = Design(op)
    magnitudes = [
        np.sort(np.abs(offset + design.op.apply(beta)))
        for beta in robust_fits(design, offset, high_breakdown)
    ]
    spare = len(offset) - design.rank
    scales = [1.4826 * float(np.median(each[design.rank :])) if spare else 0.0 for each in magnitudes]
    if len(scales) > 1:
        scales[1] *= 1 + 5 / spare  # Rousseeuw and Leroy's correction for a fit that minimises this median
    size = float(np.median(np.abs(offset))) or float(np.abs(offset).max()) or 1.0
    return min(scales) if min(scales) > 1e-13 * size else 1e-9 * size


def _iterations(
    piece: Piece, design: Design, beta: Array, offset: Array, constant: float = 0.0
) -> Iterator[Step]:
    op = design.op
    seed, residual = piece.seed, offset + design.op.apply(beta)
    kinked = seed.smoothness is None and seed.convex and about(seed).defines("prox")
    while True:
        # A loss with a kink gives a zero residual infinite weight, from which it could never move.
        floor = 1e-100 + (0.0 if seed.smoothness else 1e-10 * without_outliers(np.abs(residual)).mean())
        weights = seed.weight(np.maximum(np.abs(residual), floor).reshape(piece.shape)).ravel()
        direction = -damped(
            op.about.weighted_gram(weights), 1e-15 * weights.mean() * op.about.column_squares
        )(op.adjoint(weights * residual))
        beta, residual = beta + direction, residual + op.apply(direction)
        dual = piece.weight * weights * residual
        if kinked and dual.any():
            step = norm(residual) / norm(dual)
            error = relative(
                norm(residual - piece.prox(residual + step * dual, step)), norm(residual), norm(offset)
            )
        else:
            score = seed.psi(residual.reshape(piece.shape)).ravel()
            pull = op.adjoint(score)
            error = relative(
                abs(float(pull @ design.solve(pull))) ** 0.5, norm(score), norm(weights * offset)
            )
        yield Step(design.to_x(beta), error, piece.value(residual) + constant, {piece.term: dual})


def robust_start(piece: Piece) -> Array:
    """Where to start on a nonconvex loss: the better of the robust fits, after a few reweighting steps."""
    size = piece.op.shape[1]
    if not piece.seed.separable or design_obstacle(piece.op, rows=True) or not _majorises(piece):
        return np.zeros(size)
    design, offset = Design(piece.op), piece.argument(np.zeros(size))
    ends = [
        _after(20, _iterations(piece, design, beta, offset)) for beta in robust_fits(design, offset, True)
    ]
    return min(ends, key=lambda step: step.objective or 0.0).x


def irls(form: NormalForm, x0: Array | None) -> Iterator[Step]:
    (piece,) = form.pieces
    design, offset = Design(piece.op), piece.argument(np.zeros(form.size))
    x0 = robust_start(piece) if x0 is None and not piece.seed.convex else x0
    start = design.fitted(offset)[0] if x0 is None else design.from_x(x0)
    return _iterations(piece, design, start, offset, form.constant)


def _after(count: int, steps: Iterator[Step]) -> Step:
    return [step for step, _ in zip(steps, range(count))][-1]


def _majorises(piece: Piece) -> bool:
    """Whether the loss is even with weights that fall away from zero, so that each step descends."""
    seed = piece.seed
    if not about(seed).can_restrict() and not about(seed).defines("rho"):
        return False
    shape = (1,) if about(seed).uniform else piece.shape
    probes = [np.full(shape, size) for size in 10.0 ** np.arange(-3, 3.1, 0.25)]
    with np.errstate(all="ignore"):
        weights = np.array([seed.weight(probe) for probe in probes])
        even = all(np.allclose(seed.rho(probe), seed.rho(-probe), rtol=1e-9, atol=0) for probe in probes)
    return bool(even and (weights >= 0).all() and (np.diff(weights, axis=0) <= 1e-4 * weights[:-1]).all())


def _obstacle(form: NormalForm) -> Obstacle | None:
    piece = _needs.only_piece(form)
    if piece is None or not piece.seed.separable or piece.about.indicator or not piece.about.defines("value"):
        return Obstacle("it needs a separable loss as the only term")
    if not _majorises(piece):
        return Obstacle(
            f"the weights ψ(r)/r of {piece.seed} are not even and falling, so reweighting need not descend"
        )
    return design_obstacle(piece.op, rows=False)


IRLS = Method(
    "irls",
    "a single even loss whose weights fall with the residual",
    irls,
    _obstacle,
    suits=lambda form: bool(form.declared_nonconvex) or _needs.proxes(form) is not None,
    max_iter=20_000,
)
