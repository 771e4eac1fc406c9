# %% [markdown]
# # 3. Nonconvex penalties in convex problems
#
# The $\ell_1$ norm shrinks large coefficients as much as small ones. Subtract its envelope and you get the
# **minimax concave** penalty, which is flat beyond $\gamma$ and so leaves large coefficients alone. It is
# not convex, but it curves downward by only $1/\gamma$, and the data term may have that much to spare.

# %%
import matplotlib.pyplot as plt
import numpy as np

import modelkit as mk

rng = np.random.default_rng(0)
A = mk.operator(rng.standard_normal((20, 5)), name="A")
y = A @ [4.0, -3.0, 0, 0, 0] + 0.3 * rng.standard_normal(20)
x, mu, gamma = mk.Variable(5, name="x"), mk.Parameter("mu", 8.0), mk.Parameter("gamma")
model = mk.Model(mk.half_squares(A @ x - y) + mu * mk.enhance(mk.l1, gamma)(x))
model.convexity()

# %%
convex, too_far = model.calibrate(gamma, strength=0.9), model.calibrate(gamma, strength=3.0)
print(convex.convexity().explain())

# %% [markdown]
# Inside the region the problem is convex. Outside it, modelkit finds two points whose midpoint lies above
# their chord.

# %%
figure, axes = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained")
mk.plot.convex_region(convex, {"mu": (0, 20), "gamma": (0, 4)}, ax=axes[0])
mk.plot.witness(too_far, ax=axes[1])
mk.plot.graph(convex, ax=axes[2])
plt.show()

# %% [markdown]
# The reward is less bias. The true coefficients are 4 and −3.

# %%
weights = np.geomspace(120, 0.3, 60)
figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained", sharey=True)
mk.plot.path(mk.models.lasso(A, y, 1.0).path("mu", weights), ax=axes[0]).set_title("lasso")
mk.plot.path(convex.path(mu, weights, calibrate=gamma), ax=axes[1]).set_title("minimax concave")
plt.show()

# %% [markdown]
# ## Exercise
#
# A wide design has no curvature along its null space, so no $\gamma$ will do. Subtract the envelope only
# where there is curvature to spend. See `mk.ops.row_space`, and the argument `over` of `mk.enhance`.
#
# <details><summary>Solution</summary>
#
# `penalty = mk.enhance(mk.l1, 50.0, over=mk.ops.row_space(wide))`
# </details>

# %%
wide = mk.operator(rng.standard_normal((3, 5)), name="A")
penalty = mk.enhance(mk.l1, 50.0)  # fix this line

certificate = mk.Model(mk.half_squares(wide @ x - y[:3]) + penalty(x)).convexity()
passed = certificate.verdict == "convex"
print(certificate)
