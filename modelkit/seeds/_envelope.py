"""The Moreau envelope of a seed, and the seed less its envelope."""

from __future__ import annotations

from functools import cached_property
from typing import Any, cast

import numpy as np

from .. import _limits
from .._arrays import EPS, Array, Shape, as_array, norm
from .._errors import MissingMethodError, warn_unconverged
from .._labels import Labels, common_labels, labels_of, loosened
from .._scalars import ONE, Scalar, ScaledArray, Values, as_positive_scalar, is_scalar
from ..ops import Operator
from ..ops._blocks import acting_on
from ..ops._elementary import Diagonal
from ..ops._matrix import named_by_default
from ._about import about
from ._base import Seed, checked_step, floats
from ._calculus import Weighted
from ._inner import InnerProblem
from ._traits import Conic, InnerSolution, SeedTraits, Symmetric


def _labelled(plain: str, short: str, width: str, seed: Seed, latex: bool) -> str:
    inner = about(seed).typeset(latex)
    return rf"\mathrm{{{short}}}_{{{width}}}\,{inner}" if latex else f"{plain}[{width}] {inner}"


class Envelope(Seed):
    """min over v of Ψ(v) + Σ (zᵢ − vᵢ)² / (2γᵢ), with γ = gamma · widths."""

    def __init__(self, seed: Seed, gamma: Scalar, widths: Array | None = None, labels: Labels = ()) -> None:
        self._labels = labels
        self.seed, self.gamma, self.widths, self.separable = seed, gamma, widths, seed.separable

    def __traits__(self) -> SeedTraits:
        inner = about(self.seed)
        symbols = self.gamma.symbols() + inner.symbols()
        return SeedTraits(
            envelope=self,
            wraps=self.seed,
            vectorised=True,
            defines=self._defines,
            knots=None if symbols or inner.knots is None else inner.knots.smoothed(self.step),
            blocks=inner.traits.blocks or inner.traits.lengths,
            uniform=self.widths is None and inner.uniform,
            ignored=inner.ignored,
            slopes=inner.dual_range,
            conjugate_value=self._dual_value,
            conjugate_gauge=inner.dual_gauge,
            prox_jacobian=self._jacobian,
            conic=self._conic,
            conjugate_conic=self._dual_conic,
            check_shape=self._require_shape,
            parameters=symbols,
            bind=self._bind,
            labels=common_labels(self._labels, loosened(inner.traits.labels)),
            notation=self._show,
        )

    @cached_property
    def step(self) -> Any:
        gamma = self.gamma.evaluate({})
        return gamma if self.widths is None else gamma * self.widths

    @cached_property
    def smoothness(self) -> float:  # type: ignore[override]
        return 1 / float(np.min(self.step))

    def _defines(self, method: str) -> bool:
        return about(self.seed).defines("prox" if method == "gradient" else method)

    def _require_shape(self, shape: Shape) -> None:
        if self.widths is not None and self.widths.shape != shape:
            raise ValueError(f"gamma has shape {self.widths.shape}, but the argument has shape {shape}.")

    def _bind(self, values: Values) -> Envelope:
        gamma = as_positive_scalar(self.gamma.evaluate(values), f"gamma = {self.gamma}")
        return Envelope(about(self.seed).bind(values), gamma, self.widths)

    def weighted(self, weights: Any) -> Envelope:
        inner = Weighted(self.seed, weights)
        widths = (1.0 if self.widths is None else self.widths) / np.where(
            inner.weights > 0, inner.weights, 1.0
        )
        return (
            Envelope(inner, self.gamma, widths, self._labels)
            if widths.ndim
            else Envelope(inner, self.gamma * float(widths))
        )

    def value(self, z: Any) -> float:
        z = floats(z)
        nearest = about(self.seed).prox(z, self.step)
        moved = z - nearest
        return (0.0 if about(self.seed).indicator else self.seed.value(nearest)) + float(
            np.vdot(moved, moved / self.step)
        ) / 2

    def rho(self, t: Any) -> Array:
        nearest = about(self.seed).prox(floats(t), self.step)
        return self.seed.rho(nearest) + (floats(t) - nearest) ** 2 / (2 * self.step)

    def gradient(self, z: Any) -> Array:
        z = floats(z)
        return (z - about(self.seed).prox(z, self.step)) / self.step

    def prox(self, z: Any, step: Any) -> Array:
        z, both = floats(z), checked_step(step) + self.step
        return (self.step * z + step * about(self.seed).prox(z, both)) / both

    def _jacobian(self, z: Array, step: Any) -> Symmetric:
        share = step / (step + self.step)
        share = np.ravel(share) if np.ndim(share) else share
        return about(self.seed).jacobian(z, step + self.step).affine(1 - share, share)

    def _dual_value(self, w: Array) -> float | None:
        inner = about(self.seed).dual_value(w)
        return None if inner is None else inner + float(np.vdot(w, self.step * w)) / 2

    def _conic(self, z: Any, scale: float) -> Conic:
        import cvxpy as cp

        moved = cp.Variable(z.shape)
        expression, constraints = about(self.seed).conic(z - moved, scale)
        return Conic(
            expression + scale**2 * cp.sum(cp.multiply(0.5 / self.step, cp.square(moved))), constraints
        )

    def _dual_conic(self, w: Any) -> Conic:
        import cvxpy as cp

        expression, constraints = about(self.seed).dual_conic(w)
        return Conic(expression + cp.sum(cp.multiply(self.step / 2, cp.square(w))), constraints)

    def show_width(self, latex: bool) -> str:
        return self.gamma.typeset(latex) if self.widths is None else self.gamma.show_times("d", latex)

    def _show(self, latex: bool) -> str:
        return _labelled("env", "env", self.show_width(latex), self.seed, latex)


class GeneralEnvelope(Seed):
    """min over v of Ψ(v) + ½‖B(z − v)‖². Even its value takes an inner solve."""

    def __init__(self, seed: Seed, B: Operator) -> None:
        self.seed, self.B = seed, B

    def __traits__(self) -> SeedTraits:
        inner = about(self.seed)
        return SeedTraits(
            matrix_envelope=self,
            wraps=self.seed,
            defines=self._defines,
            ignored=inner.ignored,
            conic=self._conic,
            check_shape=self._require_shape,
            on_shape=self._on,
            parameters=self.B.about.symbols() + inner.symbols(),
            bind=self._bind,
            labels=loosened(inner.traits.labels),
            notation=self._show,
        )

    @cached_property
    def smoothness(self) -> float:  # type: ignore[override]
        return self.B.about.spectrum.estimate

    def _defines(self, method: str) -> bool:
        return method != "prox" and about(self.seed).defines("prox" if method == "gradient" else method)

    def _require_shape(self, shape: Shape) -> None:
        if self.B.shape[1] != np.prod(shape):
            raise ValueError(f"B has shape {self.B.shape}, but the argument has shape {shape}.")

    def _on(self, shape: Shape) -> GeneralEnvelope:
        if self.B.shape[1] == np.prod(shape):
            return self
        return GeneralEnvelope(self.seed, acting_on(self.B, shape, "the envelope's argument")[0])

    def _bind(self, values: Values) -> GeneralEnvelope:
        return GeneralEnvelope(about(self.seed).bind(values), self.B.about.bind(values))

    def inner(self, z: Array, seconds: float | None = None) -> InnerSolution:
        return InnerProblem(self.seed, self._on(z.shape).B, z, seconds or _limits.INNER_SECONDS).solve()

    def _solved(self, z: Array) -> InnerSolution:
        solution = self.inner(z)
        if not solution.converged:
            warn_unconverged(
                f"the inner problem of the envelope of {self.seed} did not converge within its limit of "
                f"{_limits.INNER_SECONDS} seconds, so the envelope's value is only an upper bound."
            )
        return solution

    def value(self, z: Any) -> float:
        return self._solved(floats(z)).value

    def gradient(self, z: Any) -> Array:
        z, B = floats(z), self._on(np.shape(z)).B
        return B.adjoint(B.apply((z - self._solved(z).minimiser).ravel())).reshape(z.shape)

    def _conic(self, z: Any, scale: float) -> Conic:
        import cvxpy as cp

        moved = cp.Variable(z.shape)
        expression, constraints = about(self.seed).conic(z - moved, scale)
        return Conic(
            expression + scale**2 * cp.sum_squares(self.B.about.matrix() @ moved.flatten(order="C")) / 2,
            constraints,
        )

    def show_width(self, latex: bool) -> str:
        return f"B = {self.B.typeset(latex)}"

    def _show(self, latex: bool) -> str:
        return _labelled("env", "env", self.show_width(latex), self.seed, latex)


AnyEnvelope = Envelope | GeneralEnvelope


class Enhanced(Seed):
    """Ψ(z) − envelope(over @ z). It is not convex itself; a model unfolds it into its two parts."""

    convex = False

    def __init__(self, envelope: Envelope | GeneralEnvelope, over: Operator | None = None) -> None:
        self.seed, self.envelope, self.over = envelope.seed, envelope, over
        self.separable = over is None and envelope.separable

    def __traits__(self) -> SeedTraits:
        envelope = about(self.envelope)
        return SeedTraits(
            enhancement=self,
            wraps=self.seed,
            vectorised=True,
            uniform=about(self.seed).uniform and self.separable and envelope.uniform,
            prox_jacobian=self._jacobian,
            check_shape=self._require_shape,
            on_shape=self._on,
            parameters=envelope.symbols() + (self.over.about.symbols() if self.over else []),
            bind=self._bind,
            labels=envelope.traits.labels if self.over is None else loosened(about(self.seed).traits.labels),
            notation=self._show,
        )

    def inner_map(self, shape: Shape) -> tuple[Operator, Shape]:
        """`over` as it acts on flat arrays, and the shape of what the envelope sees."""
        assert self.over is not None
        if self.over.shape == (np.prod(shape),) * 2:
            return self.over, shape
        return acting_on(self.over, shape, "the enhanced seed's argument")

    def _require_shape(self, shape: Shape) -> None:
        about(self.envelope).require_shape(shape if self.over is None else self.inner_map(shape)[1])

    def _on(self, shape: Shape) -> Seed:
        if isinstance(self.envelope, Envelope):
            return self
        return Enhanced(
            cast(
                AnyEnvelope, about(self.envelope).on(shape if self.over is None else self.inner_map(shape)[1])
            ),
            self.over,
        )

    def _bind(self, values: Values) -> Seed:
        return Enhanced(
            cast(AnyEnvelope, about(self.envelope).bind(values)), self.over and self.over.about.bind(values)
        )

    def weighted(self, weights: Any) -> Seed:
        about(self.envelope).require_separable("weighted")
        assert isinstance(self.envelope, Envelope)
        return Enhanced(self.envelope.weighted(weights), self.over)

    def value(self, z: Any) -> float:
        inner = z = floats(z)
        slopes = about(self.seed).two_slopes
        if slopes is not None and self.over is None and isinstance(self.envelope, Envelope):
            # It is constant further out, where the difference of two large numbers would lose its digits.
            inner = z = np.clip(z, *(slopes[2] + self.envelope.step * slope for slope in slopes[:2]))
        if self.over is not None:
            op, shape = self.inner_map(z.shape)
            inner = op.apply(z.ravel()).reshape(shape)
        return self.seed.value(z) - self.envelope.value(inner)

    def rho(self, t: Any) -> Array:
        about(self).require_separable("rho")
        return self.seed.rho(t) - self.envelope.rho(t)

    def psi(self, t: Any) -> Array:
        about(self).require_separable("psi")
        return self.seed.psi(t) - self.envelope.gradient(t)

    def gradient(self, z: Any) -> Array:
        return self.seed.gradient(z) - self.envelope.gradient(z)

    def prox(self, z: Any, step: Any) -> Array:
        """For step < gamma: the fixed point of v = prox(z + step·∇envelope(v)). For ℓ1, firm thresholding."""
        z, step, envelope = floats(z), checked_step(step), self.envelope
        if self.over is not None or not isinstance(envelope, Envelope):
            raise MissingMethodError(f"{self} has no simple prox. Minimise it in a Model.")
        if np.any(step >= envelope.step):
            raise ValueError(f"the prox of {self} is unique only for a step below gamma. Lower the step.")
        slopes = about(self.seed).two_slopes
        if slopes is not None:
            shrunk = slopes[2] + (about(self.seed).prox(z, step) - slopes[2]) / (1 - step / envelope.step)
            return np.clip(shrunk, np.minimum(z, slopes[2]), np.maximum(z, slopes[2]))
        # The map contracts by step/gamma, which bounds the error by the last move.
        rate, v = float(np.max(step / envelope.step)), z
        for _ in range(int(np.log(EPS) / np.log(rate)) + 2 if rate > 0 else 1):
            previous, v = v, about(self.seed).prox(z + step * envelope.gradient(v), step)
            if rate * norm(v - previous) <= EPS * (1 - rate) * norm(v):
                break
        return v

    def _jacobian(self, z: Array, step: Any) -> Symmetric:
        v = self.prox(z, step)
        outer = about(self.seed).jacobian(z + step * self.envelope.gradient(v), step).diagonal
        return Symmetric(outer / (1 - outer * np.ravel(step) * about(self.envelope).hessian(v).diagonal))

    def to_cvxpy(self, z: Any) -> Any:
        raise TypeError(f"{self} is not convex by itself. Put it in a Model, and call model.to_cvxpy().")

    def _show(self, latex: bool) -> str:
        width = self.envelope.show_width(latex) + (
            "" if self.over is None else f", {self.over.typeset(latex)}"
        )
        return _labelled("enhanced", "enh", width, self.seed, latex)


def envelope(seed: Seed, gamma: Any = None, *, B: Any = None) -> Envelope | GeneralEnvelope:
    """The Moreau envelope, min over v of Ψ(v) + ‖z − v‖²/(2·gamma), or with ½‖B(z − v)‖² instead.

    `gamma` is a positive number or parameter. For a separable seed it may be an array, one per entry, or a
    parameter times such an array. An envelope may be added to an objective or subtracted from it.
    """
    if not isinstance(seed, Seed):
        raise TypeError(f"seed must be a seed such as mk.l1, not {type(seed).__name__}.")
    if not seed.convex:
        raise ValueError(f"an envelope needs a convex seed, and {seed} is not one.")
    if (gamma is None) == (B is None):
        raise ValueError("give either gamma or B=, and not both.")
    if B is not None:
        return GeneralEnvelope(seed, named_by_default(B, "B"))
    if is_scalar(gamma):
        return Envelope(seed, as_positive_scalar(gamma, "gamma"))
    pair = (
        gamma
        if isinstance(gamma, ScaledArray)
        else ScaledArray(ONE, as_array(gamma, "gamma"), labels_of(gamma))
    )
    if (pair.array <= 0).any():
        raise ValueError(f"gamma must be positive, but it holds {pair.array.min():g}.")
    scalar = as_positive_scalar(pair.scalar, "gamma")
    if seed.separable:
        return Envelope(seed, scalar, pair.array, loosened(pair.labels))
    return GeneralEnvelope(seed, Diagonal(pair.array.ravel() ** -0.5, "D") * scalar**-0.5)


def enhance(seed: Seed, gamma: Any = None, over: Any = None, *, B: Any = None) -> Seed:
    """The Moreau enhancement Ψ(z) − envelope(over @ z), which penalises large values less than Ψ does.

    `enhance(l1, gamma)` is the minimax concave penalty, `over=row_space(A)` makes it projective (PMC),
    and `B=` gives the generalised form (GMC, LiGME). See `envelope` for `gamma` and `B`.
    """
    inner = None if over is None else named_by_default(over, "L")
    return Enhanced(envelope(seed, gamma, B=B), inner)
