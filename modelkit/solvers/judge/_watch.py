"""Looks for evidence that a model has no minimiser, now and then during a solve and at its end."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._arrays import Array, norm
from ...form import NormalForm
from ._infeasible import Feasibility, feasibility
from ._unbounded import Rays, may_fall

# A solve that takes this many iterations is worth the search for a Farkas vector.
_SUSPICIOUS = 150
_LEAP = 1e3


class Watch:
    def __init__(self, form: NormalForm) -> None:
        self.form, self.earlier = form, [np.zeros(form.size)]
        self.rays = Rays(form) if may_fall(form) else None

    @cached_property
    def feasibility(self) -> Feasibility:
        return feasibility(self.form)

    def during(self, iteration: int, x: Array) -> str | None:
        due = iteration & (iteration - 1) == 0
        if self.rays and (due or norm(x) > _LEAP * norm(self.earlier[-1])) and self._falls(x):
            return self._status(falls=True)
        return self._status(falls=False) if iteration == _SUSPICIOUS else None

    def at_end(self, x: Array) -> str | None:
        """ "infeasible", "unbounded" or None, for a solve that ended at x without converging."""
        return self._status(self._falls(x))

    def _falls(self, x: Array) -> bool:
        if self.rays is None:
            return False
        self.earlier = [*self.earlier[-3:], x]
        moves = (x - before for before in self.earlier[:-1])
        return any(self.rays.falls(move / (np.abs(move).max() or 1.0)) for move in moves)

    def _status(self, falls: bool) -> str | None:
        if self.feasibility.infeasible:
            return "infeasible"
        return "unbounded" if falls and self.feasibility.point is not None else None
