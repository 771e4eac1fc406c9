"""Your own solver, or anyone's: scikit-learn's Lasso and HuberRegressor, and statsmodels' QuantReg.

scikit-learn's lasso averages the loss, so its alpha is mu / n. Passing mu itself is diagnosed.
"""

from typing import Any

import numpy as np
from common import options, panels, save
from sklearn.linear_model import HuberRegressor, Lasso
from statsmodels.regression.quantile_regression import QuantReg

import modelkit as mk

rng = np.random.default_rng(0)
n, mu = 500 if options(__doc__).full else 60, 0.8
A = rng.standard_normal((n, 8))
y = A[:, :3] @ [3.0, -2.0, 1.0] + rng.standard_t(2, n)


def lasso(A: Any, y: Any, alpha: float | None = None) -> Any:
    return Lasso(alpha or mu / len(y), fit_intercept=False, tol=1e-12, max_iter=10**6).fit(A, y).coef_


huber = HuberRegressor(epsilon=1.345, alpha=0, fit_intercept=False, tol=1e-9).fit(A, y)
reports = {
    "Lasso": mk.models.lasso(A, y, mu).verify(lasso(A, y)),
    "HuberRegressor": mk.models.huber(A, y, alpha=0.5).verify({"x": huber.coef_, "sigma": huber.scale_}),
    "QuantReg": mk.models.quantile(A, y, 0.7).verify(QuantReg(y, A).fit(0.7, p_tol=1e-9).params),
    "Lasso, alpha = mu": mk.models.lasso(A, y, mu).verify(lasso(A, y, alpha=mu)),
}
awkward = mk.testing.check_solver(lasso, lambda A, y: mk.models.lasso(A, y, mu))
for name, report in reports.items():
    print(f"{name}: {report}\n")
print(awkward)

figure, ax = panels(width=6, height=2.6)
errors = [max(report.suboptimality, 1e-12) for report in reports.values()]
ax.barh(list(reports), errors, color=["C2" if report.ok else "C3" for report in reports.values()], log=True)
ax.axvline(1e-6, color="k", linestyle="--", label="tolerance")
ax.set(xlabel="relative suboptimality (floored at 1e-12)", xlim=(1e-13, 10))
ax.legend()
save(figure, __file__)

assert [report.ok for report in reports.values()] == [True, True, True, False] and awkward.ok
assert reports["Lasso, alpha = mu"].factor == n
