"""The sum of the Euclidean lengths of disjoint groups of entries."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from .._arrays import Array
from ._traits import Conic, Symmetric

if TYPE_CHECKING:
    import cvxpy as cp


class Groups:
    """`labels` gives each flat entry's group, and −1 for none."""

    def __init__(self, labels: Array) -> None:
        self.labels = labels

    def lengths(self, z: Array) -> Array:
        """Each group's length, and last that of the entries in no group."""
        sums = np.bincount(self.labels + 1, weights=z.ravel() ** 2)
        return np.sqrt(np.append(sums[1:], sums[0]))

    def shrinkage(self, lengths: Array, step: float) -> Array:
        factors = 1 - step / np.maximum(lengths, step)
        factors[-1] = 1.0
        return factors

    def prox(self, z: Array, step: float) -> Array:
        return z * self.shrinkage(self.lengths(z), step)[self.labels].reshape(z.shape)

    def jacobian(self, z: Array, step: float) -> Symmetric:
        labels, lengths = self.labels, self.lengths(z)
        factors = self.shrinkage(lengths, step)
        live = np.flatnonzero((labels >= 0) & (factors[labels] > 0))
        entries = z.ravel()[live] / lengths[labels[live]]
        directions = sp.csr_array((entries, (live, labels[live])), shape=(z.size, len(lengths) - 1))
        return Symmetric(factors[labels], directions, 1 - factors[:-1])

    def gauge(self, w: Array) -> float:
        lengths = self.lengths(w)
        return np.inf if lengths[-1] else float(lengths.max())

    def cvxpy_lengths(self, z: cp.Expression) -> cp.Expression:
        import cvxpy as cp

        labels, flat = self.labels, cp.vec(z, order="C")
        counts = np.bincount(labels[labels >= 0])
        order = np.argsort(labels, kind="stable")[np.count_nonzero(labels < 0) :]
        sizes = np.repeat(counts, counts)
        # One cone constraint for all the groups of one size.
        blocks = (cp.reshape(flat[order[sizes == k]], (-1, int(k)), order="C") for k in np.unique(sizes))
        return cp.hstack([cp.norm(block, 2, axis=1) for block in blocks])

    def conjugate_conic(self, w: cp.Expression) -> Conic:
        loose = np.flatnonzero(self.labels < 0)
        return Conic(
            0.0, [self.cvxpy_lengths(w) <= 1, *([w.flatten(order="C")[loose] == 0] if len(loose) else [])]
        )
