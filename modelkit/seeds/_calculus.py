"""Seeds made from a seed: weighted entry by entry, and conjugated."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array, Shape, as_weights
from .._labels import Labels, common_labels, labels_of, loosened
from .._scalars import Symbol, Values
from ._base import BuiltIn, Conic, Seed, Symmetric, checked_step, floats


class Derived(BuiltIn):
    """A seed that wraps another, and can do what that one can."""

    seed: Seed

    def _defines(self, method: str) -> bool:
        return self.seed._defines(method)

    def _missing(self, method: str) -> Exception:
        return self.seed._missing(method)

    def _require_shape(self, shape: Shape) -> None:
        self.seed._require_shape(shape)

    def _data_labels(self) -> Labels:
        return loosened(self.seed._data_labels())

    def _symbols(self) -> list[Symbol]:
        return self.seed._symbols()

    def _is_uniform(self) -> bool:
        return self.seed._is_uniform()

    def _has_jacobian(self, size: int) -> bool:
        return self.seed._has_jacobian(size)

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        expression, constraints = self._conic(z, 1.0)
        return expression + cp.transforms.indicator(constraints) if constraints else expression


class Weighted(Derived):
    separable = True

    def __init__(self, seed: Seed, weights: Any) -> None:
        seed._require_separable("weighted")
        seed._require_uniform("weighted")
        self.seed, self.weights, self._labels = seed, as_weights(weights), labels_of(weights, strict=True)
        self.convex, self._degree = seed.convex, seed._degree
        self._polyhedral, self._indicator = seed._polyhedral, seed._indicator
        self.smoothness = None if seed.smoothness is None else seed.smoothness * float(self.weights.max())
        self._live = self.weights > 0
        self._divisors = np.where(self._live, self.weights, 1.0)

    def _require_shape(self, shape: Shape) -> None:
        self.seed._require_shape(shape)
        if self.weights.shape not in ((), shape):
            raise ValueError(f"weights has shape {self.weights.shape}, but the argument has shape {shape}.")

    def _data_labels(self) -> Labels:
        return common_labels(self._labels, super()._data_labels())

    def _bind(self, values: Values) -> Seed:
        return Weighted(self.seed._bind(values), self.weights) if self._symbols() else self

    def _restricted(self, index: Array) -> Seed | None:
        inner = self.seed._restricted(index)
        return inner and Weighted(inner, self.weights.flat[index] if self.weights.ndim else self.weights)

    def _is_uniform(self) -> bool:
        return not self.weights.ndim and self.seed._is_uniform()

    def rho(self, t: Any) -> Array:
        self._require_shape(np.shape(t))
        return self.weights * np.where(self._live, self.seed.rho(floats(t)), 0.0)

    def psi(self, t: Any) -> Array:
        return self.weights * self.seed.psi(floats(t))

    def weight(self, t: Any) -> Array:
        return self.weights * np.where(self._live, self.seed.weight(floats(t)), 0.0)

    def gradient(self, z: Any) -> Array:
        return self.weights * self.seed.gradient(floats(z))

    def prox(self, z: Any, step: Any) -> Array:
        z = floats(z)
        self._require_shape(z.shape)
        return np.where(self._live, self.seed._prox(z, checked_step(step) * self._divisors), z)

    def _jacobian(self, z: Array, step: Any) -> Symmetric:
        return Symmetric(
            np.where(self._live.ravel(), self.seed._jacobian(z, step * self._divisors).diagonal, 1)
        )

    def _hessian(self, z: Array) -> Symmetric:
        return self.seed._hessian(z).affine(0.0, self.weights.ravel())

    def _quadratic_weights(self) -> Any:
        inner = self.seed._quadratic_weights()
        return None if inner is None else inner * self.weights

    def _two_slopes(self) -> tuple[Any, Any, Any] | None:
        slopes = self.seed._two_slopes()
        return slopes and (slopes[0] * self.weights, slopes[1] * self.weights, slopes[2])

    def _support(self) -> tuple[Any, Any] | None:
        support = self.seed._support()
        return support and (support[0], support[1] * self.weights)

    def _ignored(self, shape: Shape) -> Array | None:
        return None if self._live.all() else np.broadcast_to(~self._live, shape)

    def _dual_range(self) -> tuple[Any, Any] | None:
        ends = self.seed._dual_range()
        if ends is None:
            return None
        return np.where(self._live, ends[0] * self._divisors, 0), np.where(
            self._live, ends[1] * self._divisors, 0
        )

    def _dual_value(self, w: Array) -> float | None:
        if self._two_slopes() is not None:
            return Seed._dual_value(self, w)
        if not self.seed._is_uniform():
            return None
        parts = [
            (weight, self.seed._dual_value(w.flat[at] / weight)) for weight, at in self._classes(w.shape)
        ]
        return None if any(part is None for _, part in parts) else sum(a * (part or 0.0) for a, part in parts)

    def _classes(self, shape: Shape) -> list[tuple[float, Array]]:
        """The flat indices that share each positive weight."""
        weights = np.broadcast_to(self.weights, shape).ravel()
        order = np.argsort(weights, kind="stable")
        levels, starts = np.unique(weights[order], return_index=True)
        return [(float(level), at) for level, at in zip(levels, np.split(order, starts[1:])) if level > 0]

    def _conic(self, z: Any, scale: float) -> Conic:
        import cvxpy as cp

        if self.seed._degree and self.seed._is_uniform():
            return self.seed._conic(cp.multiply(self.weights ** (1 / self.seed._degree), z), scale)
        entrywise = self.seed._entrywise_conic(z, scale)
        if entrywise is not None:
            return cp.sum(cp.multiply(self.weights, entrywise)), []
        flat, terms, constraints = z.flatten(order="C"), [cp.Constant(0.0)], []
        for weight, at in self._classes(z.shape):
            expression, more = (self.seed._restricted(at) or self.seed)._conic(flat[at], scale)
            terms.append(weight * expression)
            constraints += more
        return cp.sum(cp.hstack(terms)), constraints

    def _dual_conic(self, w: Any) -> Conic:
        slopes = self._two_slopes()
        if slopes is None:
            return Seed._dual_conic(self, w)
        return slopes[2] * w.sum(), [w >= slopes[0], w <= slopes[1]]

    def _show(self, latex: bool) -> str:
        return f"{{{self.seed._show(True)}}}^{{w}}" if latex else f"weighted {self.seed}"


class Conjugate(Derived):
    def __init__(self, seed: Seed) -> None:
        if not seed.convex:
            raise ValueError(f"{seed} is not convex, so its conjugate cannot be derived from its prox.")
        self.seed, self.separable = seed, seed.separable

    def _defines(self, method: str) -> bool:
        return method != "gradient" and self.seed._defines(method)

    def _bind(self, values: Values) -> Seed:
        return Conjugate(self.seed._bind(values)) if self._symbols() else self

    def conjugate(self) -> Seed:
        return self.seed

    def rho(self, t: Any) -> Array:
        return Seed.rho(self, t)

    def value(self, z: Any) -> float:
        w = floats(z)
        gauge, closed_form = self.seed._dual_gauge(w), self.seed._dual_value(w)
        if gauge is not None and closed_form is not None:
            return closed_form if gauge <= 1 + 1e-6 else np.inf
        # Proximal-point steps on Ψ(v) − ⟨w, v⟩, ever longer. Off the domain they run away.
        v, best = np.zeros(w.shape), -np.inf
        for step in 10.0 ** np.arange(-2, 10):
            v = self.seed._prox(v + step * w, step)
            previous, best = best, float(np.vdot(w, v)) - self.seed.value(v)
            if abs(best - previous) <= 1e-13 * abs(best) and step > 10:
                return best
        return best if best - previous <= 1e-6 * (1 + abs(best)) else np.inf

    def prox(self, z: Any, step: Any) -> Array:
        z, step = floats(z), checked_step(step)
        return z - step * self.seed._prox(z / step, 1 / step)

    def _jacobian(self, z: Array, step: Any) -> Symmetric:
        return self.seed._jacobian(z / step, 1 / step).affine(1.0, -1.0)

    def _conic(self, z: Any, scale: float) -> Conic:
        return self.seed._dual_conic(scale * z)

    def _dual_conic(self, w: Any) -> Conic:
        return self.seed._conic(w, 1.0)

    def _show(self, latex: bool) -> str:
        return f"{{{self.seed._show(True)}}}^*" if latex else f"{self.seed}*"
