# %% [markdown]
# # 1. The prox and the envelope
#
# Take a convex function $\Psi$ and a point $z$. Trade lowering $\Psi$ against staying near $z$:
#
# $$\operatorname{env}_\gamma \Psi(z) = \min_v \; \Psi(v) + \frac{\|v - z\|^2}{2\gamma}.$$
#
# The best value is the **Moreau envelope**, and the best $v$ is the **prox**. For $|t|$ they are Huber's
# function and soft thresholding.

# %%
import matplotlib.pyplot as plt
import numpy as np

import modelkit as mk

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
mk.plot.seed(mk.l1, gamma=1.0, show=["seed", "envelope", "prox"], ax=axes[0])
mk.plot.seed(mk.hinge, gamma=1.0, show=["seed", "envelope", "prox"], ax=axes[1])
plt.show()

# %% [markdown]
# The prox is a small optimisation problem, so we can state it as a model and compare with the formula.

# %%
z, v = np.array([3.0, -0.4, -1.5]), mk.Variable(3, name="v")
model = mk.Model(mk.l1(v) + mk.half_squares(v - z))  # data prints as y
print(model.solve("cvxpy")[v].round(6), mk.l1.prox(z, 1.0))
model

# %% [markdown]
# The envelope is smooth even where $\Psi$ is not, and the prox gives its gradient for free:
# $\nabla \operatorname{env}_\gamma \Psi(z) = (z - \operatorname{prox}_{\gamma\Psi}(z))/\gamma$.
# So a prox step is a gradient step on the envelope.

# %%
envelope = mk.envelope(mk.l1, 0.5)
by_differences = [(envelope.value(z + 1e-6 * e) - envelope.value(z - 1e-6 * e)) / 2e-6 for e in np.eye(3)]
print(np.round(by_differences, 6), (z - mk.l1.prox(z, 0.5)) / 0.5)

# %% [markdown]
# ## Exercise
#
# The elastic net is $|t| + t^2/2$. The prox below forgets the square. Set the derivative of
# $|v| + v^2/2 + (v - z)^2/(2\,\text{step})$ to zero, and fix the marked line until the check passes.
#
# <details><summary>Solution</summary>
#
# `return shrunk / (1 + step)`
# </details>


# %%
class ElasticNet(mk.Seed):
    separable = True

    def value(self, z: np.ndarray) -> float:
        return np.sum(np.abs(z) + z**2 / 2)

    def prox(self, z: np.ndarray, step: float) -> np.ndarray:
        shrunk = np.sign(z) * np.maximum(np.abs(z) - step, 0)
        return shrunk  # fix this line


report = mk.testing.check_seed(ElasticNet())
passed = report.ok
print(report)
