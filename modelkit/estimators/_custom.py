"""A user's own recipe as an estimator."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._types import Data, MatrixLike, MethodLike
from ..model import Model
from ._base import LinearRegressor


class ModelRegressor(LinearRegressor):
    """Fits the model `build(X, y, **params)`, and predicts with its variable "x", or else its first.

    A scalar variable named "intercept" is added to the predictions. In a grid search, set one entry of
    `params` as `params__mu`. To stay convex on every training set, calibrate inside `build`.

    Parameters
    ----------
    build : a function from X, y and the entries of `params` to a model.
    params : the keywords for `build`.
    method : as in `Model.solve`.
    tol : as in `Model.solve`.
    max_iter : as in `Model.solve`.

    Examples
    --------
    >>> X, y = np.arange(5.0)[:, None], [1, 3, 5, 7, 9]
    >>> estimator = mk.estimators.ModelRegressor(mk.models.lasso, {"mu": 1}).fit(X, y)
    >>> estimator.coef_.round(2).tolist()
    [2.3]
    """

    def __init__(
        self,
        build: Callable[..., Model],
        params: dict[str, object] | None = None,
        *,
        method: MethodLike = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        self.build, self.params, self.method, self.tol, self.max_iter = build, params, method, tol, max_iter

    def set_params(self, **changes: object) -> ModelRegressor:
        entries = {
            key.removeprefix("params__"): changes.pop(key)
            for key in list(changes)
            if key.startswith("params__")
        }
        super().set_params(**changes)
        if entries:
            self.params = {**(self.params or {}), **entries}
        return self

    def fit(self, X: MatrixLike, y: Data) -> ModelRegressor:
        """Solve the model on these samples, and return the estimator.

        Parameters
        ----------
        X : the features, with a row for each sample; dense or sparse.
        y : the target of each sample.
        """
        design, target, _ = self._validated(X, y, None)
        model = self.build(design, target, **(self.params or {}))
        if not isinstance(model, Model):
            raise TypeError(f"build must return an mk.Model, but it returned a {type(model).__name__}.")
        name = "x" if "x" in model.variables else next(iter(model.variables))
        if model.variables[name].size != design.shape[1]:
            raise ValueError(
                f"the variable {name} must have one entry per feature, {design.shape[1]}, "
                f"but has shape {model.variables[name].shape}."
            )
        self.fit_ = self._solve(model)
        self.coef_, self.n_iter_ = np.ravel(self.fit_[name]), self.fit_.iterations
        self.intercept_ = float(np.sum(self.fit_.point.get("intercept", 0.0)))
        return self
