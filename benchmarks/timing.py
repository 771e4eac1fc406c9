"""Clocks, memory and tables, for every benchmark."""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

ACCURACY = 1e-6


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = function()
    return time.perf_counter() - began, result


def best_times(
    functions: dict[str, Callable[[], Any]], known: dict[str, float], *, slow: float, turns: int, pause: float
) -> dict[str, float]:
    """The least of several runs each, taken in turns so that all meet the same load on the machine.

    `known` has one time for each already. A function that took over `slow` seconds is not run again.
    """
    best = dict(known)
    for _ in range(turns):
        for name, function in functions.items():
            if known[name] <= slow:
                time.sleep(pause)  # lets the other library's BLAS threads go to sleep
                runs = 3 if known[name] < 0.3 else 1
                best[name] = min(best[name], *(timed(function)[0] for _ in range(runs)))
    return best


def megabytes(function: Callable[[], Any]) -> float:
    """The peak that tracemalloc sees during one call."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def heading(*cells: str) -> str:
    return f"{row(*cells)}\n{'|---' * len(cells)}|"


def error_cell(error: float) -> str:
    return f"{max(error, 1e-16):.0e}" + ("" if error <= ACCURACY else " MISSED")
