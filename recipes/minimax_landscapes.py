"""A line through the origin and four points: the landscapes of the greatest and the k-th smallest deviation.

Source: Tat-Jun Chin's lecture "Optimisation for Robust Parameter Estimation". --full changes nothing.
"""

import numpy as np
from common import options, panels, save

import modelkit as mk

options(__doc__)
A, y, thetas = np.array([[2.0], [4], [5], [6]]), np.array([1.2, 2.1, 2.6, 3.1]), np.linspace(0.42, 0.62, 801)
minimax, third, second = mk.models.lmd(A, y), mk.models.lko(A, y, 3), mk.models.lko(A, y, 2)
panels_shown = {
    "vertex to vertex": (minimax, minimax.solve("vertex", x0=[0.43])),
    "bisection": (minimax, minimax.solve("bisection")),
    "k = 3": (third, third.solve()),
    "k = 2": (second, second.solve()),
}

figure, axes = panels(4, width=3.3, height=3.2, sharey=True)
for ax, (title, (model, fit)) in zip(axes, panels_shown.items()):
    print(f"{title:>16}: theta = {fit['x'][0]:.4f}, objective {fit.objective:.4f}")
    ax.plot(thetas, np.abs(thetas[:, None] * A.T - y), color="silver", linewidth=1)
    ax.plot(thetas, [model.objective([theta]) for theta in thetas], linewidth=2)
    for number, place in enumerate(fit.info.get("steps", [])[:3], 1):
        ax.plot(*place, "o", color="C1")
        ax.annotate(str(number), place, xytext=(-3, 8), textcoords="offset points")
    ax.plot(fit["x"], fit.objective, "*", color="C3", markersize=12)
    ax.set(title=title, xlabel="θ", ylim=(-0.02, 0.65))
    model.cross_check().raise_if_failed()
axes[0].set_ylabel("deviation")
save(figure, __file__)

assert np.allclose([fit["x"][0] for _, fit in panels_shown.values()][:3], [0.5375, 0.5375, 0.52])
