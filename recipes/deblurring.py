"""Wavelet deblurring when 2% of the pixels are impulses: FISTA on squares against HISTA and Fast-HISTA.

The blur (9 × 9 Gaussian of s.d. 4, reflected edges), the three Haar levels, the noise of 1e-3 and the 200
steps are from Beck and Teboulle (2009), Section 5. Every method gets its best weights on a grid.
"""

import warnings

import numpy as np
from common import camera, options, panels, psnr, save, show_images
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

import modelkit as mk

full = options(__doc__).full
side, rng = 256 if full else 64, np.random.default_rng(0)
bell = np.exp(-(np.arange(-4, 5) ** 2) / 32)
kernel = np.outer(bell, bell) / bell.sum() ** 2
H, W = mk.ops.blur(kernel, (side, side)), mk.ops.wavelet((side, side), "haar", 3)
c, mu, gamma = mk.Variable((side, side), name="c"), mk.Parameter("mu"), mk.Parameter("gamma")
warnings.simplefilter("ignore", mk.ConvergenceWarning)  # the budget of 200 steps is part of the experiment

figure, axes = panels(5, 2, width=2.7, height=3)
for row, truth in zip(axes, (camera(side), resize(shepp_logan_phantom(), (side, side)))):
    y = H @ truth + 1e-3 * rng.standard_normal(truth.shape)
    y = np.where(rng.random(y.shape) < 0.02, rng.integers(0, 2, y.shape), y)
    squares = mk.Model(mk.half_squares(H @ W.T @ c - y) + mu * mk.l1(c))
    robust = mk.Model(mk.envelope(mk.l1, gamma)(H @ W.T @ c - y) + mu * mk.l1(c))
    pairs = (
        [(m, g) for m in (1e-3, 1e-2, 4e-2) for g in (3e-3, 1e-2, 3e-2)]
        if full
        else [(1e-2, 1e-2), (1e-2, 3e-2)]
    )
    runs = {
        "FISTA": ("fista", [squares.at(mu=m) for m in np.geomspace(1e-3, 0.3, 11 if full else 6)]),
        "HISTA": ("hista", [robust.at(mu=m, gamma=g) for m, g in pairs]),
        "Fast-HISTA": ("fast-hista", [robust.at(mu=m, gamma=g) for m, g in pairs]),
    }
    images = {"observed": y}
    for name, (method, models) in runs.items():
        results = (W.T @ model.solve(method, x0=W @ y, max_iter=200)[c] for model in models)
        images[name] = max(results, key=lambda image: psnr(image, truth))
    show_images(row, images, truth)
    assert psnr(images["Fast-HISTA"], truth) >= psnr(images["FISTA"], truth) + 4
save(figure, __file__)

small = mk.ops.blur(kernel, (8, 8)) @ mk.ops.wavelet((8, 8), "haar", 3).T
mk.models.huber_lasso(small, y[:: side // 8, :: side // 8], 1e-2, 1e-2).cross_check(
    ["fast-hista"]
).raise_if_failed()
