# %% [markdown]
# # 4. Robust losses
#
# A regression is at rest when the pulls $\psi(r_i) = \rho'(r_i)$ of the residuals balance. Under squares an
# outlier pulls in proportion to its distance. Huber's loss caps the pull. Tukey's lets go altogether, and
# pays for it with convexity.

# %%
import matplotlib.pyplot as plt
import numpy as np

import modelkit as mk

losses = {"squares": mk.half_squares, "Huber": mk.huber(1.345), "Tukey": mk.tukey(4.685)}
figure, axes = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
for ax, loss in zip(axes, losses.values()):
    mk.plot.influence(loss, ax=ax)
plt.show()

# %% [markdown]
# In the Belgian phone data (Rousseeuw and Leroy 1987), six years recorded minutes instead of calls.

# %%
data = mk.datasets.phones()
A, y = data.design, data.y
figure, ax = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
ax.plot(1900 + data.X, y, "k.")
for name, loss in losses.items():
    fit = mk.models.m_estimator(A, y, loss).solve()
    ax.plot(1900 + data.X, A @ fit["x"], label=f"{name} ({fit.optimality} minimum)")
ax.set(xlabel="year", ylabel="millions of calls")
ax.legend()
plt.show()

# %% [markdown]
# A threshold needs a scale. **Huber's criterion**, $n\alpha\sigma + \sigma \sum_i \rho(r_i/\sigma)$, estimates
# it too, and is jointly convex. MM minimises it through quadratics that touch it from above.

# %%
stackloss = mk.datasets.stackloss()
criterion = mk.models.huber(stackloss.design, stackloss.y)
figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
mk.plot.surrogate(
    criterion, {"x": np.linalg.lstsq(stackloss.design, stackloss.y)[0], "sigma": 1.0}, ax=axes[0]
)
mk.plot.convergence(
    {"plain": criterion.solve("mm", adaptive=False), "adaptive steps": criterion.solve("mm")}, ax=axes[1]
)
plt.show()
criterion.solve()

# %% [markdown]
# ## Exercise
#
# Squares are minimised by the mean, and absolute values by the median. Which number minimises the pinball
# loss with slopes $-0.1$ and $0.9$? Balance the pulls, and fix the marked line.
#
# <details><summary>Solution</summary>
#
# `answer = np.quantile(y, 0.9, method="inverted_cdf")`
# </details>

# %%
answer = np.median(y)  # fix this line

report = mk.models.quantile(np.ones((len(y), 1)), y, 0.9).verify([answer])
passed = report.ok
print(report)
