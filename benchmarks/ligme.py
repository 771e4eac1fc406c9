"""LiGME deblurring at image size, beside a fixed number of bare ADMM steps in NumPy.

    python benchmarks/ligme.py [side ...]
    python benchmarks/ligme.py --check

The bare steps have no model to build, no stopping rule and no certificate, so they are a floor on the cost.
Memory is the peak that tracemalloc sees in a separate run.
"""

from __future__ import annotations

import argparse
import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy import fft, ndimage
from timing import heading, megabytes, row, timed

import modelkit as mk

KERNEL = np.full((3, 3), 1 / 9)
MU, THETA = 0.02, 0.8
STEPS, RHO, RELAXATION = 1600, 0.3, 1.8


def blurred(side: int) -> Any:
    """Three overlapping rectangles, blurred, with noise."""
    image = np.zeros((side, side))
    for top, bottom, left, right, shade in ((1, 5, 1, 4, 1.0), (3, 7, 3, 7, 0.5), (1, 2, 5, 7, 0.75)):
        image[top * side // 8 : bottom * side // 8, left * side // 8 : right * side // 8] = shade
    return ndimage.convolve(image, KERNEL) + 0.05 * np.random.default_rng(0).standard_normal(image.shape)


def solve(y: Any, **options: Any) -> mk.Fit:
    A, K = mk.ops.blur(KERNEL, y.shape, "reflect"), mk.ops.gradient(y.shape)
    return mk.models.ligme(A, y, K, MU, THETA).solve(**options)


def gradient(x: Any) -> Any:
    field = np.zeros((2, *x.shape))
    field[0, :-1], field[1, :, :-1] = x[1:] - x[:-1], x[:, 1:] - x[:, :-1]
    return field


def gradient_adjoint(field: Any) -> Any:
    x = np.zeros(field.shape[1:])
    x[1:] += field[0, :-1]
    x[:-1] -= field[0, :-1]
    x[:, 1:] += field[1, :, :-1]
    x[:, :-1] -= field[1, :, :-1]
    return x


def shrink(image: Any, split: Any, dual: Any) -> tuple[Any, Any]:
    """The relaxed ℓ1 prox, and the new scaled multiplier."""
    target = RELAXATION * image + (1 - RELAXATION) * split + dual
    dual = np.clip(target, -MU / RHO, MU / RHO)
    return target - dual, dual


def bare_steps(y: Any, steps: int = STEPS) -> Any:
    """ADMM on the saddle point, with the splits z = Kx and s = Kv + (I − KK⁺)(s − t).

    With H = AᵀA, L = KᵀK, and H′ the same as H but zero on constants, each step solves

        [ H − θH′ + ρL      θH′    ] [x]   [ Aᵀy + ρKᵀ(z − u) ]
        [     −θH′       θH′ + ρL  ] [v] = [    ρKᵀ(s − t)    ]

    which the DCT makes 2 × 2 at each frequency.
    """
    dct, idct = partial(fft.dctn, norm="ortho"), partial(fft.idctn, norm="ortho")
    cosines = 2 * np.cos(np.pi * np.arange(len(y)) / len(y))
    blur, laplacian = np.outer(1 + cosines, 1 + cosines) / 9, np.add.outer(2 - cosines, 2 - cosines)
    coupling = np.where(laplacian > 0, THETA * blur**2, 0.0)
    first, second = blur**2 - coupling + RHO * laplacian, coupling + RHO * laplacian
    second[0, 0] = 1.0  # fixes the mean of v at zero
    determinant = first * second + coupling**2
    inverse = np.divide(1, RHO * laplacian, out=np.zeros_like(y), where=laplacian > 0)
    data, x = blur * dct(y), np.zeros_like(y)
    z, u, s, t = np.zeros((4, 2, *y.shape))
    for _ in range(steps):
        free = s - t
        f, g = data + RHO * dct(gradient_adjoint(z - u)), RHO * dct(gradient_adjoint(free))
        x = idct((second * f - coupling * g) / determinant)
        inner = idct((coupling * f + first * g) / determinant - inverse * g)  # v − K⁺(s − t)
        z, u = shrink(gradient(x), z, u)
        s, t = shrink(free + gradient(inner), s, t)
    return x


def distance(fit: mk.Fit, x: Any) -> float:
    return float(np.linalg.norm(fit["x"].ravel() - x.ravel()) / np.linalg.norm(x))


def check() -> None:
    """The bare iteration and modelkit must find the same image at 8 × 8."""
    y = blurred(8)
    apart = distance(solve(y, tol=1e-10), bare_steps(y, 10_000))
    print(f"At 8 × 8, the bare iteration is {apart:.0e} from modelkit's answer.\n")
    if not apart <= 1e-6:
        raise SystemExit("They solve different problems, or one has not converged.")


def main() -> None:
    parser = argparse.ArgumentParser(description="LiGME deblurring, beside bare ADMM steps.")
    parser.add_argument("sides", nargs="*", type=int, default=[32, 96, 256], metavar="side")
    parser.add_argument("--check", action="store_true", help="only compare the two at 8 × 8")
    parser.add_argument("--time-limit", type=float, default=120.0, help="seconds for one solve")
    options = parser.parse_args()
    warnings.simplefilter("ignore", mk.ConvergenceWarning)  # the table has the status
    check()
    if options.check:
        return
    print(
        heading(
            "Image",
            "Method",
            "Status",
            "Iterations",
            "Seconds",
            "µs a pixel",
            "Peak MB",
            f"{STEPS:,} bare steps, s",
            "Times their cost",
            "Distance from theirs",
        )
    )
    for side in options.sides:
        y = blurred(side)
        ours = partial(solve, y, time_limit=options.time_limit)
        (seconds, fit), (floor, x) = timed(ours), timed(partial(bare_steps, y))
        numbers = (seconds, 1e6 * seconds / y.size, megabytes(ours), floor, seconds / floor)
        cells = [f"{number:.3g}" if number < 100 else f"{number:,.0f}" for number in numbers]
        print(
            row(
                f"{side} × {side}",
                fit.method,
                fit.status,
                f"{fit.iterations:,}",
                *cells,
                f"{distance(fit, x):.0e}",
            ),
            flush=True,
        )


if __name__ == "__main__":
    main()
