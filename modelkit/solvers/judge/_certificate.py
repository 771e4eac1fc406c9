"""A point with a dual for each term, made into a pair that is exactly optimal for a nearby problem.

One prox moves a term's argument z and the estimate of its dual to (z̃, u), with u a subgradient at z̃. The term lies
above its tangent there, by a `gap` at z. With r = c + Σ Gᵀu the dual residual, a convex model has for every x′

    J(x′) ≥ J(x) − Σ gaps + r · (x′ − x).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import _limits
from ..._arrays import EPS, Array, Entrywise, dot, norm
from ...form import NormalForm, Piece
from ...form._congruence import is_congruent
from ...form._direct import DirectProx
from ...form._layout import Layout
from ...form._normal import once_per_form
from ...form._piece import total_value
from ...form._standards import ROUNDING, TOLERANCE, Scales
from ...ops import Operator
from ...ops._algebra import product, unscaled
from ...ops._elementary import Identity
from ...ops._noise import without_noise
from ...seeds import half_squares
from ...seeds._inner import solved_with_terms

Duals = Mapping[int, Array]

# A prox that moves its point by this share of the point's size still gives the slope to half of its digits.
_LEAST_MOVE = EPS**0.5


@dataclass(frozen=True)
class Pair:
    """A term's dual, and the term's gap above that tangent. `piece` is None for the separable terms on x itself."""

    piece: Piece | None
    op: Operator
    dual: Array
    gap: float = 0.0


@dataclass(frozen=True)
class Pairs:
    """In the entries that are `held` at a kink or a bound the residual is zero, and `nearest` has that place."""

    pairs: list[Pair]
    residual: Array
    held: Array
    nearest: Array

    @property
    def gap(self) -> float:
        return sum(pair.gap for pair in self.pairs)


def subgradient_near(
    prox: Callable[[Array, Entrywise], Array],
    z: Array,
    guess: Array,
    step: Entrywise,
    least: Entrywise,
    share: float,
) -> tuple[Array, Array]:
    """A point z̃, and a subgradient there less `guess`, by two proximal-point steps on the function less guess·z.

    A long step finds where `guess` itself is a subgradient. Where there is no such place it would only run away,
    so there it is cut, though not below `least`, until the gap that it opens is about `share`.
    """

    def stepped(step: Entrywise) -> tuple[Array, Array]:
        if np.ndim(step):  # powers of 16, since a user's prox may take only one step at a time
            step = 16.0 ** np.round(np.log2(step) / 4)
        first = prox(z + step * guess, step)
        second = prox(first + step * guess, step)
        return second, (first - second) / step

    nearest, change = stepped(step := np.maximum(step, least := least + 1e-100))
    squares = change**2 if np.ndim(step) else dot(change, change)
    if np.sum(step * squares) <= share:
        return nearest, change
    return stepped(
        np.maximum(np.minimum(step, share / (np.count_nonzero(squares) * squares + 1e-300)), least)
    )


def _by_differences(piece: Piece, z: Array, guess: Array | None) -> Array:
    """The slope nearest to `guess` between a separable piece's one-sided slopes, for a seed with no usable prox."""
    width = 1e-9 * (np.abs(z) + np.median(np.abs(z))) + 1e-300
    left, right = (
        piece.weight * piece.seed.psi((z + side * width).reshape(piece.shape)).ravel() for side in (-1, 1)
    )
    return np.clip(
        (left + right) / 2 if guess is None else guess, np.minimum(left, right), np.maximum(left, right)
    )


@once_per_form
def _through_b(form: NormalForm) -> dict[Piece, Operator]:
    return {
        piece: without_noise(product(piece.general.B, piece.op)) for piece in form.pieces if piece.is_general
    }


@once_per_form
def _on_x_itself(form: NormalForm) -> tuple[DirectProx, list[Piece], list[Piece]]:
    """The joint prox of the separable terms on x, the other terms on x, and the terms behind operators."""
    direct = form.direct
    if not all(piece.about.defines("prox") for piece in direct.pieces):
        return DirectProx([], form.size), [], list(form.nonsmooth)
    if (direct.separable and not any(map(is_congruent, direct.pieces))) or form.declared_nonconvex:
        return direct, [], direct.others
    own = [piece for piece in form.nonsmooth if piece not in direct.others]
    joint = [piece for piece in own if piece.seed.separable and direct.rotated is None]
    return DirectProx(joint, form.size), [piece for piece in own if piece not in joint], direct.others


class Certificate:
    """The model's terms at x. `inner` has the certificates of the envelopes with a full B."""

    def __init__(self, form: NormalForm, x: Array, duals: Duals) -> None:
        self.x, self.duals, self.inner, self._inner_values = x, duals, list[Certificate](), 0.0
        self.form = form = self._with_inner_points(form) if any(p.is_general for p in form.pieces) else form
        self.scales = scales = Scales(form, x, duals)
        self.signs = {piece: -1.0 if piece in form.concave else 1.0 for piece in form.pieces}
        scales.values = {p: p.value(scales.raw(p)) for p in form.pieces if not p.about.indicator}
        linear = 0.0 if form.linear is None else float(form.linear @ x)
        values = (self.signs[piece] * value for piece, value in scales.values.items())
        self.variable_part = sum(values, linear + self._inner_values)
        self.objective = scales.objective = self.variable_part + form.constant
        self.valued = all(piece.valued for piece in form.pieces)
        for inner in self.inner:
            inner.scales.size = scales.size

    def _with_inner_points(self, form: NormalForm) -> NormalForm:
        """At its inner point s, an envelope with a full B is Ψ(s) plus a square. Whether s is the right point
        is a question of its own, about the inner problem.
        """
        squares = {}
        for piece, op in _through_b(form).items():
            B, z = piece.general.B, piece.argument(self.x)
            s, duals = self._inner_point(piece, z)
            terms, misfit = piece.inner_terms, Piece(piece.weight, half_squares, B, -B.apply(z), B.shape[:1])
            self.inner.append(
                Certificate(NormalForm(Layout([("s", s.shape)]), (misfit,), nonsmooth=terms), s, duals)
            )
            value = total_value(terms, s)
            self._inner_values += -value if piece in form.concave else value
            squares[piece] = replace(
                misfit, op=op, offset=B.apply((0.0 if piece.offset is None else piece.offset) - s)
            )
        return form.mapped(lambda piece: squares.get(piece, piece), form.layout, form.linear)

    def _inner_point(self, piece: Piece, z: Array) -> tuple[Array, Duals]:
        """With the duals of the inner problem's terms, where it has some behind operators."""
        if piece.inner_key in self.duals:
            return self.duals[piece.inner_key] / piece.weight, self.duals if piece.has_inner_sum else {}
        if not piece.has_inner_sum:
            return piece.general.inner(z.reshape(piece.shape)).minimiser.ravel(), {}
        found, duals = solved_with_terms(
            piece.inner_seed, piece.general.B, z.reshape(piece.shape), _limits.INNER_SECONDS
        )
        return found.minimiser.ravel(), {
            term.term: piece.weight * dual for term, dual in zip(piece.inner_terms, duals)
        }

    @cached_property
    def _gradients(self) -> dict[Piece, tuple[Pair, Array]]:
        """Each smooth piece's gradient as its dual, and the product of that with Gᵀ."""
        found = {}
        for piece in self.form.quadratics + self.form.smooth + self.form.concave:
            dual = self.signs[piece] * piece.gradient(self.scales.argument(piece))
            (scalar, bare), image = unscaled(piece.op), None
            if (last := bare.about.last_adjoint) is not None:
                if norm(last[0] - dual) <= ROUNDING * (norm(dual) + piece.smoothness * piece.offset_bulk):
                    dual, image = last[0], scalar.number * last[1]
            found[piece] = Pair(piece, piece.op, dual), piece.op.adjoint(dual) if image is None else image
        return found

    def tangent(self) -> tuple[float, Array]:
        """The objective and its gradient, for a form with no nonsmooth piece."""
        linear = np.zeros(self.form.size) if self.form.linear is None else self.form.linear
        return self.objective, sum((image for _, image in self._gradients.values()), linear)

    def paired(self, thorough: bool = False) -> Pairs:
        """Any choice of pairs is a certificate, so the choice can only cause a refusal. A `thorough` one takes
        shorter steps, allows for rounding, and uses the estimates of smooth terms' duals too.
        """
        form, (joint, coupled, behind) = self.form, _on_x_itself(self.form)
        pairs, slope = [], np.zeros(form.size) if form.linear is None else form.linear
        for piece, (pair, image) in self._gradients.items():
            usable = piece in form.smooth and piece.seed.convex and piece.about.defines("prox")
            if thorough and usable and piece.term in self.duals:
                image = piece.op.adjoint((pair := self._pair(piece, self.duals[piece.term], True)).dual)
            pairs, slope = [*pairs, pair], slope + image
        for piece in (*behind, *coupled):
            guess = self.duals.get(piece.term)
            if piece in coupled:  # its rows are orthogonal, so it can take up any slope
                guess = -piece.op.apply(slope) / piece.op.apply(piece.op.adjoint(np.ones(piece.op.shape[0])))
            pairs.append(self._pair(piece, guess, thorough))
            slope = slope + piece.op.adjoint(pairs[-1].dual)
        if not joint.pieces:
            return Pairs(pairs, slope, np.zeros(form.size, dtype=bool), self.x)
        nearest, residual = self._joint(joint, slope, thorough)
        rise = joint.value(self.x) - joint.value(nearest) if self.valued else 0.0
        gap = abs(rise - dot(residual - slope, self.x - nearest))
        held = (residual == 0) & (slope != 0)
        own = Pair(None, Identity((form.size,)), residual - slope, gap)
        return Pairs([*pairs, own], residual, held, np.where(held, nearest, self.x))

    def _steps(
        self, z: Array, guess: Array, share: Entrywise, separable: bool, rounding: Entrywise
    ) -> tuple[Entrywise, Entrywise]:
        """The step at which a prox looks as far as a gap of this `share` of the objective, and the least usable one."""
        move = _LEAST_MOVE * np.abs(z) + 10 * rounding
        slopes = np.abs(guess) if separable else norm(guess)
        slopes = np.where(
            slopes > 0, slopes, _LEAST_MOVE * (np.max(slopes) or self.scales.size / (norm(z) or 1.0) or 1.0)
        )
        slopes = slopes.clip(1e-100)[()]
        return share * self.scales.size / slopes**2, (move if separable else norm(move)) / slopes

    def _joint(self, joint: DirectProx, slope: Array, thorough: bool) -> tuple[Array, Array]:
        x, size = self.x, self.scales.size
        if not all(piece.seed.convex for piece in joint.pieces):
            step = 1e-3 / (self.form.smooth_part.curvature or norm(slope) ** 2 / (size or 1.0) or 1.0)
            return subgradient_near(joint, x, -slope, step, step, np.inf)
        share = np.full(len(x), TOLERANCE / 10 / (len(x) if thorough else 1))
        for _, index in joint.terms:
            share[index] = TOLERANCE**0.5 if thorough else 1.0
        steps = self._steps(x, slope, share if joint.separable else 1.0, joint.separable, 0.0)
        return subgradient_near(joint, x, -slope, *steps, TOLERANCE / 100 * size)

    def _pair(self, piece: Piece, guess: Array | None, thorough: bool) -> Pair:
        scales = self.scales
        z, separable = scales.argument(piece), piece.seed.separable
        if not (piece.seed.convex and piece.about.defines("prox")):
            return Pair(piece, piece.op, _by_differences(piece, z, guess))
        divisors = scales.divisors(piece)
        z, rounding = z / divisors, scales.rounding(piece) / divisors if thorough else 0.0
        if guess is not None:
            guess = guess * divisors
        elif piece.about.indicator:
            guess = 0 * z
        else:  # right wherever the piece is differentiable
            guess = piece.pair(z, _LEAST_MOVE * (dot(z, z) or 1.0) / (scales.size or 1.0))[1]
        share = TOLERANCE / 10 / (len(z) if thorough else 1) if piece.about.bounds is not None else 1.0
        steps = self._steps(z, guess, share, separable, rounding)
        nearest, change = subgradient_near(piece.prox, z, guess, *steps, TOLERANCE / 100 * scales.size)
        dual, moved = guess + change, z - nearest
        dual[np.abs(dual) <= 4 * _LEAST_MOVE * np.abs(guess)] = 0.0
        if piece.about.indicator:
            gap = (
                dot(np.abs(dual), (np.abs(moved) - rounding).clip(0))
                if separable
                else abs(dot(dual, moved)) - np.sum(np.abs(dual) * rounding)
            )
        else:
            gap = abs((piece.value(z) - piece.value(nearest) if piece.valued else 0.0) - dot(dual, moved))
        return Pair(piece, piece.op, dual / divisors, max(float(gap), 0.0))
