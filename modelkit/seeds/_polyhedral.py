"""Sums of a function with two slopes and one kink: ℓ1, the pinball loss and the hinge."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array, as_number
from .._text import show_number
from ._base import Seed, checked_step, floats
from ._knots import Knots
from ._traits import SeedTraits


class _Kinked(Seed):
    """Σ max(low·(z − kink), high·(z − kink))."""

    separable = True
    low, high, kink = -1.0, 1.0, 0.0

    def __traits__(self) -> SeedTraits:
        return SeedTraits(
            knots=Knots([self.kink, self.kink], [self.low, self.high]),
            degree=None if self.kink else 1.0,
            vectorised=True,
            uniform=True,
        )

    def rho(self, t: Any) -> Array:
        shifted = floats(t) - self.kink
        return np.maximum(self.low * shifted, self.high * shifted)

    def psi(self, t: Any) -> Array:
        shifted = floats(t) - self.kink
        return np.where(shifted > 0, self.high, np.where(shifted < 0, self.low, 0.0))

    def prox(self, z: Any, step: Any) -> Array:
        z, step = floats(z), checked_step(step)
        return np.maximum(z - step * self.high, np.minimum(z - step * self.low, self.kink))


class L1(_Kinked):
    """Σ |zᵢ|, entrywise for a matrix too."""

    name = "l1"

    def __traits__(self) -> SeedTraits:
        return replace(super().__traits__(), applied=self._show_at)

    def rho(self, t: Any) -> Array:
        return np.abs(floats(t))

    def prox(self, z: Any, step: Any) -> Array:
        z, step = floats(z), checked_step(step)
        return z - np.minimum(np.maximum(z, -step), step)

    def weight(self, t: Any) -> Array:
        with np.errstate(divide="ignore"):
            return 1 / self.rho(t)

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.sum(cp.abs(z))

    def _show_at(self, argument: str, latex: bool) -> str:
        return rf"\left\|{argument}\right\|_1" if latex else f"‖{argument}‖₁"


class Pinball(_Kinked):
    def __init__(self, q: float) -> None:
        self.high = as_number(q, "q")
        self.low = self.high - 1
        if not 0 < self.high < 1:
            raise ValueError(f"the quantile q must lie strictly between 0 and 1, but q = {self.high:g}.")

    def __traits__(self) -> SeedTraits:
        return replace(super().__traits__(), notation=self._show)

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.sum(cp.maximum(self.high * z, self.low * z))

    def _show(self, latex: bool) -> str:
        q = show_number(self.high, latex)
        return rf"\mathrm{{pinball}}_{{{q}}}" if latex else f"pinball[{q}]"


class Hinge(_Kinked):
    """Σ max(0, 1 − zᵢ)."""

    name, low, high, kink = "hinge", -1.0, 0.0, 1.0

    def __traits__(self) -> SeedTraits:
        return replace(super().__traits__(), entrywise_conic=self._entrywise_conic)

    def to_cvxpy(self, z: Any) -> Any:
        return self._entrywise_conic(z, 1.0).sum()

    def _entrywise_conic(self, z: Any, scale: float) -> Any:
        import cvxpy as cp

        return scale * cp.pos(1 / scale - z)


l1, hinge = L1(), Hinge()


def pinball(q: float) -> Seed:
    """Σ max(q·zᵢ, (q − 1)·zᵢ), the loss whose minimiser is the q-th quantile."""
    return Pinball(q)
