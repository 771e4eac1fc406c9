# %% [markdown]
# # 5. Verifying a solver
#
# A wrong solver rarely crashes. It converges, smoothly, to the answer of a slightly different problem. The
# cure is a second opinion that shares no code with the first, judged by the objective, since minimisers
# need not be unique.

# %%
from collections.abc import Iterator

import matplotlib.pyplot as plt
import numpy as np

import modelkit as mk

rng = np.random.default_rng(0)
A = rng.standard_normal((30, 50))
y, mu = A[:, :3] @ [3.0, -2.0, 1.0] + 0.3 * rng.standard_normal(30), 3.0
model = mk.models.lasso(A, y, mu)


def forward_backward(form: mk.NormalForm, x: np.ndarray) -> Iterator[np.ndarray]:
    step = 1.8 / form.lipschitz
    while True:
        x = form.prox(x - step * form.gradient(x), step)
        yield x


model.cross_check([forward_backward, "ista", "fista"])

# %% [markdown]
# An algorithm written as an iterator gets stopping and a history from modelkit.

# %%
mk.plot.convergence([model.solve(method) for method in (forward_backward, "ista", "fista")])
plt.show()

# %% [markdown]
# `verify` judges a point from anywhere, and looks for the problem that it does solve. Here someone has
# minimised $\|Ax - y\|^2 + \mu\|x\|_1$, without the half.

# %%
x = mk.Variable(50, name="x")
model.verify(mk.Model(2 * mk.half_squares(A @ x - y) + mu * mk.l1(x)).solve())

# %% [markdown]
# ## Exercise
#
# This coordinate descent is right on Gaussian designs. `check_solver` tries less friendly ones, and shrinks
# what it finds. Read the report, and fix the marked line.
#
# <details><summary>Solution</summary>
#
# `for j in np.flatnonzero(squares):`
# </details>


# %%
def coordinate_descent(A: np.ndarray, y: np.ndarray) -> np.ndarray:
    x, squares = np.zeros(A.shape[1]), (A**2).sum(axis=0)
    for _ in range(500):
        for j in range(len(x)):  # fix this line
            pull = A[:, j] @ (y - A @ x) + squares[j] * x[j]
            x[j] = np.sign(pull) * max(abs(pull) - mu, 0) / squares[j]
    return x


kinds = ["tall", "outliers", "ties", "zero column"]
report = mk.testing.check_solver(coordinate_descent, lambda A, y: mk.models.lasso(A, y, mu), kinds=kinds)
passed = report.ok
print(report)
