"""Block majorisation-minimisation for Huber's criterion (Ollila and Mian 2020, Algorithm 1).

The step sizes are safeguarded, so the criterion never rises. MM cannot reach a scale of zero, and crawls
near one; there, and from the start under `newton=True`, it is interleaved with exact solves for the
current split into inliers and outliers.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice

import numpy as np

from ..._arrays import Array
from ..._line_search import line_search
from ..._obstacle import Obstacle
from ...form import NormalForm
from ...form._direct import DirectProx
from ...form._normal import once_per_form
from ...ops._algebra import product
from ...ops._elementary import Diagonal
from .. import _needs
from .._method import Goal, Method, Step
from .._residuals import relative
from ..linear._dense import RunningGram, Solver, adapted, damped
from ..linear._design import Design, design_obstacle
from ..second_order._active_set import Reduced, minimise
from ..second_order._augmented_lagrangian import AUGMENTED_LAGRANGIAN, augmented_lagrangian
from ._criterion import Regression, best_scale, first_scale, regression_in, scale_ratio, scale_step

_NEWTON_ROUNDS = 60


class _Fit:
    """β, σ and the residual, for a design whose rows carry the square roots of the weights."""

    def __init__(self, regression: Regression, x0: Array | None) -> None:
        self.seed = seed = regression.seed
        self.roots = None if seed.weights is None else np.sqrt(seed.weights)
        self.design = Design(
            regression.op if self.roots is None else product(Diagonal(self.roots), regression.op)
        )
        offset = regression.offset if self.roots is None else self.roots * regression.offset
        self.beta, residual = self.design.fitted(offset)
        self.scale = 0.0
        if x0 is not None:
            coefficients, self.scale = regression.split(x0)
            self.beta = self.design.from_x(coefficients)
            residual = offset + self.design.op.apply(self.beta)
        self.residual = self._unweighted(residual)
        self.scale = self.scale if self.scale > 0 else first_scale(seed, self.residual)
        self.noise = 2e-15 * (np.abs(regression.offset) + np.abs(regression.offset).mean())
        self.damping, self.inliers = 1e-9, RunningGram(self.design.op)
        self.signs, self.push = np.zeros(len(offset)), np.zeros(len(self.beta))

    def _unweighted(self, image: Array) -> Array:
        return (
            image
            if self.roots is None
            else np.divide(image, self.roots, out=np.zeros(len(image)), where=self.roots > 0)
        )

    def apply(self, beta: Array) -> Array:
        return self._unweighted(self.design.op.apply(beta))

    def adjoint(self, values: Array) -> Array:
        return self.design.op.adjoint(values if self.roots is None else self.roots * values)

    def move(self, length: float, direction: Array, image: Array) -> None:
        self.beta, self.residual = self.beta + length * direction, self.residual + length * image

    def regression_step(self, direction: Array, previous: float | None, newton: bool = False) -> float | None:
        """β += μδ, with μ from one reweighting step at the last μ (or a Newton step), or 1 if that is worse."""
        seed, image, length = self.seed, self.apply(direction), 1.0
        if previous is not None and image.any():
            limit = seed.c * self.scale
            weighted = image * (limit / np.maximum(np.abs(self.residual + previous * image), limit))
            length = -seed.inner(weighted, self.residual) / seed.inner(weighted, image)
            if newton and (curvature := seed.inner(image * (np.abs(self.residual) <= limit), image)):
                length = -seed.inner(seed.clipped(self.residual, self.scale), image) / curvature
            trial = self.residual + length * image
            short_of_best = length >= 1 and seed.inner(seed.clipped(trial, self.scale), image) <= 0
            if not short_of_best and seed.at(trial, self.scale) > seed.at(self.residual + image, self.scale):
                length = 1.0
        self.move(length, direction, image)
        return None if previous is None else length

    def partition_step(self, pull: Array) -> Array | None:
        """Toward the exact minimiser for the present inliers. Gives a dual certificate if that has σ = 0.

        With the outliers' signs fixed, β is affine in σ, the inliers' residual is e + σf with e ⟂ f, and
        the criterion is a constant plus ‖e‖²/(2σ) + σ·room/2.
        """
        seed, op, scale = self.seed, self.design.op, self.scale
        inside = np.abs(self.residual) <= seed.c * scale
        gram = self.inliers.at(1.0 * inside)
        slight = self.damping <= 1e-9
        solve = damped(
            gram if slight else gram + self.damping * op.about.gram, slight * 1e-13 * op.about.gram.diagonal()
        )
        signs = np.where(inside, 0.0, seed.c * np.sign(self.residual))
        push = self._push(signs)
        own, kept = pull - scale * push, inside * self.residual
        fixed, per_scale = -solve(own), -solve(push)
        room = 2 * seed.cost - seed.inner(signs, signs) - per_scale @ gram @ per_scale
        squares = seed.inner(kept, kept) + fixed @ (2 * own + gram @ fixed)
        if room >= 0 and squares <= 1e-8 * scale**2 * room:
            dual = self._zero_scale(
                fixed, self.apply(fixed), inside, signs + inside * self.apply(per_scale), solve
            )
            if dual is not None:
                return dual
        wanted = (max(squares, 0.0) / room) ** 0.5 if room > 0 else 2 * scale
        change = min(max(wanted, scale / 4), 4 * scale) - scale
        direction = fixed + (scale + change) * per_scale
        image = self.apply(direction)

        def slope(length: float) -> float:
            if length > 1:
                return 0.0
            score = seed.clipped(self.residual + length * image, scale + length * change) / (
                scale + length * change
            )
            return seed.inner(score, image) + change * (seed.cost - seed.inner(score, score) / 2)

        initial = slope(0.0)
        length = min(line_search(slope, initial), 1.0) if initial < 0 else 0.0
        self.move(length, direction, image)
        self.scale += length * change
        self.damping = min(adapted(self.damping, length) * (25 if length < 0.02 else 1), 0.1)
        return None

    def _push(self, signs: Array) -> Array:
        """Xᵀ·signs, from the rows whose sign has changed when they are few."""
        change = signs - self.signs
        rows = np.flatnonzero(change)
        if self.design.op.about.array is not None and 10 * len(rows) < len(signs):
            change = change[rows] if self.roots is None else change[rows] * self.roots[rows]
            self.push = self.push + self.design.op.about.matrix()[rows].T @ change
        else:
            self.push = self.adjoint(signs)
        self.signs = signs
        return self.push

    def _zero_scale(
        self, direction: Array, image: Array, inside: Array, dual: Array, solve: Solver
    ) -> Array | None:
        for _ in range(3):  # undoes the damping
            fix, turn = -solve(self.adjoint(inside * (self.residual + image))), -solve(self.adjoint(dual))
            direction, image, dual = (
                direction + fix,
                image + self.apply(fix),
                dual + inside * self.apply(turn),
            )
        residual, seed, imbalance = self.residual + image, self.seed, self.adjoint(dual)
        gap = seed.c * seed.total(np.abs(residual)) - seed.inner(dual, residual)
        feasible = np.abs(dual).max() <= seed.c * (1 + 1e-10) and seed.inner(dual, dual) <= 2 * seed.cost * (
            1 + 1e-10
        )
        balanced = imbalance @ self.design.solve(imbalance) <= 1e-20 * seed.cost
        if not (feasible and balanced and gap <= 4 * seed.c * seed.total(self.noise)):
            return None
        self.move(1.0, direction, image)
        self.scale = 0.0
        return dual


class _Progress:
    """Tells when MM has stopped making way: its scale keeps falling, or it has simply taken too long."""

    def __init__(self, noise: float) -> None:
        self.scales: list[float] = []
        self.noise = noise

    def crawling(self, scale: float) -> bool:
        self.scales.append(scale)
        done = len(self.scales)
        return scale < 1e5 * self.noise or done > 3000 or (done > 60 and scale < 0.8 * self.scales[done // 2])


def _unpenalised(form: NormalForm, x0: Array | None, adaptive: bool, newton: bool) -> Iterator[Step]:
    regression = regression_in(form)
    fit, seed, weight = _Fit(regression, x0), regression.seed, regression.piece.weight
    power, length = (1.0, 0.0) if adaptive else (None, None)
    progress, rounds = _Progress(float(np.median(fit.noise[::17]))), 0

    errors: list[float] = []
    # With few rows to a column, a scale that falls ahead of the fit leaves too few inliers to move on.
    tall = len(fit.residual) > 20 * fit.design.rank

    def step(residual: float, dual: Array) -> Step:
        x, duals = regression.join(fit.design.to_x(fit.beta), fit.scale), regression.duals(dual)
        return Step(x, residual, weight * seed.at(fit.residual, fit.scale) + form.constant, duals)

    for done in count():
        if done < 2 and (np.abs(fit.residual) <= fit.noise).all():
            fit.scale = 0.0
            yield step(0.0, 0 * fit.residual)
        if newton and tall and not rounds:
            fit.scale = best_scale(seed, fit.residual, fit.scale * scale_ratio(seed, fit.residual, fit.scale))
        else:
            fit.scale, power = scale_step(seed, fit.residual, fit.scale, None if newton else power)
        clipped = seed.clipped(fit.residual, fit.scale)
        pull = fit.adjoint(clipped)
        direction, size = -fit.design.solve(pull), seed.inner(clipped, clipped) ** 0.5
        errors.append(
            max(abs(pull @ direction) ** 0.5 / size, abs(size / (2 * seed.cost) ** 0.5 / fit.scale - 1))
        )
        yield step(errors[-1], clipped / fit.scale)
        # Newton pays once the inliers are about right, unless plain steps gain a digit each anyway.
        ripe = newton and (done > 1 and errors[-1] > 0.12 * errors[-2] if tall else done >= 8)
        if rounds or ripe or progress.crawling(fit.scale):
            dual, rounds = fit.partition_step(pull), rounds + 1
            if dual is not None:
                yield step(0.0, dual)
            if rounds > _NEWTON_ROUNDS and AUGMENTED_LAGRANGIAN.obstacle(form) is None:
                return
            if fit.damping > 1e-4:
                pull = fit.adjoint(seed.clipped(fit.residual, fit.scale))
                length = fit.regression_step(-fit.design.solve(pull), length)
        else:
            length = fit.regression_step(direction, length, newton and tall)


def _penalised(form: NormalForm, x0: Array | None, adaptive: bool) -> Iterator[Step]:
    """The same surrogate in β, minimised together with the penalty."""
    regression = regression_in(form)
    seed, op, weight, at = regression.seed, regression.wide, regression.piece.weight, regression.position
    rest = replace(form, nonsmooth=tuple(piece for piece in form.nonsmooth if piece is not regression.piece))
    prox, weights = rest.direct, 1.0 if seed.weights is None else seed.weights
    gram = op.about.weighted_gram(seed.weights)
    ridge = sum((piece.weight * piece.op.about.gram for piece in form.quadratics), 0 * gram)
    x = prox(_needs.start(form, x0), 1e-300)
    residual = regression.offset + op.apply(x)
    scale, power = x[at] if x[at] > 0 else first_scale(seed, residual), 1.0 if adaptive else None
    progress = _Progress(1e-15 * float(np.abs(regression.offset).mean()))
    while scale > 0 and not progress.crawling(scale):
        scale, power = scale_step(seed, residual, scale, power)
        score = seed.clipped(residual, scale) / scale
        curvature = weight / scale * gram + ridge
        model = Reduced(curvature, weight * op.adjoint(weights * score) + rest.gradient(x) - curvature @ x)
        model.spread = (weight * seed.cost * scale) ** 0.5
        new, inner = minimise(model, prox, x, 1e-11, 1000)
        move, x = new - x, new.copy()
        x[at], residual = scale, residual + op.apply(move)
        error = relative(abs(move @ curvature @ move) ** 0.5, model.spread)
        error = max(error, inner, abs(scale_ratio(seed, residual, scale) - 1))
        dual = regression.duals(seed.clipped(residual, scale) / scale)
        yield Step(x, error, weight * seed.at(residual, scale) + rest.objective(x), dual)


def mm(
    form: NormalForm, x0: Array | None, *, goal: Goal, adaptive: bool = True, newton: bool = False
) -> Iterator[Step]:
    last = None
    for last in (
        _penalised(form, x0, adaptive) if _has_penalty(form) else _unpenalised(form, x0, adaptive, newton)
    ):
        yield last
    # A degenerate problem at a scale of zero is a linear or quadratic program, and not one for MM.
    if AUGMENTED_LAGRANGIAN.obstacle(form) is not None:
        return
    finish = augmented_lagrangian(form, x0 if last is None else last.x, goal=goal)
    for step in islice(finish, AUGMENTED_LAGRANGIAN.max_iter):
        if step.residual is not None and step.residual <= goal.tol:
            yield replace(step, objective=None, info={"finish": AUGMENTED_LAGRANGIAN.name})
        elif last is not None:
            yield last  # its iterates need not descend, so MM's last one stands until it is done


@once_per_form
def _penalties(form: NormalForm) -> DirectProx:
    criterion = regression_in(form).piece
    return DirectProx([piece for piece in form.nonsmooth if piece is not criterion], form.size)


def _has_penalty(form: NormalForm) -> bool:
    prox, at = _penalties(form), regression_in(form).position
    return bool(form.quadratics or prox.terms or np.delete(prox.covered, at).any())


def _obstacle(form: NormalForm) -> Obstacle | None:
    if not Regression.is_in(form):
        return Obstacle("it needs one Huber's criterion, with the scale as a variable")
    regression, prox = regression_in(form), _penalties(form)
    at = regression.position
    if form.smooth or form.concave or form.linear is not None or prox.others or not prox.separable:
        return _needs.convex_seeds(form) or Obstacle(
            "beside the criterion it takes only quadratics and separable penalties"
        )
    on_scale = [
        piece
        for piece in (*form.quadratics, *(piece for piece, _ in prox.terms))
        if piece.op.about.column_squares[at]
    ]
    if on_scale or prox.lower[at] > 0 or prox.upper[at] < np.inf:
        return Obstacle("another term acts on the scale")
    return _needs.proxes(form) or design_obstacle(regression.op, rows=False)


MM = Method(
    "mm",
    "Huber's criterion, alone or with a separable penalty",
    mm,
    _obstacle,
    suits=lambda form: not _has_penalty(form) or AUGMENTED_LAGRANGIAN.obstacle(form) is not None,
    max_iter=10_000,
    auto_options={"newton": True},
)
