"""Salt-and-pepper noise removed by coding 8 × 8 patches with HUBNIHT, against a median filter and OMP.

Source: Ollila and Mian (2020), Section 6.2. The problem is nonconvex, so there is no reference.
"""

import numpy as np
from common import camera, options, panels, psnr, save, show_images
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter
from sklearn.linear_model import orthogonal_mp_gram

import modelkit as mk

truth, rng = camera(256), np.random.default_rng(0)
noisy = np.where(rng.random(truth.shape) < 0.1, rng.integers(0, 2, truth.shape), truth)
atoms, stride = mk.coding.dct_dictionary(), 2 if options(__doc__).full else 4


def omp(K: int) -> np.ndarray:
    patches = sliding_window_view(noisy, (8, 8))[::stride, ::stride]
    codes = orthogonal_mp_gram(atoms.T @ atoms, atoms.T @ patches.reshape(-1, 64).T, n_nonzero_coefs=K)
    clean, total, cover = (
        (atoms @ codes).T.reshape(patches.shape),
        np.zeros(truth.shape),
        np.zeros(truth.shape),
    )
    for i, j in np.ndindex(patches.shape[:2]):
        place = np.s_[i * stride : i * stride + 8, j * stride : j * stride + 8]
        total[place] += clean[i, j]
        cover[place] += 1
    return total / cover


images = {
    "noisy": noisy,
    "OMP, best K": max(map(omp, (1, 2, 3, 5)), key=lambda image: psnr(image, truth)),
    "3 × 3 median": median_filter(noisy, 3),
    "HUBNIHT": mk.coding.denoise(noisy, K=11, c=0.3529),
}
figure, axes = panels(5, width=2.7, height=3)
show_images(axes, images, truth)
save(figure, __file__)

assert (
    psnr(images["HUBNIHT"], truth)
    >= psnr(images["3 × 3 median"], truth) + 2
    > psnr(images["OMP, best K"], truth)
)
