"""Seeds that a change of units leaves as they are, up to a constant: −log, −log det and the semidefinite cone."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from ..seeds import Seed
from ..seeds._about import about
from ..seeds._spectral import OfEigenvalues
from ._piece import Piece

_PROBES = 10.0 ** np.arange(-24, 25, 6)


def _is_logarithm(seed: Seed) -> bool:
    own = about(seed)
    if seed.smoothness is not None or own.degree or own.knots or not (own.defines("value") and own.uniform):
        return False
    with np.errstate(all="ignore"):
        falls = -np.diff([seed.value(np.array([t])) for t in _PROBES])
        return bool(0 < falls[0] < np.inf and np.allclose(falls, falls[0], rtol=1e-12, atol=0))


def is_congruent(piece: Piece) -> bool:
    """Whether dividing the argument by `congruence(...)` changes the piece by a constant."""
    if "congruent" not in piece.about.findings:
        inner = piece.seed.seed if isinstance(piece.seed, OfEigenvalues) else None
        bounds = None if inner is None else about(inner).bounds
        is_cone = bounds is not None and np.all(bounds[0] == 0) and np.all(bounds[1] == np.inf)
        piece.about.findings["congruent"] = is_cone or _is_logarithm(piece.seed if inner is None else inner)
    return bool(piece.about.findings["congruent"])


def congruence(piece: Piece, sizes: Array) -> Array:
    """Divisors for the flat argument that bring entries of these sizes to one: for a matrix, those on its diagonal."""
    own = sizes if piece.seed.separable else sizes.reshape(piece.shape).diagonal()
    own = np.where((own > 0) & (own < np.inf), own, own[own < np.inf].max(initial=0.0) or 1.0)
    return own if piece.seed.separable else np.outer(own**0.5, own**0.5).ravel()
