"""PIQP (Schwan, Jiang, Kuhn and Jones 2023): a proximal interior-point method for sparse LPs and QPs."""

from __future__ import annotations

import time
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from ...ops._storage import take_rows
from ._engine import Claim, ConeProgram, Settings, Solution

_CLAIMS: dict[str, Claim] = {
    "PIQP_SOLVED": "converged",
    "PIQP_PRIMAL_INFEASIBLE": "infeasible",
    "PIQP_DUAL_INFEASIBLE": "unbounded",
    "PIQP_MAX_ITER_REACHED": "max_iter",
}
_ITERATIONS = 100
_TIMED_ITERATIONS = 2
_LEAST_RELATIVE = 1e-11  # below this, rounding can keep it iterating to its limit


class Piqp:
    takes_cones: ClassVar[bool] = False

    def setup(self, program: ConeProgram) -> None:
        import piqp

        self.solver = piqp.SparseSolver()
        self.solver.setup(*self._data(program))

    def update(self, program: ConeProgram) -> None:
        self.solver.update(*self._data(program))

    def _data(self, program: ConeProgram) -> tuple[object, ...]:
        rows = program.A.shape[0]
        lower, upper = program.lower[:rows], program.upper[:rows]
        self.equal = equal = lower == upper
        self.ranged = ranged = ~equal & (np.isfinite(lower) | np.isfinite(upper))
        A, G = (
            take_rows(program.A, np.flatnonzero(each), len(program.q)).tocsc() for each in (equal, ranged)
        )
        P, A, G = map(sp.csc_matrix, (program.P, A, G))
        bounds = program.lower[rows:], program.upper[rows:]
        return P, program.q, A, upper[equal], G, lower[ranged], upper[ranged], *bounds

    def solve(self, settings: Settings) -> Solution:
        own, wanted = self.solver.settings, settings.max_iter or _ITERATIONS
        own.eps_abs = own.eps_duality_gap_abs = own.eps_duality_gap_rel = settings.tol
        own.eps_rel = max(settings.tol, _LEAST_RELATIVE)
        own.max_iter = allowed = self._affordable(wanted, settings)
        claim, found = _CLAIMS.get(self.solver.solve().name, "stalled"), self.solver.result
        rows = np.zeros(len(self.equal))
        rows[self.equal], rows[self.ranged] = found.y, found.z_u - found.z_l
        claim = "time_limit" if claim == "max_iter" and allowed < wanted else claim
        duals, info = np.append(rows, found.z_bu - found.z_bl), found.info
        residual = max(info.primal_res_rel, info.dual_res_rel, info.duality_gap_rel)
        return Solution(claim, np.array(found.x), duals, info.iter, residual)

    def _affordable(self, iterations: int, settings: Settings) -> int:
        """PIQP has no time limit and cannot be stopped. So if time may be short, a few iterations are timed first."""
        if iterations * settings.iteration_seconds < settings.seconds:
            return iterations
        self.solver.settings.max_iter, began = _TIMED_ITERATIONS, time.perf_counter()
        self.solver.solve()
        spent = time.perf_counter() - began + 1e-9
        # Its starting point takes a factorisation too.
        return int(np.clip((settings.seconds - spent) / spent * (_TIMED_ITERATIONS + 1), 1, iterations))
