"""Stable principal component pursuit, Y = L + S + noise, with and without Moreau enhancement.

Source: Yukawa, Kaneko, Suzuki and Yamada (2023), Section III-F, which has no experiment. Each model gets
its best pair of weights on one grid.
"""

import numpy as np
from common import mismatch, options, panels, save

import modelkit as mk

side, rng = 100 if options(__doc__).full else 30, np.random.default_rng(0)
low_rank = rng.standard_normal((side, 2)) @ rng.standard_normal((2, side))
sparse = (rng.random((side, side)) < 0.05) * rng.choice([-6.0, 6.0], (side, side))
Y = low_rank + sparse + 0.3 * rng.standard_normal((side, side))


def plain(Y: np.ndarray, mu_low_rank: float, mu_sparse: float) -> mk.Model:
    L, S = mk.Variable(Y.shape, name="L"), mk.Variable(Y.shape, name="S")
    return mk.Model(mk.half_squares(Y - L - S) + mu_low_rank * mk.nuclear(L) + mu_sparse * mk.l1(S))


weights = [(mu * side**0.5, mu * ratio) for mu in (0.1, 0.2, 0.4, 0.8) for ratio in (0.7, 1.0, 1.4)]
best = {
    name: min(
        (build(Y, *pair).solve(tol=1e-6) for pair in weights), key=lambda fit: mismatch(fit["L"], low_rank)
    )
    for name, build in {"SPCP": plain, "enhanced SPCP": mk.models.spcp}.items()
}
errors = {name: 10 * np.log10(mismatch(fit["L"], low_rank)) for name, fit in best.items()}
print(
    best["enhanced SPCP"].model.convexity(),
    {name: f"{error:.1f} dB" for name, error in errors.items()},
    sep="\n",
)

figure, axes = panels(4, width=3.2, height=3.2)
for ax, (title, matrix) in zip(
    axes, {"Y": Y, "enhanced L": best["enhanced SPCP"]["L"], "enhanced S": best["enhanced SPCP"]["S"]}.items()
):
    ax.imshow(matrix, cmap="RdBu", vmin=-6, vmax=6)
    ax.set(title=title, xticks=[], yticks=[])
for name, fit in best.items():
    excess = np.linalg.svdvals(fit["L"]) - np.linalg.svdvals(low_rank)
    axes[3].plot(np.arange(1, 9), excess[:8], "o-", label=f"{name}, {errors[name]:.1f} dB")
axes[3].set(title="error in L's singular values", xlabel="index")
axes[3].legend(fontsize="small")
save(figure, __file__)

mk.models.spcp(Y[:8, :8], 1.5, 0.5).cross_check(["auto", "fista"]).raise_if_failed()
assert errors["enhanced SPCP"] < errors["SPCP"] < -15
