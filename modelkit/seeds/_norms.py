"""Norms that are not sums over entries."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .. import _limits
from .._arrays import Array, Entrywise, Shape, norm, unmasked
from .._errors import TooLargeError
from ._base import Seed, checked_step, floats
from ._groups import Groups
from ._traits import Conic, SeedTraits, Symmetric

if TYPE_CHECKING:
    import cvxpy as cp


def _between_bars(plain: str, typeset: str, argument: str, latex: bool) -> str:
    return rf"\left\|{argument}\right\|_{{{typeset}}}" if latex else f"‖{argument}‖{plain}"


class _SumOfLengths(Seed):
    """Σ ‖z_g‖₂ over disjoint groups."""

    _subscripts: tuple[str, str]

    def __traits__(self) -> SeedTraits:
        return SeedTraits(
            lengths=self._labels, vectorised=True, applied=partial(_between_bars, *self._subscripts)
        )

    def _labels(self, shape: Shape) -> Array:
        raise NotImplementedError

    def value(self, z: ArrayLike) -> float:
        z = floats(z)
        return float(Groups(self._labels(z.shape)).lengths(z)[:-1].sum())

    def prox(self, z: ArrayLike, step: Entrywise) -> Array:
        z = floats(z)
        return Groups(self._labels(z.shape)).prox(z, float(checked_step(step)))

    def to_cvxpy(self, z: cp.Expression) -> cp.Expression:
        return Groups(self._labels(z.shape)).cvxpy_lengths(z).sum()


class L2(_SumOfLengths):
    """‖z‖₂, over all entries. Its prox shortens z by the step.

    Examples
    --------
    >>> mk.l2.value([3, 4])
    5.0
    """

    name, _subscripts = "l2", ("₂", "2")

    def _labels(self, shape: Shape) -> Array:
        return np.zeros(int(np.prod(shape)), dtype=int)

    def value(self, z: ArrayLike) -> float:
        return norm(floats(z))

    def prox(self, z: ArrayLike, step: Entrywise) -> Array:
        z, step = floats(z), checked_step(step)
        return z * (1 - step / max(norm(z), float(step)))


class L21(_SumOfLengths):
    """Σⱼ ‖z[:, j]‖₂, the sum of the Euclidean lengths taken along the first axis.

    Examples
    --------
    >>> mk.l21.value([[3, 0], [4, 1]])
    6.0
    """

    name, _subscripts = "l21", ("₂,₁", "2,1")

    def __traits__(self) -> SeedTraits:
        return replace(
            super().__traits__(), conjugate_gauge=self._dual_gauge, check_shape=self._require_shape
        )

    def _require_shape(self, shape: Shape) -> None:
        if len(shape) < 2:
            raise ValueError(
                f"l21 needs two or more axes, but its argument has shape {shape}. For isotropic total "
                "variation, give the variable the image's shape."
            )

    def _labels(self, shape: Shape) -> Array:
        return np.tile(np.arange(int(np.prod(shape[1:]))), shape[0])

    def value(self, z: ArrayLike) -> float:
        return float(np.sqrt(np.einsum("i...,i...->...", floats(z), floats(z))).sum())

    def prox(self, z: ArrayLike, step: Entrywise) -> Array:
        z, step = floats(z), checked_step(step)
        return z * (1 - step / np.maximum(np.sqrt(np.einsum("i...,i...->...", z, z)), step))

    def _dual_gauge(self, w: Array) -> float:
        return float(np.einsum("i...,i...->...", w, w).max()) ** 0.5


class GroupL2(_SumOfLengths):
    """Σ ‖z[g]‖₂ over disjoint groups. See `group_l2`."""

    name, _subscripts = "group_l2", ("groups", r"\mathrm{groups}")

    def __init__(self, groups: Iterable[ArrayLike]) -> None:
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

    def __traits__(self) -> SeedTraits:
        return replace(super().__traits__(), check_shape=self._require_shape)

    def _require_shape(self, shape: Shape) -> None:
        if self._index.max() >= np.prod(shape):
            raise ValueError(
                f"groups holds the index {self._index.max()}, but the argument has shape {shape}."
            )

    def _labels(self, shape: Shape) -> Array:
        self._require_shape(shape)
        labels = np.full(int(np.prod(shape)), -1)
        labels[self._index] = self._group
        return labels


class LInf(Seed):
    """max |zᵢ|. Its prox clips z at the level above which the parts of |z| sum to the step.

    Examples
    --------
    >>> mk.linf.prox([3, -1], 1.0).tolist()
    [2.0, -1.0]
    """

    name = "linf"

    def __traits__(self) -> SeedTraits:
        return SeedTraits(
            largest=True,
            degree=1.0,
            polyhedral=True,
            support=(0.0, 0.0),
            vectorised=True,
            conjugate_gauge=self._dual_gauge,
            prox_jacobian=self._jacobian,
            conjugate_conic=self._dual_conic,
            applied=partial(_between_bars, "∞", r"\infty"),
        )

    def value(self, z: ArrayLike) -> float:
        return float(np.abs(floats(z)).max())

    def _ceiling(self, z: Array, step: Entrywise) -> float:
        """The level at which the parts of |z| above it sum to `step`."""
        ordered = np.sort(np.abs(z), axis=None)[::-1]
        return max(float(((np.cumsum(ordered) - step) / np.arange(1, z.size + 1)).max()), 0.0)

    def prox(self, z: ArrayLike, step: Entrywise) -> Array:
        ceiling = self._ceiling(floats(z), checked_step(step))
        return np.clip(floats(z), -ceiling, ceiling)

    def _jacobian(self, z: Array, step: Entrywise) -> Symmetric:
        ceiling, z = self._ceiling(z, step), z.ravel()
        if ceiling == 0:
            return Symmetric(np.zeros(z.size))
        top = np.abs(z) >= ceiling
        return Symmetric(1.0 - top, (np.sign(z) * top)[:, None], np.array([1 / max(top.sum(), 1)]))

    def _dual_gauge(self, w: Array) -> float:
        return float(np.abs(w).sum())

    def to_cvxpy(self, z: cp.Expression) -> cp.Expression:
        import cvxpy as cp

        return cp.norm_inf(cp.vec(z, order="C"))

    def _dual_conic(self, w: cp.Expression) -> Conic:
        import cvxpy as cp

        return Conic(0.0, [cp.sum(cp.abs(w)) <= 1])


# The eigenvectors of Z Zᵀ come in half the time of an SVD, and lose only the digits between ‖Z‖ and the threshold.
_GRAM_SIDE, _GRAM_RANGE = 16, 3000.0


class Nuclear(Seed):
    """Σ σᵢ(Z), the sum of a matrix's singular values. Its prox soft-thresholds them.

    Examples
    --------
    >>> round(mk.nuclear.value([[3, 0], [0, -4]]), 6)
    7.0
    """

    name = "nuclear"

    def __traits__(self) -> SeedTraits:
        return SeedTraits(
            degree=1.0,
            support=(0.0, 0.0),
            vectorised=True,
            conjugate_gauge=self._dual_gauge,
            conjugate_conic=self._dual_conic,
            check_shape=self._require_shape,
            applied=partial(_between_bars, "∗", "*"),
        )

    def _require_shape(self, shape: Shape) -> None:
        if len(shape) != 2:
            raise ValueError(f"nuclear needs a matrix, but its argument has shape {shape}. Reshape it.")

    def value(self, z: ArrayLike) -> float:
        self._require_shape(np.shape(z))
        return float(np.linalg.svd(floats(z), compute_uv=False).sum())

    def prox(self, z: ArrayLike, step: Entrywise) -> Array:
        self._require_shape(np.shape(z))
        Z = floats(z)
        if min(Z.shape) >= _GRAM_SIDE and 1e-100 < (size := float(np.linalg.norm(Z))) < min(
            _GRAM_RANGE * checked_step(step), 1e100
        ):
            wide = Z if len(Z) <= Z.shape[1] else Z.T
            squares, vectors = np.linalg.eigh((wide / size) @ (wide / size).T)
            kept = squares > (step / size) ** 2
            vectors, shares = vectors[:, kept], 1 - step / (size * np.sqrt(squares[kept]))
            shrunk = (vectors * shares) @ (vectors.T @ wide)
            return shrunk if wide is Z else shrunk.T
        left, singular, right = np.linalg.svd(Z, full_matrices=False)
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

    def to_cvxpy(self, z: cp.Expression) -> cp.Expression:
        import cvxpy as cp

        self._require_small(z.shape)
        return cp.normNuc(z)

    def _dual_conic(self, w: cp.Expression) -> Conic:
        import cvxpy as cp

        self._require_small(w.shape)
        return Conic(0.0, [cp.sigma_max(w) <= 1])


l2, l21, linf, nuclear = L2(), L21(), LInf(), Nuclear()


def group_l2(groups: Iterable[ArrayLike]) -> Seed:
    """Σ ‖z[g]‖₂ over groups g: the group lasso's penalty (Yuan and Lin, 2006).

    Parameters
    ----------
    groups : disjoint lists of flat indices. Entries in no group are not penalised.

    Examples
    --------
    >>> mk.group_l2([[0, 1], [2]]).value([3, 4, -2, 9])
    7.0
    """
    return GroupL2(groups)
