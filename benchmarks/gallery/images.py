"""Image restoration. The public examples' sides are 256 or 512: they are cut so that CVXPY takes seconds."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy import ndimage

import modelkit as mk

from .problem import (
    Problem,
    apart,
    l1,
    lengths,
    minimise,
    size_of,
    squares,
)


def scene(side: int) -> Any:
    """Overlapping discs on a ramp."""
    rows, columns = np.mgrid[:side, :side] / side
    image = 0.2 + 0.4 * columns
    for row, column, radius, shade in np.random.default_rng(0).random((12, 4)):
        image[np.hypot(rows - row, columns - column) < 0.05 + 0.2 * radius] = shade
    return image


def noisy(image: Any, sigma: float) -> Any:
    return image + sigma * np.random.default_rng(1).standard_normal(image.shape)


def gradient(X: Any) -> Any:
    return np.stack([np.diff(X, axis=0, append=X[-1:]), np.diff(X, axis=1, append=X[:, -1:])])


def cvxpy_tv(X: cp.Expression) -> cp.Expression:
    """Isotropic total variation. `cp.tv` leaves out the differences along the last row and column."""
    return cp.tv(X) + cp.tv(X[-1, :]) + cp.tv(X[:, -1])


def modelkit_tv(X: mk.Variable) -> Any:
    return mk.l21(mk.ops.gradient(X.shape) @ X)


def tikhonov() -> Problem:
    """The squared gradient in PyProximal's "Denoising", cut from 512 × 512."""
    Y = noisy(scene(128), 0.1)
    return Problem(
        size_of(Y),
        {"X": Y.shape},
        lambda X: squares(X - Y) / 2 + squares(gradient(X)),
        lambda X: minimise(
            cp.sum_squares(X - Y) / 2
            + cp.sum_squares(cp.diff(X, axis=0))
            + cp.sum_squares(cp.diff(X, axis=1))
        ),
        lambda X: mk.Model(mk.half_squares(X - Y) + 2 * mk.half_squares(mk.ops.gradient(Y.shape) @ X)),
    )


def tv_denoising() -> Problem:
    """The anisotropic total variation of the same example."""
    Y = noisy(scene(128), 0.1)
    return Problem(
        size_of(Y),
        {"X": Y.shape},
        lambda X: squares(X - Y) / 2 + 0.1 * l1(gradient(X)),
        lambda X: minimise(
            cp.sum_squares(X - Y) / 2
            + 0.1 * (cp.sum(cp.abs(cp.diff(X, axis=0))) + cp.sum(cp.abs(cp.diff(X, axis=1))))
        ),
        lambda X: mk.Model(mk.half_squares(X - Y) + 0.1 * mk.l1(mk.ops.gradient(Y.shape) @ X)),
    )


def salt_and_pepper() -> Problem:
    """The ℓ1 loss with isotropic total variation of the same example."""
    rng = np.random.default_rng(1)
    Y = np.where(rng.random((128, 128)) < 0.2, rng.integers(0, 2, (128, 128)), scene(128))
    return Problem(
        size_of(Y),
        {"X": Y.shape},
        lambda X: l1(X - Y) + 0.7 * lengths(gradient(X), 0),
        lambda X: minimise(cp.sum(cp.abs(X - Y)) + 0.7 * cvxpy_tv(X)),
        lambda X: mk.Model(mk.l1(X - Y) + 0.7 * modelkit_tv(X)),
    )


def tv_inpainting() -> Problem:
    """CVXPY's "Total variation in-painting", in grey with 30% of the pixels known, cut from 512 × 512."""
    known = np.random.default_rng(1).random((128, 128)) < 0.3
    y = scene(128)[known]
    return Problem(
        size_of(known),
        {"X": known.shape},
        lambda X: lengths(gradient(X), 0),
        lambda X: minimise(cvxpy_tv(X), [X[known] == y]),
        lambda X: mk.Model(modelkit_tv(X), constraints=[mk.ops.mask(known) @ X == y]),
        lambda X: apart(X[known], y),
    )


def deblurring(
    mu: float,
    objective: Callable[[Any], float],
    in_cvxpy: Callable[[Any], Any],
    in_modelkit: Callable[[Any], Any],
) -> Problem:
    """A 5 × 5 Gaussian blur, which CVXPY applies to rows and then columns. The arguments are the penalty."""
    taps = np.exp(-(np.arange(-2, 3) ** 2) / 2)
    taps /= taps.sum()
    kernel, C = np.outer(taps, taps), sp.csr_array(ndimage.convolve1d(np.eye(64), taps, axis=0))
    Y = noisy(ndimage.convolve(scene(64), kernel), 0.02)
    return Problem(
        size_of(Y),
        {"X": Y.shape},
        lambda X: squares(ndimage.convolve(X, kernel) - Y) / 2 + mu * objective(X),
        lambda X: minimise(cp.sum_squares(C @ X @ C.T - Y) / 2 + mu * in_cvxpy(X)),
        lambda X: mk.Model(
            mk.half_squares(mk.ops.blur(kernel, Y.shape, "reflect") @ X - Y) + mu * in_modelkit(X)
        ),
    )


def tv_deblurring() -> Problem:
    """A textbook form."""
    return deblurring(0.005, lambda X: lengths(gradient(X), 0), cvxpy_tv, modelkit_tv)


def haar_matrix(side: int, levels: int) -> Any:
    smooth, details = sp.eye_array(side**2), []
    for level in range(1, levels + 1):
        low, high = (
            sp.kron(sp.eye_array(side >> level), np.array([[1, sign]]) / 2**0.5, "csr") for sign in (1, -1)
        )
        details += [sp.kron(a, b, "csr") @ smooth for a, b in ((low, high), (high, low), (high, high))]
        smooth = sp.kron(low, low, "csr") @ smooth
    return sp.vstack([smooth, *details], "csr")


def wavelet_deblurring() -> Problem:
    """The Haar prior in PyProximal's "Deblurring with multiple wavelet priors", cut from 256 × 256.

    The kernel is cut from 11 × 11. CVXPY is given the transform's matrix free of charge.
    """
    W = haar_matrix(64, 3)
    return deblurring(
        0.001,
        lambda X: l1(W @ X.ravel()),
        lambda X: cp.norm1(W @ cp.vec(X, order="C")),
        lambda X: mk.l1(mk.ops.wavelet(X.shape, "haar", 3) @ X),
    )


PROBLEMS = (tikhonov, tv_denoising, salt_and_pepper, tv_inpainting, tv_deblurring, wavelet_deblurring)
