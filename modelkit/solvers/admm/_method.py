"""ADMM as a method: its first penalties, its residual, and how the penalties follow that residual's two parts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ... import _limits
from ..._arrays import Array, dot, norm
from ..._obstacle import Obstacle, TooLarge
from ...form import NormalForm
from ...form._scales import diagonal_curvature, level, stiffnesses
from ...form._standards import plain_size, violation
from .. import _needs
from .._method import Method, Step
from .._through import added_envelopes, through
from ._iteration import Sweeps
from ._splits import splitting

SWEEPS = 10  # in one iteration, since measuring costs as much as a sweep
# A larger penalty shrinks the slack and a smaller one the imbalance. One changes when they are this far apart.
_APART, _FACTOR, _RANGE = 5.0, 1.5, 1e6
# As the judge does, an entry's imbalance is set against this share of what cancels in it.
_AT_REST = 0.1
import os

K0 = float(os.environ.get("K0", 1))
BAL = float(os.environ.get("BAL", 1))


def _first_penalties(form: NormalForm) -> list[float]:
    parts = splitting(form)
    pieces = [split.piece for split in parts.splits]
    even = replace(form, quadratics=tuple(parts.squares), smooth=(), nonsmooth=tuple(pieces))
    if parts.squares:
        # Each term starts as stiff as the squares are, for the x that it sees.
        pull = sum(piece.weight * piece.op.about.typical_gain**2 for piece in parts.squares)
        found = [K0 * 4 * pull / (split.op.about.typical_gain**2 or 1.0) for split in parts.splits]
    else:
        found = stiffnesses(even, pieces, level(form))
        found = [
            K0 * rho * (s.piece.op.about.typical_gain**2 if s.widened else 1.0)
            for rho, s in zip(found, parts.splits)
        ]
    if parts.inner is not None:
        found.append(
            K0 * 4 * parts.inner.E.about.typical_gain**2 / (parts.inner.S.about.typical_gain**2 or 1.0) or 1.0
        )
    return [rho or 1.0 for rho in found]


class _Gauge:
    """Measures a state as the judge will: each term's height above its tangent, and the sum of all slopes."""

    def __init__(self, form: NormalForm, state: Sweeps) -> None:
        self.form, self.state, self.parts = form, state, state.parts
        self.smooth = replace(
            form, quadratics=tuple(self.parts.squares), smooth=(), concave=tuple(self.parts.bends)
        ).smooth_part
        floor = diagonal_curvature(form, exact=False) * (1 - form.load)
        self.spare = floor if floor.min() > 0 and not form.general else None
        self.least = 1e-10 * level(form)

    def point(self) -> Array:
        """x with the exact zeros and bounds that the proxes found."""
        x, direct = self.state.x, self.form.direct
        for split, z in zip(self.parts.splits, self.state.z):
            if split.piece.seed.smoothness is None and (picks := split.piece.op.about.picks()) is not None:
                x = x.copy()
                x[picks[0]] = z[picks[0]] if split.widened else z / picks[1]
        return np.clip(x, direct.lower, direct.upper) if direct.bounds else x

    def read(self) -> tuple[Step, list[float], float]:
        """The step, and the two parts of its residual: each split's slack, and the imbalance."""
        form, state, inner, x = self.form, self.state, self.parts.inner, self.point()
        arguments = self.smooth.arguments(x)
        objective, slope, force = (
            self.smooth.value(x, arguments),
            np.zeros(form.size) if form.linear is None else form.linear,
            0.0,
        )
        for piece, z in zip(self.smooth.pieces, arguments):
            dual = piece.gradient(z)
            slope, force = slope + piece.op.adjoint(dual), force + norm(dual) * piece.op.about.typical_gain
        slacks, duals = [], {}
        for k, split in enumerate(state.splits):
            piece, is_inner = split.piece, k == len(self.parts.splits)
            nearest, dual = split.own(state.z[k], state.penalties[k] * state.u[k])
            z = (
                state.images[k]
                if is_inner
                else split.own(state.images[k], dual)[0]
                if x is state.x and not split.widened
                else piece.argument(x)
            )
            value = 0.0 if piece.about.indicator else piece.value(z)
            if piece.about.indicator or not np.isfinite(value):
                slacks.append(dot(np.abs(dual), np.abs(z - nearest)))
            else:
                slacks.append(abs(value - piece.value(nearest) - dot(dual, z - nearest)))
            if inner is not None and is_inner:
                miss = (
                    inner.E.apply(inner.inverse.apply(inner.piece.argument(x) - z))
                    if inner.inverse
                    else inner.E.apply(inner.piece.argument(x) - z)
                )
                objective, slope = objective - value - dot(miss, miss) / 2, slope - inner.C.adjoint(miss)
                duals[inner.piece.inner_key] = inner.piece.weight * z
                continue
            objective, slope, force = (
                objective + value,
                slope + piece.op.adjoint(dual),
                force + norm(dual) * piece.op.about.typical_gain,
            )
            duals[piece.term] = piece.own_dual(dual)
        size = max(plain_size(form, objective, x) if np.isfinite(objective) else 0.0, self.least)
        slacks = [slack / size for slack in slacks]
        if self.spare is not None:
            imbalance = dot(slope, slope / self.spare) / 2 / size
            residual = sum(slacks) + imbalance
        else:
            imbalance = float(np.abs(slope).max()) / (_AT_REST * force + 1e-300)
            residual = max(2 * sum(slacks), imbalance)
        if any(piece.about.indicator for piece in form.direct.others):
            infeasible = violation(form, x)
            slacks = [
                max(slack, infeasible * s.piece.about.indicator) for slack, s in zip(slacks, state.splits)
            ]
            residual = max(residual, infeasible)
        return Step(x, residual, objective if np.isfinite(objective) else np.nan, duals), slacks, imbalance


def _steps(form: NormalForm, x0: Array | None) -> Iterator[Step]:
    parts, first = splitting(form), _first_penalties(form)
    assert parts.plan is not None
    state = Sweeps(form, parts, _needs.start(form, x0), first)
    gauge, wanted, since = _Gauge(form, state), np.array(first), 0
    # A change of penalty must wait until the sweeps since the last one have cost as much as it does.
    wait = parts.plan.factor_seconds / (parts.plan.solve_seconds * SWEEPS)
    while True:
        for _ in range(SWEEPS):
            state.sweep()
        step, slacks, imbalance = gauge.read()
        yield step
        ratios = BAL * np.array(slacks) * len(slacks) / (imbalance or 1e-300)
        change = np.where(ratios > _APART, _FACTOR, np.where(ratios < 1 / _APART, 1 / _FACTOR, 1.0))
        if os.environ.get("COM"):
            change = change * 0 + change[np.argmax(ratios)]
        wanted, since = (
            np.clip(wanted * change, np.array(first) / _RANGE, np.array(first) * _RANGE),
            since + 1,
        )
        wanted = np.clip(wanted, np.array(state.penalties) / 10, np.array(state.penalties) * 10)
        if os.environ.get("V"):
            print(
                "%.1e" % step.residual, ["%.1e" % s for s in slacks], "%.1e" % imbalance, np.round(wanted, 3)
            )
        if since >= wait and (wanted != state.penalties).any():
            state.set_penalties(wanted.tolist())
            since = 0


def admm(form: NormalForm, x0: Array | None) -> Iterator[Step]:
    return through([added_envelopes], _steps, form, x0)


def _obstacle(form: NormalForm) -> Obstacle | None:
    reason = _needs.convex_seeds(form) or _needs.proxes(form)
    if reason:
        return reason
    if not (form.nonsmooth or form.smooth):
        return Obstacle("there is no term to split off")
    lacking = next((p for p in form.smooth if not (p.is_general or p.about.defines("prox"))), None)
    if lacking is not None:
        return Obstacle(f"the smooth {lacking.seed} has no prox")
    if len(form.general) > 1:
        return Obstacle("more than one envelope has a full matrix B")
    if any(piece.op.about.distributed for piece in form.pieces):
        return Obstacle("it would keep vectors beside a Dask array's rows for every sweep")
    if form.general and (any(piece.is_general for piece in form.smooth) or splitting(form).plan is None):
        return TooLarge(
            f"no transform or sparse factor solves its system, and a dense one is limited to {_limits.DENSE_SIDE:,}"
        )
    return None


ADMM = Method(
    "admm",
    "any terms with a prox, and a linear solve that suits their operators",
    admm,
    _obstacle,
    tol=9e-7,
    max_iter=10_000,
)
