"""Indicator functions: zero on a set and infinite off it."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array, Shape, as_array, as_vector, norm
from .._labels import Labels, common_labels, labels_of
from .._text import show_number
from ..ops import operator
from ..ops._storage import dense
from ..ops._subspaces import row_basis
from ._base import BuiltIn, Conic, Seed, Symmetric, floats

# A solver's answer meets a constraint only to its tolerance. This much, relatively, still counts as inside.
SLACK = 1e-6


class Indicator(BuiltIn):
    _indicator = _polyhedral = True

    def value(self, z: Any) -> float:
        z = floats(z)
        return 0.0 if norm(z - self._nearest(z)) <= SLACK * max(norm(z), self._extent()) else np.inf

    def prox(self, z: Any, step: Any = 1.0) -> Array:
        return self._nearest(floats(z))

    def _nearest(self, z: Array) -> Array:
        """The projection. Feasibility is measured with this on both paths, so that neither needs the prox."""
        raise NotImplementedError

    def _extent(self) -> float:
        raise NotImplementedError

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.transforms.indicator(self._conic(z, 1.0)[1])


class Box(Indicator):
    separable = True

    def __init__(self, lower: Any, upper: Any) -> None:
        self._labels = common_labels(labels_of(lower), labels_of(upper))
        self.lower = as_array(-np.inf if lower is None else lower, "lower", infinite=True)
        self.upper = as_array(np.inf if upper is None else upper, "upper", infinite=True)
        if self.lower.ndim and self.upper.ndim and self.lower.shape != self.upper.shape:
            raise ValueError(f"lower has shape {self.lower.shape} but upper has shape {self.upper.shape}.")
        self.lower, self.upper = np.broadcast_arrays(self.lower, self.upper)
        if ((self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)).any():
            raise ValueError("the box is empty: lower is above upper somewhere. Swap or widen the bounds.")

    def _require_shape(self, shape: Shape) -> None:
        if self.lower.shape not in ((), shape):
            raise ValueError(f"the box's bounds have shape {self.lower.shape}, but its argument has {shape}.")

    def _data_labels(self) -> Labels:
        return self._labels

    def _extent(self) -> float:
        return norm(np.nan_to_num(np.stack([self.lower, self.upper]), posinf=0, neginf=0))

    def rho(self, t: Any) -> Array:
        return np.where(floats(t) == self.prox(t, 1.0), 0.0, np.inf)

    def _nearest(self, z: Array) -> Array:
        return np.minimum(np.maximum(z, self.lower), self.upper)

    def _jacobian(self, z: Array, step: Any) -> Symmetric:
        return Symmetric(((z > self.lower) & (z < self.upper)).ravel().astype(float))

    def _restricted(self, index: Array) -> Seed:
        return Box(self.lower.flat[index], self.upper.flat[index]) if self.lower.ndim else self

    def _is_uniform(self) -> bool:
        return not self.lower.ndim

    def _dual_range(self) -> tuple[Any, Any]:
        return np.where(self.lower > -np.inf, -np.inf, 0.0), np.where(self.upper < np.inf, np.inf, 0.0)

    def _dual_value(self, w: Array) -> float:
        return float(np.sum(w * np.nan_to_num(np.where(w > 0, self.upper, self.lower), posinf=0, neginf=0)))

    def _conic(self, z: Any, scale: float) -> Conic:
        lower, upper = (np.broadcast_to(bound / scale, z.shape).ravel() for bound in (self.lower, self.upper))
        flat, fixed = z.flatten(order="C"), lower == upper
        below, above = ~fixed & (lower > -np.inf), ~fixed & (upper < np.inf)
        constraints = [flat[fixed] == lower[fixed]] if fixed.any() else []
        constraints += [flat[below] >= lower[below]] if below.any() else []
        return 0.0, constraints + ([flat[above] <= upper[above]] if above.any() else [])

    def _show(self, latex: bool) -> str:
        ends = (
            "…"
            if self.lower.ndim
            else ", ".join(show_number(float(b), latex) for b in (self.lower, self.upper))
        )
        return rf"\iota_{{[{ends}]}}" if latex else f"box[{ends}]"


class AffineSet(Indicator):
    name = "affine_set"

    def __init__(self, C: Any, d: Any) -> None:
        self.op = operator(C, "C")
        self.target = as_vector(d, "d", self.op.shape[0], "C")
        self.basis = dense(row_basis(self.op)._matrix())
        self.anchor = self.basis @ np.linalg.lstsq(self.op._apply(self.basis), self.target)[0]
        if norm(self.op._apply(self.anchor) - self.target) > 1e-8 * norm(self.target):
            raise ValueError(
                "the affine set is empty: C z = d has no solution. Check d against the rows of C."
            )

    def _require_shape(self, shape: Shape) -> None:
        if np.prod(shape) != self.op.shape[1]:
            raise ValueError(f"C has shape {self.op.shape}, but the affine set's argument has shape {shape}.")

    def _extent(self) -> float:
        return norm(self.anchor)

    def _nearest(self, z: Array) -> Array:
        return z + (self.anchor - self.basis @ (self.basis.T @ z.ravel())).reshape(z.shape)

    def _jacobian(self, z: Array, step: Any) -> Symmetric:
        return Symmetric(np.ones(z.size), self.basis, -np.ones(self.basis.shape[1]))

    def _conic(self, z: Any, scale: float) -> Conic:
        return 0.0, [self.basis.T @ z.flatten(order="C") == self.basis.T @ self.anchor / scale]


def box(lower: Any = None, upper: Any = None) -> BuiltIn:
    """The indicator of lower ≤ z ≤ upper. Each bound is a number, an array or None."""
    return Box(lower, upper)


def affine_set(C: Any, d: Any) -> BuiltIn:
    """The indicator of C z = d. Its prox is the exact projection."""
    return AffineSet(C, d)
