"""Huber's criterion as the methods for it see it: a design, a scale, and the MM step for that scale."""

from __future__ import annotations

import math

import numpy as np

from ..._arrays import Array
from ...form import NormalForm
from ...form._normal import once_per_form
from ...ops import Operator
from ...ops._algebra import product
from ...ops._elementary import Select
from ...seeds._traits import Criterion


class Regression:
    """The one criterion in a form, with x split into the coefficients and the scale."""

    def __init__(self, form: NormalForm) -> None:
        (self.piece,) = [piece for piece in form.nonsmooth if piece.about.criterion is not None]
        assert self.piece.about.criterion is not None
        self.seed, self.wide, (self.position,) = (
            self.piece.about.criterion,
            self.piece.op.about.parts[0],
            form.scale_entries,
        )
        self.offset = np.zeros(self.wide.shape[0]) if self.piece.offset is None else self.piece.offset[:-1]
        alone = (
            len(self.wide.about.traits.segments) == 1 and self.wide.about.parts[0].shape[1] == form.size - 1
        )
        others = Select(np.delete(np.arange(form.size), self.position), (form.size,))
        self.op: Operator = self.wide.about.parts[0] if alone else product(self.wide, others.T)

    @staticmethod
    def is_in(form: NormalForm) -> bool:
        return sum(piece.about.criterion is not None for piece in form.nonsmooth) == 1

    def join(self, coefficients: Array, scale: float) -> Array:
        return np.concatenate([coefficients[: self.position], [scale], coefficients[self.position :]])

    def duals(self, score: Array) -> dict[int, Array]:
        """The criterion's subgradient, from the clipped residual over the scale, where that scale is at its best."""
        weighted = score if self.seed.weights is None else self.seed.weights * score
        return {self.piece.term: np.append(self.piece.weight * weighted, 0.0)}

    def split(self, x: Array) -> tuple[Array, float]:
        return np.delete(x, self.position), float(x[self.position])


@once_per_form
def regression_in(form: NormalForm) -> Regression:
    return Regression(form)


def first_scale(seed: Criterion, residual: Array) -> float:
    magnitudes = np.abs(residual if seed.weights is None else residual[seed.weights > 0])
    return 1.4826 * float(np.median(magnitudes[:: 1 + len(magnitudes) // 5000])) or float(magnitudes.mean())


def scale_ratio(seed: Criterion, residual: Array, scale: float) -> float:
    """τ: the MM update multiplies the scale by it, and it is 1 at the best scale."""
    clipped = seed.clipped(residual, scale)
    return (seed.inner(clipped, clipped) / (2 * seed.cost)) ** 0.5 / scale


def best_scale(seed: Criterion, residual: Array, scale: float) -> float:
    """The scale that solves the scale equation if the inliers stay as they are, when that is lower in value."""
    inside = np.abs(residual) <= seed.c * scale
    room = 2 * seed.cost - seed.c**2 * seed.total(1.0 - inside)
    wanted = max((seed.inner(inside * residual, residual) / room) ** 0.5, scale / 3) if room > 0 else scale
    return (
        wanted
        if abs(wanted / scale - 1) < 1e-6 or seed.at(residual, wanted) <= seed.at(residual, scale)
        else scale
    )


def scale_step(
    seed: Criterion, residual: Array, scale: float, power: float | None
) -> tuple[float, float | None]:
    """The next scale σ·τ^λ and the next λ. `power` is the last λ, or None for plain MM.

    The one-step rule for λ need not descend, so it is kept only if it does as well as λ = 1.
    """
    ratio = scale_ratio(seed, residual, scale)
    if power is None or not ratio or abs(math.log(ratio)) < 1e-13:
        return scale * ratio, power
    log = math.log(ratio)
    power += math.log(scale_ratio(seed, residual, scale * math.exp(np.clip(power * log, -5, 5)))) / log
    longer = scale * math.exp(np.clip(power * log, -5, 5))
    # The criterion is convex in σ, so going further is safe for as long as τ stays on its side of 1.
    short_of_best = (scale_ratio(seed, residual, longer) - 1) * log >= 0 and abs(
        math.log(longer / scale)
    ) >= abs(log)
    if short_of_best or seed.at(residual, longer) <= seed.at(residual, scale * ratio):
        return longer, power
    return scale * ratio, 1.0
