"""What methods need from a model. Each check returns the reason for a refusal, or None."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from ..form import NormalForm, Piece


def proxes(form: NormalForm, values: bool = True) -> str | None:
    for piece in form._pieces if values else ():
        if not piece.seed._defines("value"):
            return f"the seed {piece.seed} does not define value(z)"
    for piece in form.nonsmooth + form.concave:
        seed = piece.seed.seed if piece in form.concave else piece.seed  # type: ignore[attr-defined]
        if not seed._defines("prox"):
            return f"the seed {seed} does not define prox(z, step)"
    return None


def convex_seeds(form: NormalForm) -> str | None:
    return f"{form._declared_nonconvex[0].seed} is not convex" if form._declared_nonconvex else None


def simple_prox(form: NormalForm) -> str | None:
    if not form._direct.others:
        return None
    piece = form._direct.others[0]
    what = "a constraint" if piece.seed._indicator and piece.seed.convex else f"the nonsmooth {piece.seed}"
    return f"{what} acts behind an operator, or on entries that another nonsmooth term has"


def diagonal_envelopes(form: NormalForm) -> str | None:
    return "an envelope has a full matrix B, so its gradient takes an inner solve" if form._general else None


def only_piece(form: NormalForm) -> Piece | None:
    return form._pieces[0] if len(form._pieces) == 1 and form.linear is None else None


def start(form: NormalForm, x0: Array | None) -> Array:
    return np.zeros(form.size) if x0 is None else x0
