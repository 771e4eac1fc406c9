"""A minimum of zero gives no scale and no useful duals, so an exact fit is recognised term by term."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ...form import NormalForm
from ...form._equilibration import own_bounds
from ...form._scales import finite_value
from ...form._standards import ROUNDING
from ...ops._magnitudes import row_sums
from ._gap import floor_of_the_terms

# A residual counts as zero if it is this share of the data, or of one if the data are larger.
_EXACT = 1e-10
# Under a smooth term, so does this share of what is summed in its row, which a linear solve may lose.
_SOLVED_TO = 1e-13


def exact_fit_error(form: NormalForm, x: Array) -> float:
    """At most 1 if every term is at its least value, zero, but for rounding."""
    if form.linear is not None and ((x != np.where(form.linear > 0, *own_bounds(form))) & (form.linear != 0)).any():
        return np.inf
    if floor_of_the_terms(replace(form, linear=None), None) != 0:
        return np.inf
    ratios, lengths = [0.0], np.abs(x) + _lengths_from_data(form)
    for piece in (piece for piece in form.pieces if piece not in form.concave and not piece.about.indicator):
        rounding = (_SOLVED_TO if piece.differentiable else ROUNDING) * row_sums(piece.op, np.abs(x))
        errors = np.maximum(rounding, _EXACT * np.minimum(row_sums(piece.op, lengths), 1.0))
        allowed = max(finite_value(piece, errors), finite_value(piece, -errors)) - finite_value(piece, 0 * errors)
        ratios.append(finite_value(piece, piece.argument(x)) / (max(allowed, 0.0) + 1e-300))
    return max(ratios)


def _lengths_from_data(form: NormalForm) -> Array:
    """For each unknown, the least size at which it would match some term's data."""
    lengths = np.full(form.size, np.inf)
    for piece in (piece for piece in form.pieces if piece.offset_bulk > ROUNDING and not piece.about.indicator):
        lengths = np.fmin(lengths, piece.offset_bulk / np.sqrt(piece.op.about.column_squares))
    has_data = any(piece.offset_norm for piece in form.pieces) or any(p.about.traits.extent for p in form.pieces)
    return np.where(lengths < np.inf, lengths, lengths.min() if lengths.min() < np.inf else float(not has_data))
