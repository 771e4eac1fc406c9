"""The star cluster CYG OB1. Four giants are leverage points, which turn every convex fit the wrong way.

Source: Rousseeuw and Leroy (1987). The data are small, so --full changes nothing.
"""

import numpy as np
from common import options, panels, save

import modelkit as mk

options(__doc__)
data = mk.datasets.stars()
A, y = data.design, data.y
models = {
    "LAD": mk.models.lad(A, y),
    "least maximum": mk.models.lmd(A, y),
    "least median": mk.models.lmeds(A, y),
}
fits = {name: model.solve() for name, model in models.items()}

figure, ax = panels(width=6, height=4.2)
ax.plot(data.X, y, "k.")
rows, ends = fits["least maximum"].info["rows"], np.array([[1, 3.4], [1, 4.7]])
ax.plot(
    data.X[rows],
    y[rows],
    "o",
    color="C1",
    fillstyle="none",
    markersize=11,
    label="the rows that fix the minimax fit",
)
for colour, (name, fit) in enumerate(fits.items()):
    print(
        f"{name:>13}: slope {fit['x'][1]:5.2f}, objective {fit.objective:.4f}, {fit.optimality}, by {fit.method}"
    )
    ax.plot(ends[:, 1], ends @ fit["x"], color=f"C{colour}", label=name)
ax.set(xlabel="log surface temperature", ylabel="log light intensity", ylim=(3.6, 6.5), title="CYG OB1")
ax.legend(fontsize="small", loc="lower left")
save(figure, __file__)

assert models["LAD"].cross_check().ok and models["least maximum"].cross_check().ok
assert fits["least median"]["x"][1] > 3 > 0 > max(fits["LAD"]["x"][1], fits["least maximum"]["x"][1])
