"""modelkit against the specialists, from raw arrays to an answer within 1e-6 of the optimum.

    python benchmarks/speed.py [workload ...]

Each workload runs in a process of its own, so that modelkit's first call really is its first.
"""

from __future__ import annotations

import json
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from workloads import WORKLOADS

ACCURACY = 1e-6
PEER_SECONDS = 15.0  # a peer's ladder stops once one run takes longer than this
OUTPUT = Path("output")


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = function()
    return time.perf_counter() - began, result


def best_times(functions: dict[str, Callable[[], Any]], known: dict[str, float]) -> dict[str, float]:
    """The least of several runs each, taken in turns so that all meet the same load on the machine."""
    best = dict(known)
    for turn in range(4):
        for name, function in functions.items():
            if known[name] < 2 or (known[name] < 8 and turn == 0):
                time.sleep(0.2)  # lets the other library's BLAS threads go to sleep
                best[name] = min(
                    best[name], *(timed(function)[0] for _ in range(3 if known[name] < 0.3 else 1))
                )
    return best


def measure(name: str) -> dict[str, Any]:
    warnings.filterwarnings("ignore", module="sklearn|skglm|celer|statsmodels|numba")
    work = WORKLOADS[name][2]()
    first, fit = timed(work.ours)
    trace: list[tuple[float, Any]] = []
    began = time.perf_counter()
    work.ours(callback=lambda state: trace.append((time.perf_counter() - began, state)))
    solver, ladder = next(iter(work.peers.values()))
    tight = None if work.optimum else timed(partial(solver, ladder[-1]))
    own = work.objective(work.answer(fit))
    optimum = work.optimum() if work.optimum else np.minimum(work.objective(tight[1]), own)

    def error(value: Any) -> float:
        return float(np.max((value - optimum) / np.abs(optimum)))

    peers, functions, known = {}, {"modelkit": work.ours}, {"modelkit": first}
    for peer, (solver, ladder) in work.peers.items():
        if tight is None or peers:
            solver(ladder[0])  # compiles, and warms caches
        curve = []
        for setting in ladder:
            seconds, answer = tight if len(ladder) == 1 else timed(partial(solver, setting))
            curve.append((seconds, error(work.objective(answer))))
            if curve[-1][1] <= ACCURACY or seconds > PEER_SECONDS:
                break
        peers[peer] = {"error": curve[-1][1], "curve": curve}
        functions[peer], known[peer] = partial(solver, setting), seconds
    best = best_times(functions, known)
    warm = best.pop("modelkit")
    for peer, seconds in best.items():
        peers[peer]["seconds"] = seconds
    curve = [(seconds, error(work.objective(work.answer(state)))) for seconds, state in trace] or [
        (warm, error(own))
    ]
    return {"first": first, "warm": warm, "error": error(own), "curve": curve, "peers": peers}


def table(results: dict[str, Any]) -> str:
    lines = [
        "| Workload | Best peer | Peer, s | Ours, first call, s | Ours, warm, s "
        "| Times faster, first / warm | Aim | Our error | Peer's error |",
        "|---|---|---|---|---|---|---|---|---|",
    ]
    for name, result in results.items():
        title, aim, _ = WORKLOADS[name]
        peer, best = min(
            result["peers"].items(), key=lambda item: (max(item[1]["error"], ACCURACY), item[1]["seconds"])
        )
        more = ">" if best["error"] > ACCURACY else ""
        ratios = " / ".join(f"{more}{best['seconds'] / result[key]:.3g}" for key in ("first", "warm"))
        times = [f"{more}{best['seconds']:.3g}", f"{result['first']:.3g}", f"{result['warm']:.3g}"]
        errors = [
            f"{max(error, 1e-16):.0e}" + (" MISSED" if error > ACCURACY and ours else "")
            for error, ours in ((result["error"], True), (best["error"], False))
        ]
        lines.append("| " + " | ".join([title, peer, *times, ratios, f"{aim or '–'}", *errors]) + " |")
    return "\n".join(lines)


def draw(results: dict[str, Any]) -> None:
    import matplotlib.pyplot as plt

    rows = -(-len(results) // 4)
    figure, axes = plt.subplots(
        rows, 4, figsize=(14, 2.8 * rows), layout="constrained", sharey=True, squeeze=False
    )
    for ax, (name, result) in zip(axes.flat, results.items()):
        for label, curve in {
            "modelkit": result["curve"],
            **{peer: r["curve"] for peer, r in result["peers"].items()},
        }.items():
            seconds, errors = np.transpose(curve)
            ax.loglog(seconds, np.maximum(errors, 1e-12), "o-", markersize=3, label=label)
        ax.axhline(ACCURACY, color="grey", linewidth=0.6)
        ax.set_title(name)
        ax.tick_params(axis="x", which="minor", labelbottom=False)
        ax.set_xlim(10 ** np.floor(np.log10(ax.get_xlim()[0])), 10 ** np.ceil(np.log10(ax.get_xlim()[1])))
        ax.legend(fontsize=7)
    figure.supxlabel("seconds from raw arrays")
    figure.supylabel("relative suboptimality (floored at 1e-12)")
    figure.savefig(OUTPUT / "speed.png", dpi=80)


def main(names: list[str]) -> None:
    results = {}
    for name in names or WORKLOADS:
        child = subprocess.run([sys.executable, __file__, "--one", name], stdout=subprocess.PIPE, check=True)
        results[name] = json.loads(child.stdout.splitlines()[-1])
        print(f"measured {name}", file=sys.stderr)
    OUTPUT.mkdir(exist_ok=True)
    print(table(results))
    draw(results)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(measure(sys.argv[2])))
    else:
        main(sys.argv[1:])
