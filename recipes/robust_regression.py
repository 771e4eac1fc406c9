"""Regression with strong noise and stronger outliers: 128 × 64 at 10 dB. SORR, ORR, LAD-ridge, Huber and LAD.

Source: Yukawa, Kaneko, Suzuki and Yamada (2023), Experiment B. Every method gets the weight or threshold
with the lowest mean error on a grid, and SORR is told the true variances. `power` is an outlier's power
over a signal sample's, in dB.
"""

import numpy as np
from common import mean, mismatch, options, panels, save

import modelkit as mk

arguments = options(__doc__, quick=3, published=300)
GRID = np.geomspace(0.1, 10, 9 if arguments.full else 5)


def build(
    rng: np.random.Generator, density: float, power: float
) -> tuple[dict[str, list[mk.Model]], np.ndarray]:
    A, truth, x = (
        mk.operator(rng.standard_normal((128, 64))),
        rng.standard_normal(64),
        mk.Variable(64, name="x"),
    )
    level = np.linalg.norm(A @ truth) / 128**0.5
    sigma, outliers = level / 10**0.5, level * 10 ** (power / 20) * rng.standard_normal(128)
    y = (
        A @ truth
        + sigma * rng.standard_normal(128)
        + outliers * (rng.permutation(128) < round(128 * density))
    )
    models = {
        "SORR": [mk.models.sorr(A, y, 0.3 * g, 1.0, sigma, strength=1.0) for g in GRID],
        "ORR": [mk.models.orr(A, y, 0.3 * g, strength=1.0) for g in GRID],
        "LAD-ridge": [mk.Model(0.3 * g * mk.l1(y - A @ x) + mk.half_squares(x)) for g in GRID],
        "Huber": [mk.models.m_estimator(A, y, mk.huber(g), scale=sigma / 2) for g in GRID],
        "LAD": [mk.models.lad(A, y)],
    }
    return models, truth


def trial(rng: np.random.Generator, density: float, power: float) -> dict:
    models, truth = build(rng, density, power)
    return {name: [mismatch(model.solve()["x"], truth) for model in each] for name, each in models.items()}


grids = {
    "density": {"density": [0.05, 0.1, 0.15, 0.2, 0.3] if arguments.full else [0.05, 0.15], "power": [30]},
    "power": {"density": [0.15], "power": [10, 20, 30, 40, 50] if arguments.full else [10, 40]},
}
examples = build(np.random.default_rng(0), 0.15, 30)[0]
figure, axes = panels(2, sharey=True)
best = {}
for ax, (axis, grid) in zip(axes, grids.items()):
    records = mk.sweep(trial, grid, arguments.trials, n_jobs=arguments.jobs)
    for name in examples:
        best[axis, name] = [10 * np.log10(mean(records, name, **{axis: value}).min()) for value in grid[axis]]
        print(f"{name:>9}, dB at {axis} {grid[axis]}: {np.round(best[axis, name], 1)}")
        ax.plot(grid[axis], best[axis, name], "x--" if name == "LAD" else "o-", label=name)
axes[0].set(xlabel="share of outliers", ylabel="mismatch, dB", title="outliers 30 dB above the signal")
axes[1].set(xlabel="outlier power over the signal, dB", title="15% outliers")
axes[0].legend()
save(figure, __file__)

print(examples["SORR"][2].convexity())
for each in examples.values():
    each[len(each) // 2].cross_check(["auto"]).raise_if_failed()
at = grids["density"]["density"].index(0.15)
assert min(examples, key=lambda name: best["density", name][at]) == "SORR"
