"""The Huber lasso on three kinds of contaminated data, by HISTA, Fast-HISTA and proximal Newton.

Source: M. Ç. Pınar's course project "Huber Lasso: Robust Sparse Regression" (2024), whose sizes these are,
so --full changes nothing.
"""

import numpy as np
from common import options, panels, save

import modelkit as mk

options(__doc__)
rng = np.random.default_rng(0)
gaussian, larger = rng.standard_normal((100, 10)), rng.standard_normal((200, 20))
spiked = rng.standard_normal((100, 10)) * (rng.random((100, 10)) < 0.3)
spiked[rng.choice(100, 4), [1, 1, 6, 6]] += 30
cases = {
    "outliers in the response": (
        gaussian,
        0.1 * rng.standard_normal(100) + (np.arange(100) < 5) * rng.uniform(50, 100, 100),
    ),
    "noise of two sizes": (larger, np.where(np.arange(200) < 30, 5, 0.1) * rng.standard_normal(200)),
    "outliers in the features": (spiked, 0.05 * rng.standard_normal(100)),
}
# As published: no restarts, and no rescaling of the columns.
METHODS = {
    "HISTA": ("hista", {"precondition": False}),
    "HISTA, backtracking": ("hista", {"precondition": False, "backtracking": True}),
    "Fast-HISTA": ("fast-hista", {"precondition": False, "restart": False}),
    "Fast-HISTA, backtracking": (
        "fast-hista",
        {"precondition": False, "restart": False, "backtracking": True},
    ),
    "proximal Newton": ("newton", {}),
}

figure, axes = panels(3, sharey=True)
for ax, (title, (A, noise)) in zip(axes, cases.items()):
    model = mk.models.huber_lasso(A, A[:, :3] @ [2.0, -3.0, 1.0] + noise, mu=2.0, gamma=0.2)
    fits = {name: model.solve(method, **settings) for name, (method, settings) in METHODS.items()}
    print(title, {name: fit.iterations for name, fit in fits.items()})
    mk.plot.convergence(fits, min(fit.objective for fit in fits.values()), ax=ax).set(
        title=title, ylim=(1e-12, 1e2)
    )
    assert all(model.verify(fit).ok for fit in fits.values())
    assert min(fits, key=lambda name: fits[name].iterations) == "proximal Newton"
    ax.get_legend().remove()
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=5)
save(figure, __file__)
