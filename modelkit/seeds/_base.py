"""The seed: a function of an array, what it may declare, and what can be derived from its three methods."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .. import _limits
from .._arrays import Array, Shape, as_positive, as_real
from .._errors import MissingMethodError
from .._labels import Labels
from .._scalars import Symbol, Values
from .._text import Typeset, show_name

Conic = tuple[Any, list[Any]]  # a CVXPY expression, and the constraints that go with it

_NEEDED_FOR = {
    "value": "value(z), which evaluating the objective needs",
    "prox": "prox(z, step), which the dedicated solvers and the value of an envelope need",
    "to_cvxpy": "to_cvxpy(z), which the CVXPY reference needs",
    "gradient": "gradient(z), which a seed that sets `smoothness` needs",
}


class Symmetric(NamedTuple):
    """The matrix diag(diagonal) + vectors · diag(factors) · vectorsᵀ."""

    diagonal: Array
    vectors: Any = None
    factors: Any = None

    def affine(self, shift: Any, scale: Any) -> Symmetric:
        """shift·I + scale·self."""
        factors = None if self.vectors is None else scale * self.factors
        return Symmetric(shift + scale * self.diagonal, self.vectors, factors)


def floats(z: Any) -> Array:
    return as_real(z, "the seed's argument")


def checked_step(step: Any) -> Any:
    if isinstance(step, float) and step > 0:
        return step
    if np.ndim(step) == 0:
        return as_positive(step, "step")
    steps = as_real(step, "step")
    if steps.min() < 0:
        raise ValueError("step has a negative entry. Steps must be positive.")
    return steps


class Seed(Typeset):
    """A function Ψ of an array. Calling it on an expression gives a term of an objective.

    Subclass it with `value`, `prox` and `to_cvxpy`. A method that is left out disables only what needs it.

    Attributes
    ----------
    separable : Ψ(z) = Σ ψ(zᵢ). This allows weights and per-entry steps, and unlocks the fastest solvers.
    convex : set it to False for a nonconvex loss; fits are then reported as "local".
    smoothness : a Lipschitz constant of the gradient. A seed that sets it also defines `gradient(z)`.
    """

    separable = False
    convex = True
    smoothness: float | None = None

    _degree: float | None = None  # Ψ(s z) = s^degree Ψ(z) for s > 0
    _polyhedral = False
    _indicator = False

    def value(self, z: Any) -> float:
        """Ψ(z). A separable seed may define `rho` instead."""
        if self._defines("rho"):
            return float(np.sum(self.rho(floats(z))))
        raise self._missing("value")

    def prox(self, z: Any, step: Any) -> Array:
        """argmin over v of Ψ(v) + ‖v − z‖² / (2·step)."""
        raise self._missing("prox")

    def to_cvxpy(self, z: Any) -> Any:
        """Ψ(z) as a convex, scalar CVXPY expression."""
        raise self._missing("to_cvxpy")

    def gradient(self, z: Any) -> Array:
        """∇Ψ(z), for a smooth seed."""
        raise self._missing("gradient")

    def __call__(self, z: Any) -> Any:
        if not hasattr(z, "_under"):
            raise TypeError(
                f"a seed is called on an expression in variables, but {self} got a {type(z).__name__}. "
                "For the value at an array, use seed.value(array)."
            )
        return z._under(self)

    def weighted(self, weights: Any) -> Seed:
        """Σ wᵢ ψ(zᵢ), for a separable seed and weights that are zero or more."""
        from ._calculus import Weighted

        return Weighted(self, weights)

    def conjugate(self) -> Seed:
        """Ψ*(w) = sup over z of ⟨w, z⟩ − Ψ(z)."""
        from ._calculus import Conjugate

        return Conjugate(self)

    @staticmethod
    def from_formula(expr: Any, t: Any, name: str = "formula") -> Seed:
        """The seed Σ f(zᵢ), for a convex piecewise linear-quadratic SymPy expression f in the symbol `t`."""
        from ._formula import FormulaSeed

        return FormulaSeed.parse(expr, t, name)

    def rho(self, t: Any) -> Array:
        """ρ(t): a separable seed's value at each entry."""
        self._require_separable("rho")
        self._require_uniform("rho")
        return np.array([self.value(np.array([entry])) for entry in floats(t).flat]).reshape(np.shape(t))

    def psi(self, t: Any) -> Array:
        """ψ(t) = ρ′(t), the influence function. By default, the gradient or else central differences."""
        self._require_separable("psi")
        t = floats(t)
        if self._defines("gradient"):
            return self.gradient(t)
        width = 1e-6 * np.where(t == 0, 1e-6, np.abs(t))
        return (self.rho(t + width) - self.rho(t - width)) / (2 * width)

    def weight(self, t: Any) -> Array:
        """w(t) = ψ(t) / t, the weight that IRLS gives a residual. At zero it is the limit."""
        t = np.where(floats(t) == 0, 1e-9, t)
        return self.psi(t) / t

    # What the rest of the library may ask. Every default is correct for any seed.

    def _defines(self, method: str) -> bool:
        own = method in self.__dict__ or getattr(type(self), method) is not getattr(Seed, method)
        return own or (method == "value" and self._defines("rho"))

    def _missing(self, method: str) -> Exception:
        return MissingMethodError(f"the seed {self} does not define {_NEEDED_FOR[method]}. Add that method.")

    def _require_separable(self, what: str) -> None:
        if not self.separable:
            raise ValueError(
                f"{what} needs a separable seed, and {self} is not. If it is a sum over entries, "
                "set separable = True on its class."
            )

    def _require_uniform(self, what: str) -> None:
        if not self._can_restrict():
            raise ValueError(
                f"{what} needs a seed that is the same function of every entry, and {self} has data for each. "
                "Move that data into the argument, as in seed(x - centre)."
            )

    def _require_shape(self, shape: Shape) -> None:
        """Raise if this seed cannot act on arrays of this shape."""

    def _data_labels(self) -> Labels:
        """The labels that came with data for each entry, such as weights."""
        return ()

    def _on(self, shape: Shape) -> Seed:
        """This seed as it acts on arrays of this shape."""
        return self

    def _symbols(self) -> list[Symbol]:
        return []

    def _bind(self, values: Values) -> Seed:
        return self

    def _restricted(self, index: Array) -> Seed | None:
        """A separable seed on some of its entries; None if it may treat entries differently."""
        return self if self._is_uniform() else None

    def _can_restrict(self) -> bool:
        return self._restricted(np.zeros(1, dtype=int)) is not None

    def _is_uniform(self) -> bool:
        if self.separable and "_uniform" not in self.__dict__:
            try:
                # A seed with data of its own for each entry cannot take arrays of two lengths.
                valued = self._defines("value")
                probes = [np.full(length, 0.7) for length in (2, 3)]
                short, long = (self.value(z) if valued else np.sum(self.prox(z, 0.3)) for z in probes)
                self.__dict__["_uniform"] = math.isclose(2 * long, 3 * short, rel_tol=1e-12)
            except (ValueError, IndexError, TypeError):
                self.__dict__["_uniform"] = False
        return bool(self.separable and self.__dict__["_uniform"])

    def _prox(self, z: Array, step: Any) -> Array:
        """`prox` as solvers call it: `z` is protected, and a separable seed takes one step per entry."""
        if type(self).prox.__module__.startswith("modelkit."):
            return self.prox(z, step)
        if np.ndim(step) == 0:
            return self._users_prox(z, float(step))
        if "_takes_arrays" not in self.__dict__ and np.ptp(step) > 0:
            self.__dict__["_takes_arrays"] = self._handles_array_steps(z.shape, step)
        if self.__dict__.get("_takes_arrays"):
            return self._users_prox(z, step)
        result = np.empty(z.shape)
        for each in np.unique(step):
            result[step == each] = self._users_prox(z, float(each))[step == each]
        return result

    def _users_prox(self, z: Array, step: Any) -> Array:
        result = as_real(self.prox(z.copy(), step), "the result of a seed's prox")
        if result.shape != z.shape:
            raise ValueError(f"the prox of {self} must keep the shape {z.shape}, but gave {result.shape}.")
        return result

    def _handles_array_steps(self, shape: Shape, steps: Array) -> bool:
        rng = np.random.default_rng(0)
        for size in (0.1, 1.0, 3.0, 30.0):
            z = size * rng.standard_normal(shape) * np.maximum(steps, 1.0)
            try:
                together = self._users_prox(z, steps)
            except (ValueError, TypeError, IndexError):
                return False
            for each in (steps.min(), steps.max(), steps.flat[steps.size // 2]):
                alone = self._users_prox(z, float(each))
                if not np.allclose(together[steps == each], alone[steps == each], rtol=1e-12, atol=0):
                    return False
        return True

    def _has_jacobian(self, size: int) -> bool:
        closed_form = type(self)._jacobian is not Seed._jacobian
        return self.separable or closed_form or size <= _limits.JACOBIAN_SIDE

    def _jacobian(self, z: Array, step: Any) -> Symmetric:
        """The derivative of the prox on flat arrays, by differences. It only steers Newton steps."""
        centre = self._prox(z, step)
        moved = np.abs(z - centre)
        if self.separable:
            width = np.maximum(1e-5 * np.minimum(moved, np.abs(z)), 1e-11 * np.abs(z).max()) + 1e-200
            ahead = z + width
            return Symmetric(np.clip((self._prox(ahead, step) - centre) / (ahead - z), 0, 1).ravel())
        width = max(1e-6 * moved.max(), 1e-10 * np.abs(z).max(), 1e-200)
        columns = [self._prox(z + width * unit.reshape(z.shape), step) - centre for unit in np.eye(z.size)]
        matrix = np.reshape(columns, (z.size, z.size)) / width
        values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
        return Symmetric(np.zeros(z.size), vectors, np.clip(values, 0, 1))

    def _hessian(self, z: Array) -> Symmetric:
        """The derivative of a smooth separable seed's gradient, by differences."""
        width = 1e-7 * (np.abs(z) + np.abs(z).mean()) + 1e-200
        return Symmetric(((self.gradient(z + width) - self.gradient(z)) / width).ravel())

    def _has_hessian(self, size: int) -> bool:
        return self.separable

    def _quadratic_weights(self) -> Any:
        """w, if Ψ(z) = ½ Σ wᵢ zᵢ²."""
        return None

    def _two_slopes(self) -> tuple[Any, Any, Any] | None:
        """(low, high, kink), if Ψ(z) = Σ max(low·(z − kink), high·(z − kink))."""
        return None

    def _support(self) -> tuple[Any, Any] | None:
        """(kink, centre), if Ψ(z) is the support function at z − kink of a set with `centre` inside it."""
        slopes = self._two_slopes()
        if slopes is None or not np.all(slopes[0] < slopes[1]):
            return None
        return slopes[2], (slopes[0] + slopes[1]) / 2

    def _ignored(self, shape: Shape) -> Array | None:
        """The entries that Ψ does not depend on, if there are any."""
        return None

    def _dual_range(self) -> tuple[Any, Any] | None:
        """For a separable seed, the interval of its slopes, which is its conjugate's domain."""
        slopes = self._two_slopes()
        return None if slopes is None else slopes[:2]

    def _dual_gauge(self, w: Array) -> float | None:
        """The least s ≥ 0 with w/s in the conjugate's domain, or None if that is not known."""
        interval = self._dual_range()
        if interval is None or np.any(interval[0] > 0) or np.any(interval[1] < 0):
            return None
        limit = np.abs(np.where(w > 0, interval[1], interval[0]))
        with np.errstate(divide="ignore", over="ignore"):
            return float(np.divide(np.abs(w), limit, out=np.zeros(w.shape), where=w != 0).max())

    def _dual_value(self, w: Array) -> float | None:
        """Ψ*(w) for a w in its domain, where there is a closed form."""
        slopes = self._two_slopes()
        return None if slopes is None else float(np.sum(w * slopes[2]))

    def _conic(self, z: Any, scale: float) -> Conic:
        """Ψ(scale·z) for CVXPY, written so that its own helper variables are of the size of z."""
        expression = self.to_cvxpy(z if self._degree or scale == 1 else scale * z)
        if not (hasattr(expression, "is_convex") and expression.size == 1 and expression.is_convex()):
            raise ValueError(
                f"to_cvxpy of the seed {self} must return a scalar, DCP-convex CVXPY expression."
            )
        return (scale**self._degree if self._degree else 1.0) * expression, []

    def _entrywise_conic(self, z: Any, scale: float) -> Any:
        """ψ(scale·zᵢ) for each entry as one CVXPY expression, where the seed has that form."""
        return None

    def _dual_conic(self, w: Any) -> Conic:
        """Ψ*(w) for CVXPY: the support function of Ψ's epigraph at (w, −1)."""
        import cvxpy as cp

        point, bound = cp.Variable(w.size + 1), cp.Variable()
        expression, constraints = self._conic(cp.reshape(point[:-1], w.shape, order="C"), 1.0)
        support = cp.transforms.suppfunc(point, [expression <= point[-1], *constraints])
        return bound, [support(cp.hstack([cp.vec(w, order="C"), -np.ones(1)])) <= bound]

    def _show(self, latex: bool) -> str:
        return show_name(str(getattr(self, "name", type(self).__name__)), latex)

    def _show_at(self, argument: str, latex: bool) -> str:
        return self._show(latex) + (rf"\left({argument}\right)" if latex else f"({argument})")


class BuiltIn(Seed):
    """A seed of the library's own. A separable one takes an array of steps."""

    def value(self, z: Any) -> float:
        return float(self.rho(z).sum())

    def _is_uniform(self) -> bool:
        return self.separable
