# %% [markdown]
# # 2. Conjugates and duality gaps
#
# The **conjugate** $\Psi^*(w) = \sup_z \langle w, z\rangle - \Psi(z)$ describes $\Psi$ by its tangents: the
# one of slope $w$ has the intercept $-\Psi^*(w)$. Kinks become straight pieces, straight pieces become
# kinks, and slopes that $\Psi$ never reaches cost infinity.

# %%
import matplotlib.pyplot as plt
import numpy as np
import sympy

import modelkit as mk

t = sympy.Symbol("t", real=True)
dead_zone = mk.Seed.from_formula(sympy.Max(abs(t) - 1, 0) * 2, t, name="dead zone")
figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
mk.plot.seed(dead_zone, show=["seed", "conjugate"], ax=axes[0])
mk.plot.seed(mk.huber(1.5), show=["seed", "conjugate"], ax=axes[1])
plt.show()
dead_zone.conjugate().formula

# %% [markdown]
# Replace each term of an objective by a tangent, with slopes that cancel, and you get a constant that lies
# below the objective everywhere. The distance down to it is the **duality gap**. It bounds the error of any
# point, without knowing the answer.

# %%
rng = np.random.default_rng(0)
A = rng.standard_normal((30, 60))
y, mu = A[:, :3] @ [3.0, -2.0, 1.0] + 0.1 * rng.standard_normal(30), 2.0
lasso = mk.models.lasso(A, y, mu)
optimum = lasso.solve().objective

fits = [lasso.solve("ista", tol=tol) for tol in np.geomspace(0.3, 1e-5, 12)]
steps = [fit.iterations for fit in fits]
figure, ax = plt.subplots(figsize=(5.5, 3.4), layout="constrained")
ax.semilogy(steps, [fit.gap for fit in fits], "o-", label="duality gap, which we can compute")
ax.semilogy(steps, [fit.objective - optimum for fit in fits], "s-", label="true error")
ax.set_xlabel("ISTA iterations")
ax.legend()
plt.show()

# %% [markdown]
# ## Exercise
#
# The lasso's dual is to maximise $u^\top y - \|u\|^2/2$ subject to $\|A^\top u\|_\infty \le \mu$. The residual
# of a rough fit is nearly a dual point, but it is not feasible. Shrink it just enough that it is. Then
# `lower` is a true lower bound.
#
# <details><summary>Solution</summary>
#
# `u = residual * min(1, mu / np.abs(A.T @ residual).max())`
# </details>

# %%
residual = y - A @ lasso.solve("ista", tol=1e-2)["x"]
u = residual  # fix this line

dual = mk.Variable(30, name="u")
problem = mk.Model(mk.half_squares(dual) - y @ dual, [A.T @ dual <= mu, A.T @ dual >= -mu])
report = problem.verify(u, rtol=1e-4)
lower, passed = -problem.objective(u), report.feasible
print(f"feasible: {passed}; lower = {lower:.4f}, and the optimum is {optimum:.4f}")
