"""Rule 6: the greatest generalised eigenvalue of the concave part against the convex part."""

from __future__ import annotations

import numpy as np

from .. import _limits
from .._arrays import Array
from ..ops import Operator
from ..ops._blocks import Column, stacked
from ..ops._spectrum import Bound, enclose
from ..ops._whitening import is_small, whitening


def side_limit(ops: list[Operator]) -> int:
    return min(_limits.GRAM_SIDE[Column(ops)._storage], _limits.HESSIAN_SIDE)


def dense_load(convex: Operator, concave: Operator) -> tuple[float, Array | None]:
    """The greatest ‖concave·x‖² / ‖convex·x‖², and an x that attains it."""
    both = Column([convex, concave])
    basis = whitening(both)
    assert basis is not None
    if not basis.size:
        return 0.0, None
    if both._storage == "dense" or is_small(both):
        image = concave._apply(basis)
        share = image.T @ image
    else:
        share = basis.T @ concave._gram @ basis
    # In this basis the two Gram matrices sum to the identity, so they have the same eigenvectors.
    direction = basis @ np.linalg.eigh(share)[1][:, -1]
    down, up = (float(np.sum(op._apply(direction) ** 2)) for op in (concave, convex))
    return (down / up if up > 1e-14 * down else np.inf), direction


def generalised_eigenvalue(convex: list[Operator], concave: list[Operator]) -> Bound:
    size, limit = concave[0].shape[1], side_limit(convex + concave)
    if not convex:
        return Bound(np.inf if any(op._typical_gain for op in concave) else 0.0, "no convex quadratic")
    if size <= limit:
        # Balanced first, or the smaller part would be lost in the other's rounding.
        up, down = stacked(convex), stacked(concave)
        ratio = down._typical_gain / up._typical_gain if up._typical_gain and down._typical_gain else 1.0
        return Bound(dense_load(up, down / ratio)[0] * ratio**2, "a dense generalised eigendecomposition")

    def ends(ops: list[Operator]) -> tuple[Bound, Bound]:
        whole = stacked(ops)
        return enclose(lambda x: whole._adjoint(whole._apply(x)), size)

    declared = [op._spectrum._declared for op in convex]
    known = [values for values in declared if values is not None]
    least = sum(float(values.min()) for values in known)
    if len(known) < len(convex) or not least:
        least = max(least, ends(convex)[0].value)
    greatest = concave[0]._spectrum.greatest.value if len(concave) == 1 else ends(concave)[1].value
    source = (
        f"with {size:,} unknowns, past the limit of {limit:,} for a dense eigenvalue, only the bound "
        "λmax(concave part) / λmin(convex part), each end taken on the safe side as for any large operator"
    )
    return Bound(greatest / least if least else np.inf, source, exact=False)
