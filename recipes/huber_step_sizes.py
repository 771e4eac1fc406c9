"""What the adaptive step sizes save in MM for Huber's criterion, and the surrogate that MM minimises.

Source: Ollila and Mian (2020), Algorithm 1 and Section 4.2.
"""

import numpy as np
from common import options, panels, save

import modelkit as mk

rng = np.random.default_rng(0)
rows, columns = (500, 250) if options(__doc__).full else (150, 50)
X = rng.standard_normal((rows, columns))
clean = X @ rng.standard_normal(columns)
y = (clean + 0.1 * clean.std() * rng.standard_normal(rows)) * np.where(rng.random(rows) < 0.1, -1, 1)

model = mk.models.huber(X, y)
fits = {
    "plain MM": model.solve("mm", adaptive=False),
    "adaptive steps": model.solve("mm"),
    "auto: with Newton steps": model.solve(),
}
print(model.convexity(), {name: fit.iterations for name, fit in fits.items()}, sep="\n")

figure, axes = panels(2)
mk.plot.convergence(fits, ax=axes[0])
mk.plot.surrogate(model, {"x": np.linalg.lstsq(X, y)[0], "sigma": fits["plain MM"]["sigma"]}, ax=axes[1])
save(figure, __file__)

model.cross_check(["mm"]).raise_if_failed()
assert fits["adaptive steps"].iterations < 0.7 * fits["plain MM"].iterations
