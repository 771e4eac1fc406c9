"""Your own penalty: the reverse Huber function, |t| up to 1 and (t² + 1)/2 beyond (Owen 2007).

It is defined as a subclass and as a formula, checked, enhanced, proved convex and solved on both paths.
"""

from typing import Any

import cvxpy as cp
import numpy as np
import sympy
from common import options, panels, save

import modelkit as mk


class Berhu(mk.Seed):
    separable = True

    def value(self, z: Any) -> float:
        return np.sum(np.where(np.abs(z) <= 1, np.abs(z), (z**2 + 1) / 2))

    def prox(self, z: Any, step: Any) -> Any:
        return np.where(np.abs(z) <= 1 + step, np.sign(z) * np.maximum(np.abs(z) - step, 0), z / (1 + step))

    def to_cvxpy(self, z: Any) -> Any:
        return cp.sum(cp.abs(z) + cp.square(cp.pos(cp.abs(z) - 1)) / 2)


t = sympy.Symbol("t", real=True)
formula = mk.Seed.from_formula(
    sympy.Piecewise((abs(t), abs(t) <= 1), ((t**2 + 1) / 2, True)), t, name="berhu"
)
print("prox:     ", formula.prox_formula())
print("conjugate:", formula.conjugate().formula)

rng = np.random.default_rng(0)
rows = 100 if options(__doc__).full else 25
A = mk.operator(rng.standard_normal((rows, 2 * rows)), name="A")
y = A @ np.r_[3.0, -2.0, 0.8, np.zeros(2 * rows - 3)] + 0.1 * rng.standard_normal(rows)
x, mu, gamma = mk.Variable(2 * rows, name="x"), mk.Parameter("mu", 3.0), mk.Parameter("gamma")

optima = []
for seed in (Berhu(), formula):
    mk.testing.check_seed(seed).raise_if_failed()
    model = mk.Model(mk.half_squares(A @ x - y) + mu * mk.enhance(seed, gamma, over=mk.ops.row_space(A))(x))
    report = model.calibrate(gamma, strength=0.9).cross_check()
    print("", model, model.convexity(), report, sep="\n")
    assert report.ok
    optima.append(report.reference.objective)
assert np.isclose(*optima, rtol=1e-6)

figure, axes = panels(2)
mk.plot.seed(formula, show=["seed", "envelope", "enhancement"], ax=axes[0])
mk.plot.seed(formula, show=["conjugate", "prox"], ax=axes[1])
save(figure, __file__)
