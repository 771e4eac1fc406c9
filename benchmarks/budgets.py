"""Time and memory without a peer: single jobs, and growth at ten times the size.

    python benchmarks/budgets.py

Memory is the peak that tracemalloc sees in a separate run, beyond the input arrays.
"""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from timing import heading, megabytes, row, timed
from workloads import noisy_camera, regression

import modelkit as mk


def seconds(function: Callable[[], Any], runs: int = 3) -> float:
    return min(timed(function)[0] for _ in range(runs))


def solve(build: Callable[..., mk.Model], *arguments: Any) -> mk.Fit:
    fit = build(*arguments).solve()
    assert fit.status == "converged" and fit.method != "cvxpy"
    return fit


def lasso(A: Any, y: Any) -> mk.Model:
    return mk.models.lasso(A, y, 0.1 * np.abs(A.T @ y).max())


def total_variation(y: Any) -> mk.Model:
    x = mk.Variable(y.shape, "x")
    return mk.Model(mk.half_squares(x - y) + 0.1 * mk.l1(mk.ops.gradient(y.shape) @ x))


def jobs() -> None:
    script = "import time; t = time.perf_counter(); import modelkit; print(time.perf_counter() - t)"
    imports = min(float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(5))
    image, rng = noisy_camera(), np.random.default_rng(0)
    A, y = regression(64, 128, 0.0, nonzeros=10)
    small = partial(solve, mk.models.pmc, A, y, 0.05 * np.abs(A.T @ y).max())
    enhanced_tv = partial(solve, mk.models.mc_tv, image, 0.1)
    Y = rng.standard_normal((200, 5)) @ rng.standard_normal((5, 200)) + 0.1 * rng.standard_normal((200, 200))
    Y += 10 * rng.standard_normal(Y.shape) * (rng.random(Y.shape) < 0.05)
    salted = np.where(rng.random((256, 256)) < 0.1, rng.integers(0, 2, (256, 256)), image[::2, ::2])
    tall, wide = regression(100_000, 100, 0.05), regression(1000, 5000, 0.0, nonzeros=50)
    rows = [
        ("`import modelkit`", f"{imports:.2f} s"),
        (
            "PMC, 64 × 128: build, check, solve (median)",
            f"{1e3 * np.median([timed(small)[0] for _ in range(200)]):.1f} ms",
        ),
        (
            "MC-TV, 512 × 512: build, calibrate, certify",
            f"{seconds(lambda: mk.models.mc_tv(image, 0.1).convexity().verdict):.3f} s",
        ),
        (
            "MC-TV, 512 × 512: solve",
            f"{seconds(enhanced_tv, 1):.1f} s, {megabytes(enhanced_tv):.0f} MB",
        ),
        (
            "SPCP, 200 × 200, by the dedicated path",
            f"{seconds(partial(solve, mk.models.spcp, Y, 3.0, 0.25), 1):.1f} s",
        ),
        (
            "HUBNIHT denoising, 256 × 256, stride 1",
            f"{seconds(partial(mk.coding.denoise, salted), 2):.1f} s",
        ),
    ]
    for name, build, data in (
        ("Huber", mk.models.huber, tall),
        ("LAD", mk.models.lad, tall),
        ("Lasso", lasso, wide),
    ):
        share = 1 + megabytes(partial(solve, build, *data)) / (data[0].nbytes / 1e6)
        rows.append(
            (
                f"{name}: peak memory with its {data[0].nbytes / 1e6:.0f} MB design",
                f"{share:.1f} × the design",
            )
        )
    print(heading("Job", "Measured"), *(row(*cells) for cells in rows), sep="\n")


def growth() -> None:
    patch = noisy_camera()[100:300, 150:350]
    pairs = {
        "Huber, 100,000 × 20 to 1,000,000 × 20": (
            mk.models.huber,
            lambda k: regression(100_000 * k, 20, 0.05),
        ),
        "LAD, the same": (mk.models.lad, lambda k: regression(100_000 * k, 20, 0.05)),
        "Lasso, 1000 × 5000 to 1000 × 50,000": (
            lasso,
            lambda k: regression(1000, 5000 * k, 0.0, nonzeros=50),
        ),
        "TV denoising, 200 × 200 to 400 × 1000": (
            total_variation,
            lambda k: (np.tile(patch, (2, 5) if k > 1 else 1),),
        ),
    }
    print("\n| Model | Seconds | Growth | Peak MB | Growth |\n|---|---|---|---|---|")
    for name, (build, data) in pairs.items():
        runs = [partial(solve, build, *data(k)) for k in (1, 10)]
        times, peaks = [seconds(run) for run in runs], [megabytes(run) for run in runs]
        cells = [f"{low:.3g} to {high:.3g} | {high / low:.1f} ×" for low, high in (times, peaks)]
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    jobs()
    growth()
