"""The normal form with numbers in it: all that a solver or the reference needs to know of a model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array, Shape, norm, without_outliers
from ..ops import Operator
from ..seeds import Seed
from ..seeds._base import Symmetric
from ..seeds._criterion import HuberCriterion
from ..seeds._envelope import GeneralEnvelope
from ._layout import Layout

if TYPE_CHECKING:
    from ._direct import DirectProx
    from ._smooth import SmoothPart


@dataclass(frozen=True, eq=False)
class Piece:
    """weight · seed(op @ x + offset), with the argument flat until the seed sees it in `shape`."""

    weight: float
    seed: Seed
    op: Operator
    offset: Array | None
    shape: Shape
    _term: int = -1  # which of the model's terms it came from
    _stretch: Any = None  # rewrites may move a factor per row from the operator to here

    def argument(self, x: Array) -> Array:
        """op @ x + offset."""
        image = self.op._apply(x)
        return image if self.offset is None else image + self.offset

    def value(self, z: Array) -> float:
        """weight · seed(z) for a flat z; NaN if the seed has no `value`."""
        return self.weight * float(self.seed.value(self._seen(z))) if self._valued else np.nan

    @cached_property
    def _differentiable(self) -> bool:
        return self.seed.smoothness is not None and self.seed._defines("gradient")

    @cached_property
    def _valued(self) -> bool:
        return self.seed._defines("value")

    def gradient(self, z: Array) -> Array:
        """The gradient of `value`, for a smooth seed."""
        factor = self.weight if self._stretch is None else self.weight * self._stretch
        return factor * self.seed.gradient(self._seen(z)).ravel()

    def prox(self, z: Array, step: Any) -> Array:
        """The prox of `value`."""
        nearest = self.seed._prox(self._seen(z), self._own_step(step)).ravel()
        return nearest if self._stretch is None else nearest / self._stretch

    @property
    def _inner_key(self) -> int:
        """Among the duals, the key of weight × the inner point of an envelope with a full B."""
        return -2 - self._term

    def _seen(self, z: Array) -> Array:
        return (z if self._stretch is None else self._stretch * z).reshape(self.shape)

    def _own_step(self, step: Any) -> Any:
        step = step * self.weight if self._stretch is None else step * self.weight * self._stretch**2
        return step.reshape(self.shape) if isinstance(step, np.ndarray) else step

    def _pair(self, z: Array, step: float) -> tuple[Array, Array]:
        """The prox, and the subgradient there that it implies."""
        nearest = self.prox(z, step)
        if self._differentiable:
            return nearest, self.gradient(nearest)
        dual = (z - nearest) / step
        if self._slopes is not None:
            # Far from the kink the difference above has lost its digits; the slope itself has not.
            low, high, kink = self._slopes
            dual = np.where(
                np.abs(nearest - kink) > 1e3 * step * (high - low), np.where(z > kink, high, low), dual
            )
        return nearest, dual

    @cached_property
    def _slopes(self) -> tuple[Any, Any, Any] | None:
        """(low, high, kink) of `value` itself, for a seed with two slopes."""
        slopes = self.seed._two_slopes()
        if slopes is None:
            return None
        low, high, kink = (np.ravel(part) if np.ndim(part) else float(part) for part in slopes)
        stretch = 1.0 if self._stretch is None else self._stretch
        ends = self.weight * stretch * low, self.weight * stretch * high
        return np.minimum(*ends), np.maximum(*ends), kink / stretch

    def _jacobian(self, z: Array, step: Any) -> Symmetric:
        return self.seed._jacobian(self._seen(z), self._own_step(step))

    def _hessian(self, z: Array) -> Symmetric:
        factor = self.weight if self._stretch is None else self.weight * self._stretch**2
        return self.seed._hessian(self._seen(z)).affine(0.0, factor)

    @cached_property
    def _offset_norm(self) -> float:
        return 0.0 if self.offset is None else norm(self.offset)

    @cached_property
    def _offset_bulk(self) -> float:
        """The offset's norm, with gross outliers counted as merely large."""
        return 0.0 if self.offset is None else norm(without_outliers(np.abs(self.offset)))

    @property
    def _smoothness(self) -> float:
        assert self.seed.smoothness is not None
        stretch = 1.0 if self._stretch is None else float(np.max(self._stretch**2))
        return abs(self.weight) * self.seed.smoothness * stretch

    def _own_dual(self, dual: Array) -> Array:
        """A subgradient of `value`, as one of the term that this piece came from."""
        return dual if self._stretch is None else dual / self._stretch

    def _rescaled(self, factor: Any, op: Operator) -> Piece:
        """The same function of x, given op = self.op with its rows divided by `factor`."""
        stretch = factor if self._stretch is None else factor * self._stretch
        offset = None if self.offset is None else self.offset / factor
        return replace(self, op=op, offset=offset, _stretch=None if np.all(stretch == 1) else stretch)


@dataclass(frozen=True, eq=False)
class NormalForm:
    """J(x) = Σ quadratics + Σ smooth + Σ nonsmooth − Σ concave + linear·x + constant.

    x stacks all variables. Each list holds `Piece`s: `quadratics` have the seed ½‖·‖², `concave` have
    envelopes, and `nonsmooth` include the constraints, as indicator functions.
    """

    _layout: Layout
    quadratics: tuple[Piece, ...] = ()
    smooth: tuple[Piece, ...] = ()
    nonsmooth: tuple[Piece, ...] = ()
    concave: tuple[Piece, ...] = ()
    linear: Array | None = None
    constant: float = 0.0
    _load: float = 0.0  # the share of the quadratics' curvature that the concave part may use

    @property
    def size(self) -> int:
        """The length of x."""
        return self._layout.size

    def split(self, x: Array) -> dict[str, Array]:
        """The point, by variable name, that x stacks."""
        return self._layout.split(x)

    def join(self, point: Any) -> Array:
        """The x that stacks a point."""
        return self._layout.join(self._layout.read(point))

    def objective(self, x: Array) -> float:
        """J(x), leaving out indicator functions."""
        rough = (piece.value(piece.argument(x)) for piece in self.nonsmooth if not piece.seed._indicator)
        return self._smooth_part.value(x) + sum(rough)

    def gradient(self, x: Array) -> Array:
        """The gradient of everything but the nonsmooth pieces."""
        return self._smooth_part.gradient(x)

    @property
    def lipschitz(self) -> float:
        """A Lipschitz constant of `gradient`."""
        return self._smooth_part.lipschitz

    def prox(self, x: Array, step: float) -> Array:
        """The prox of the sum of the nonsmooth pieces, when they act on entries of x themselves."""
        if self._direct.others:
            raise ValueError(
                f"{self._direct.others[0].seed} acts behind an operator or shares entries with another term, "
                "so the nonsmooth part has no simple prox. Use each piece of form.nonsmooth by itself."
            )
        return self._direct(x, step)

    @cached_property
    def _smooth_part(self) -> SmoothPart:
        from ._smooth import SmoothPart

        return SmoothPart(self)

    @cached_property
    def _direct(self) -> DirectProx:
        from ._direct import DirectProx

        return DirectProx(self.nonsmooth, self.size)

    @property
    def _pieces(self) -> tuple[Piece, ...]:
        return self.quadratics + self.smooth + self.nonsmooth + self.concave

    @property
    def _general(self) -> tuple[Piece, ...]:
        """The concave pieces with a full matrix B."""
        return tuple(piece for piece in self.concave if isinstance(piece.seed, GeneralEnvelope))

    @property
    def _constraints(self) -> tuple[Piece, ...]:
        return tuple(piece for piece in self.nonsmooth if piece.seed._indicator and piece.seed.convex)

    @property
    def _declared_nonconvex(self) -> tuple[Piece, ...]:
        return tuple(piece for piece in self._pieces if not piece.seed.convex)

    @property
    def _scale_entries(self) -> list[int]:
        """Where the scales of Huber's criteria are in x. Below zero they make the objective infinite."""
        criteria = (piece for piece in self.nonsmooth if isinstance(piece.seed, HuberCriterion))
        return [int(np.argmax(piece.op._parts[1]._adjoint(np.ones(1)))) for piece in criteria]

    def _mapped(
        self, change: Callable[[Piece], Piece | None], layout: Layout, linear: Array | None
    ) -> NormalForm:
        """The form with every piece changed, or dropped where `change` gives None."""
        kinds = ("quadratics", "smooth", "nonsmooth", "concave")
        lists: dict[str, Any] = {
            kind: tuple(filter(None, map(change, getattr(self, kind)))) for kind in kinds
        }
        return replace(self, _layout=layout, linear=linear, **lists)
