"""Norms that are not sums over entries."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _limits
from .._arrays import Array, Shape, norm, unmasked
from .._errors import TooLargeError
from ._base import BuiltIn, Conic, Symmetric, checked_step, floats


class Norm(BuiltIn):
    _degree = 1.0
    _subscript = ("", "")

    def _support(self) -> tuple[Any, Any] | None:
        return 0.0, 0.0

    def _dual_value(self, w: Array) -> float:
        return 0.0

    def _show_at(self, argument: str, latex: bool) -> str:
        mark = self._subscript[latex]
        return rf"\left\|{argument}\right\|_{{{mark}}}" if latex else f"‖{argument}‖{mark}"


class _SumOfLengths(Norm):
    """Σ ‖z_g‖₂ over disjoint groups. `_groups` gives each entry's group, and −1 for none."""

    def _groups(self, shape: Shape) -> Array:
        raise NotImplementedError

    def _lengths(self, z: Array) -> Array:
        """Each group's length, and last that of the entries in no group."""
        labels = self._groups(z.shape)
        return np.roll(np.sqrt(np.bincount(labels + 1, weights=z.ravel() ** 2)), -1)

    def value(self, z: Any) -> float:
        return float(self._lengths(floats(z))[:-1].sum())

    def _shrinkage(self, z: Array, step: float) -> Array:
        factors = 1 - step / np.maximum(self._lengths(z), step)
        factors[-1] = 1.0
        return factors

    def prox(self, z: Any, step: Any) -> Array:
        z = floats(z)
        return z * self._shrinkage(z, checked_step(step))[self._groups(z.shape)].reshape(z.shape)

    def _jacobian(self, z: Array, step: Any) -> Symmetric:
        labels, lengths, factors = self._groups(z.shape), self._lengths(z), self._shrinkage(z, step)
        live = np.flatnonzero((labels >= 0) & (factors[labels] > 0))
        entries = z.ravel()[live] / lengths[labels[live]]
        directions = sp.csr_array((entries, (live, labels[live])), shape=(z.size, len(lengths) - 1))
        return Symmetric(factors[labels], directions, 1 - factors[:-1])

    def _dual_gauge(self, w: Array) -> float:
        lengths = self._lengths(w)
        return np.inf if lengths[-1] else float(lengths.max())

    def _cvxpy_lengths(self, z: Any) -> Any:
        import cvxpy as cp

        labels, flat = self._groups(z.shape), cp.vec(z, order="C")
        counts = np.bincount(labels[labels >= 0])
        order = np.argsort(labels, kind="stable")[np.count_nonzero(labels < 0) :]
        sizes = np.repeat(counts, counts)
        # One cone constraint for all the groups of one size.
        blocks = (cp.reshape(flat[order[sizes == k]], (-1, int(k)), order="C") for k in np.unique(counts))
        return cp.hstack([cp.norm(block, 2, axis=1) for block in blocks])

    def to_cvxpy(self, z: Any) -> Any:
        return self._cvxpy_lengths(z).sum()

    def _dual_conic(self, w: Any) -> Conic:
        loose = np.flatnonzero(self._groups(w.shape) < 0)
        return 0.0, [self._cvxpy_lengths(w) <= 1, *([w.flatten(order="C")[loose] == 0] if len(loose) else [])]


class L2(_SumOfLengths):
    """‖z‖₂, over all entries."""

    name, _subscript = "l2", ("₂", "2")

    def _groups(self, shape: Shape) -> Array:
        return np.zeros(int(np.prod(shape)), dtype=int)

    def _lengths(self, z: Array) -> Array:
        return np.array([norm(z), 0.0])


class L21(_SumOfLengths):
    """The sum of the Euclidean lengths taken along the first axis."""

    name, _subscript = "l21", ("₂,₁", "2,1")

    def _require_shape(self, shape: Shape) -> None:
        if len(shape) < 2:
            raise ValueError(
                f"l21 needs two or more axes, but its argument has shape {shape}. For isotropic total "
                "variation, give the variable the image's shape."
            )

    def _groups(self, shape: Shape) -> Array:
        return np.tile(np.arange(int(np.prod(shape[1:]))), shape[0])

    def value(self, z: Any) -> float:
        return float(np.sqrt(np.einsum("i...,i...->...", floats(z), floats(z))).sum())

    def prox(self, z: Any, step: Any) -> Array:
        z, step = floats(z), checked_step(step)
        return z * (1 - step / np.maximum(np.sqrt(np.einsum("i...,i...->...", z, z)), step))

    def _dual_gauge(self, w: Array) -> float:
        return float(np.einsum("i...,i...->...", w, w).max()) ** 0.5


class GroupL2(_SumOfLengths):
    name, _subscript = "group_l2", ("groups", r"\mathrm{groups}")

    def __init__(self, groups: Any) -> None:
        members = [np.asarray(unmasked(group, "a group")) for group in groups]
        if not members or any(g.ndim != 1 or not g.size or g.dtype.kind not in "iu" for g in members):
            raise ValueError(
                "groups must be a list of non-empty lists of integer indices, like [[0, 1], [2]]."
            )
        self._index = np.concatenate(members).astype(int)
        self._group = np.repeat(np.arange(len(members)), [len(group) for group in members])
        if self._index.min() < 0:
            raise ValueError(f"groups holds the negative index {self._index.min()}. Count from zero.")
        counts = np.bincount(self._index)
        if counts.max() > 1:
            raise ValueError(
                f"index {counts.argmax()} is in groups twice, and overlapping groups have no simple prox. "
                "Split them over several terms, or write sum(mk.l2(x[g]) for g in groups)."
            )

    def _require_shape(self, shape: Shape) -> None:
        if self._index.max() >= np.prod(shape):
            raise ValueError(
                f"groups holds the index {self._index.max()}, but the argument has shape {shape}."
            )

    def _groups(self, shape: Shape) -> Array:
        self._require_shape(shape)
        labels = np.full(int(np.prod(shape)), -1)
        labels[self._index] = self._group
        return labels

    def _ignored(self, shape: Shape) -> Array | None:
        loose = self._groups(shape).reshape(shape) < 0
        return loose if loose.any() else None


class LInf(Norm):
    """max |zᵢ|."""

    name, _subscript, _polyhedral = "linf", ("∞", r"\infty"), True

    def value(self, z: Any) -> float:
        return float(np.abs(floats(z)).max())

    def _ceiling(self, z: Array, step: float) -> float:
        """The level at which the parts of |z| above it sum to `step`."""
        ordered = np.sort(np.abs(z), axis=None)[::-1]
        return max(float(((np.cumsum(ordered) - step) / np.arange(1, z.size + 1)).max()), 0.0)

    def prox(self, z: Any, step: Any) -> Array:
        ceiling = self._ceiling(floats(z), checked_step(step))
        return np.clip(floats(z), -ceiling, ceiling)

    def _jacobian(self, z: Array, step: Any) -> Symmetric:
        ceiling, z = self._ceiling(z, step), z.ravel()
        if ceiling == 0:
            return Symmetric(np.zeros(z.size))
        top = np.abs(z) >= ceiling
        return Symmetric(1.0 - top, (np.sign(z) * top)[:, None], np.array([1 / max(top.sum(), 1)]))

    def _dual_gauge(self, w: Array) -> float:
        return float(np.abs(w).sum())

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        return cp.norm_inf(cp.vec(z, order="C"))

    def _dual_conic(self, w: Any) -> Conic:
        import cvxpy as cp

        return 0.0, [cp.sum(cp.abs(w)) <= 1]


class Nuclear(Norm):
    """The sum of a matrix's singular values."""

    name, _subscript = "nuclear", ("∗", "*")

    def _require_shape(self, shape: Shape) -> None:
        if len(shape) != 2:
            raise ValueError(f"nuclear needs a matrix, but its argument has shape {shape}. Reshape it.")

    def value(self, z: Any) -> float:
        self._require_shape(np.shape(z))
        return float(np.linalg.svd(floats(z), compute_uv=False).sum())

    def prox(self, z: Any, step: Any) -> Array:
        self._require_shape(np.shape(z))
        left, singular, right = np.linalg.svd(floats(z), full_matrices=False)
        rank = np.count_nonzero(singular > checked_step(step))
        return (left[:, :rank] * (singular[:rank] - step)) @ right[:rank]

    def _dual_gauge(self, w: Array) -> float:
        return float(np.linalg.norm(w, 2))

    def _require_small(self, shape: Shape) -> None:
        if sum(shape) > _limits.REFERENCE_NUCLEAR_SIDE:
            raise TooLargeError(
                f"the reference for a nuclear norm is a semidefinite program, limited to rows + columns <= "
                f"{_limits.REFERENCE_NUCLEAR_SIDE}, but the matrix has shape {shape}. Cross-check a smaller "
                "instance, and solve this one with model.solve()."
            )

    def to_cvxpy(self, z: Any) -> Any:
        import cvxpy as cp

        self._require_small(z.shape)
        return cp.normNuc(z)

    def _dual_conic(self, w: Any) -> Conic:
        import cvxpy as cp

        self._require_small(w.shape)
        return 0.0, [cp.sigma_max(w) <= 1]


l2, l21, linf, nuclear = L2(), L21(), LInf(), Nuclear()


def group_l2(groups: Any) -> BuiltIn:
    """Σ ‖z[g]‖₂ over disjoint lists of flat indices. Entries in no group are not penalised."""
    return GroupL2(groups)
