"""Robust regression. The intercept is a variable of the model, and is never penalised."""

from __future__ import annotations

import math
from typing import Any

from .._arrays import as_positive
from ..dsl import Variable, huber_criterion
from ..model import Model
from ..seeds import envelope, half_squares, kth_abs, l1, pinball
from ._base import LinearRegressor, not_negative, sample_weighted

_QUICK_TUPLES = 300_000  # about half a second, which a grid search can afford


class HuberRegressor(LinearRegressor):
    """Huber's criterion, jointly in the coefficients and `scale_`, plus μ·½‖coef‖².

    scikit-learn's `HuberRegressor(epsilon, alpha)` is `c=epsilon, mu=alpha, consistency=0.5`. The default
    `consistency` (the criterion's α) makes `scale_` the standard deviation of Gaussian noise.
    """

    def __init__(
        self,
        c: float = 1.345,
        mu: float = 0.0,
        *,
        consistency: float | None = None,
        penalty_weights: Any = None,
        positive: bool = False,
        fit_intercept: bool = True,
        method: Any = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        self.c, self.mu, self.consistency, self.penalty_weights = c, mu, consistency, penalty_weights
        self.positive, self.fit_intercept, self.method, self.tol, self.max_iter = (
            positive,
            fit_intercept,
            method,
            tol,
            max_iter,
        )

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> LinearRegressor:
        X, y, weights = self._validated(X, y, sample_weight)
        coefficients, residual = self._unknowns(X, y)
        loss = huber_criterion(residual, Variable((), "sigma"), self.c, self.consistency, weights=weights)
        ridge = not_negative(self.mu, "mu") * self._feature_weighted(half_squares)(coefficients)
        fit = self._solve(Model(loss + ridge, self._signs(coefficients)))
        self.scale_ = float(fit["sigma"])
        return self._keep(fit)


class HuberLasso(LinearRegressor):
    """Σ env_γ|rᵢ| + μ‖coef‖₁. The loss is r²/(2γ) up to |r| = γ, and |r| − γ/2 beyond.

    With every residual inside γ it is scikit-learn's `Lasso(alpha=mu * gamma / n_samples)`.
    """

    def __init__(
        self,
        mu: float = 1.0,
        gamma: float = 1.0,
        *,
        penalty_weights: Any = None,
        positive: bool = False,
        fit_intercept: bool = True,
        method: Any = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        self.mu, self.gamma, self.penalty_weights = mu, gamma, penalty_weights
        self.positive, self.fit_intercept, self.method, self.tol, self.max_iter = (
            positive,
            fit_intercept,
            method,
            tol,
            max_iter,
        )

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> LinearRegressor:
        X, y, weights = self._validated(X, y, sample_weight)
        coefficients, residual = self._unknowns(X, y)
        loss = sample_weighted(envelope(l1, as_positive(self.gamma, "gamma")), weights)(residual)
        penalty = not_negative(self.mu, "mu") * self._feature_weighted(l1)(coefficients)
        return self._keep(self._solve(Model(loss + penalty, self._signs(coefficients))))


class QuantileRegressor(LinearRegressor):
    """The summed pinball loss plus μ‖coef‖₁. scikit-learn's `QuantileRegressor` has `alpha = mu / n_samples`."""

    def __init__(
        self,
        quantile: float = 0.5,
        mu: float = 0.0,
        *,
        penalty_weights: Any = None,
        positive: bool = False,
        fit_intercept: bool = True,
        method: Any = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        self.quantile, self.mu, self.penalty_weights = quantile, mu, penalty_weights
        self.positive, self.fit_intercept, self.method, self.tol, self.max_iter = (
            positive,
            fit_intercept,
            method,
            tol,
            max_iter,
        )

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> LinearRegressor:
        X, y, weights = self._validated(X, y, sample_weight)
        coefficients, residual = self._unknowns(X, y)
        loss = sample_weighted(pinball(self.quantile), weights)(residual)
        penalty = not_negative(self.mu, "mu") * self._feature_weighted(l1)(coefficients)
        return self._keep(self._solve(Model(loss + penalty, self._signs(coefficients))))


class LeastMedianRegressor(LinearRegressor):
    """The k-th smallest absolute residual, with k = ⌊n_samples/2⌋ + 1 by default. It has no penalty.

    The search is exact up to 300,000 tuples of rows, or with method="exhaustive", and otherwise a seeded
    sample: `fit_.optimality` says which. An order statistic takes no sample weights and no sign constraint.
    """

    def __init__(self, k: int | None = None, *, fit_intercept: bool = True, method: Any = "auto") -> None:
        self.k, self.fit_intercept, self.method = k, fit_intercept, method

    def fit(self, X: Any, y: Any) -> LinearRegressor:
        X, y, _ = self._validated(X, y, None)
        model = Model(kth_abs(len(y) // 2 + 1 if self.k is None else self.k)(self._unknowns(X, y)[1]))
        many = math.comb(len(y), X.shape[1] + self.fit_intercept + 1) > _QUICK_TUPLES
        return self._keep(self._solve(model, "sampling" if many and self.method == "auto" else None))
