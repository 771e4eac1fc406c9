"""Sums of a function with two slopes and one kink: ℓ1, the pinball loss and the hinge."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array, as_number
from .._text import show_number
from ._base import BuiltIn, Conic, Symmetric, checked_step, floats


class TwoSlopes(BuiltIn):
    """Σ max(low·(z − kink), high·(z − kink))."""

    separable = _polyhedral = True
    low, high, kink = -1.0, 1.0, 0.0

    def rho(self, t: Any) -> Array:
        shifted = floats(t) - self.kink
        return np.maximum(self.low * shifted, self.high * shifted)

    def psi(self, t: Any) -> Array:
        shifted = floats(t) - self.kink
        return np.where(shifted > 0, self.high, np.where(shifted < 0, self.low, 0.0))

    def prox(self, z: Any, step: Any) -> Array:
        z, step = floats(z), checked_step(step)
        return np.maximum(z - step * self.high, np.minimum(z - step * self.low, self.kink))

    def _jacobian(self, z: Array, step: Any) -> Symmetric:
        shifted = z - self.kink
        return Symmetric(((shifted >= step * self.high) | (shifted <= step * self.low)).ravel().astype(float))

    def _two_slopes(self) -> tuple[Any, Any, Any]:
        return self.low, self.high, self.kink

    def _dual_conic(self, w: Any) -> Conic:
        return self.kink * w.sum(), [w >= self.low, w <= self.high]


class L1(TwoSlopes):
    """Σ |zᵢ|, entrywise for a matrix too."""

    name, _degree = "l1", 1.0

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


class Pinball(TwoSlopes):
    _degree = 1.0

    def __init__(self, q: float) -> None:
        self.high = as_number(q, "q")
        self.low = self.high - 1
        if not 0 < self.high < 1:
            raise ValueError(f"the quantile q must lie strictly between 0 and 1, but q = {self.high:g}.")

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.sum(cp.maximum(self.high * z, self.low * z))

    def _show(self, latex: bool) -> str:
        q = show_number(self.high, latex)
        return rf"\mathrm{{pinball}}_{{{q}}}" if latex else f"pinball[{q}]"


class Hinge(TwoSlopes):
    """Σ max(0, 1 − zᵢ)."""

    name, low, high, kink = "hinge", -1.0, 0.0, 1.0

    def to_cvxpy(self, z: Any) -> Any:
        return self._entrywise_conic(z, 1.0).sum()

    def _entrywise_conic(self, z: Any, scale: float) -> Any:
        import cvxpy as cp

        return scale * cp.pos(1 / scale - z)


l1, hinge = L1(), Hinge()


def pinball(q: float) -> BuiltIn:
    """Σ max(q·zᵢ, (q − 1)·zᵢ), the loss whose minimiser is the q-th quantile."""
    return Pinball(q)
