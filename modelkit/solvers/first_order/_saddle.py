"""Envelopes with a full matrix B, as a saddle point: min over x, max over s, of

    F(x) + g(x) + Σ h(Gx + d) − Σ μ (Ψ(s) + ½‖B(Kx + e − s)‖²).

With no term h this is forward-backward splitting (Selesnick 2017). Otherwise, and near the boundary of
convexity, where that method's step vanishes, s and the duals see an extrapolated x (Abe, Yamagishi and
Yamada 2020).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._arrays import Array, norm
from ..._obstacle import Obstacle
from ...form import NormalForm, Piece
from ...form._smooth import summed_norm
from ...ops import Operator
from ...ops._algebra import product
from .. import _needs
from .._method import Method, Step
from .._residuals import energy_of, mismatch, relative
from .._through import first_order, through
from ._splitting import DualTerms, run


class InnerProblem:
    """One envelope's variable s, and what acts on it."""

    def __init__(self, piece: Piece) -> None:
        self.piece = piece
        self.B: Operator = piece.general.B * piece.weight**0.5
        self.penalty = replace(piece, seed=piece.inner_seed)

    def pull(self, x: Array, s: Array) -> tuple[Array, float]:
        """μBᵀB(Kx + e − s), and the quadratic that it is the gradient of."""
        image = self.B.apply(self.piece.argument(x) - s)
        return self.B.adjoint(image), float(image @ image) / 2


def outer_part(form: NormalForm) -> NormalForm:
    return replace(form, concave=tuple(piece for piece in form.concave if piece not in form.general))


class _Iteration:
    def __init__(self, form: NormalForm, extrapolate: bool) -> None:
        self.form, self.smooth, self.prox = form, outer_part(form).smooth_part, form.direct
        self.inner = [InnerProblem(piece) for piece in form.general]
        self.duals = DualTerms(form, form.direct.others)
        plain = all(problem.piece.op.about.isometry for problem in self.inner) and len(self.inner) == 1
        self.extrapolate = extrapolate or bool(self.duals.pieces) or not plain or form.load > 0.9
        lipschitz = self.smooth.lipschitz
        if self.extrapolate:
            coupling = summed_norm([(1.0, replace(p.piece, op=product(p.B, p.piece.op))) for p in self.inner])
            self.reserve = 1.01 * (max(lipschitz, coupling) / 2 + coupling) or 1.0
            self.etas = [1 / (1.51 * problem.B.about.spectrum.estimate or 1.0) for problem in self.inner]
        else:
            self.reserve = lipschitz / (1.98 * (1 - form.load)) or 1.0
            self.etas = [1 / self.reserve]
        self.cuts = np.cumsum([form.size, *(problem.B.shape[1] for problem in self.inner)])
        self._set_steps(self.reserve / self.duals.squared_norm)

    def _set_steps(self, sigma: float) -> None:
        self.sigma = sigma
        self.tau = 1 / (self.reserve + (sigma * self.duals.squared_norm if self.duals.pieces else 0.0))
        steps = [self.tau, *self.etas, sigma]
        self.roots = np.repeat(np.sqrt(steps), np.diff([0, *self.cuts, self.cuts[-1] + self.duals.size]))

    def __call__(self, state: Array) -> tuple[Array, Step]:
        x, *inner, v = np.split(state * self.roots, self.cuts)
        at_x, duals = self.smooth.arguments(x), self.duals
        gradient, force = self.smooth.forces(at_x)
        estimate = self.smooth.value(x, at_x) + self.prox.value(x)
        pulls = []
        for problem, s in zip(self.inner, inner):
            pull, energy = problem.pull(x, s)
            pulls.append(pull)
            gradient = gradient - problem.piece.op.adjoint(pull)
            estimate -= energy + (0.0 if problem.penalty.about.indicator else problem.penalty.value(s))
        new = self.prox(x - self.tau * (gradient + duals.adjoint(v)), self.tau)
        ahead = 2 * new - x
        pairs = duals.ascend(v, ahead, self.sigma)
        arguments = [piece.argument(new) for piece in duals.pieces]
        force += duals.force(pairs)
        energy = energy_of(self.form, x, estimate + duals.value(arguments))
        extent = max(norm(new), 1e-3 * self.tau * force)
        errors = mismatch(duals.pieces, arguments, pairs, energy, extent)
        errors.append(relative(norm(new - x), self.tau * force, norm(x)))
        moved = []
        for problem, s, pull, eta in zip(self.inner, inner, pulls, self.etas):
            pull = problem.pull(ahead, s)[0] if self.extrapolate else pull
            moved.append(problem.penalty.prox(s + eta * pull, eta))
            size = max(norm(pull), force / (problem.piece.op.about.typical_gain or 1.0))
            errors.append(relative(norm(moved[-1] - s), eta * size, norm(s)))
        image = np.concatenate([new, *moved, *(dual for _, dual in pairs)]) / self.roots
        points = {p.piece.inner_key: p.piece.weight * s for p, s in zip(self.inner, moved)}
        return image, Step(new, float(np.max(errors)), np.nan, duals.report(pairs) | points)

    def rebalance(self, anchor: Array, state: Array) -> Array:
        moves, plain = np.split(state - anchor, self.cuts), state * self.roots
        primal, dual = norm(moves[0]) * self.tau**0.5, norm(moves[-1]) * self.sigma**0.5
        if self.duals.pieces and primal > 1e-12 * norm(plain[: self.cuts[0]]) and dual:
            wanted = dual / primal / self.duals.squared_norm**0.5
            self._set_steps(self.sigma * np.clip(wanted / self.sigma, 1e-2, 1e2) ** 0.5)
        return plain / self.roots


def saddle(
    form: NormalForm,
    x0: Array | None,
    *,
    accelerate: bool = False,
    restart: bool = True,
    precondition: bool = True,
) -> Iterator[Step]:
    def algorithm(form: NormalForm, x0: Array | None) -> Iterator[Step]:
        iteration, x = _Iteration(form, accelerate), _needs.start(form, x0)
        inner = [problem.piece.op.apply(x) for problem in iteration.inner]
        state = np.concatenate([x, *inner, np.zeros(iteration.duals.size)]) / iteration.roots
        return run(iteration, state, accelerate, restart and iteration.extrapolate)

    return through(first_order(precondition, split=True), algorithm, form, x0)


def _obstacle(form: NormalForm) -> Obstacle | None:
    if not form.general:
        return Obstacle("no subtracted envelope has a full matrix B")
    return _needs.convex_seeds(form) or _needs.proxes(form)


SADDLE = Method(
    "saddle",
    "an envelope with a full matrix B",
    saddle,
    _obstacle,
    tol=5e-8,
    patience=2000,
    auto_options={"accelerate": True},
)
