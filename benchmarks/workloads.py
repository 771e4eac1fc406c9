"""The problems, each with a plain NumPy objective, our solve from raw arrays, and its peers.

A peer is a function of one setting, with a ladder of settings from loose to tight. It is timed at the
loosest that reaches the accuracy; modelkit always runs with its defaults.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp

import modelkit as mk

TOLERANCES = tuple(10.0 ** -np.arange(1, 11))


@dataclass
class Workload:
    ours: Callable[..., Any]  # takes solve's options; gives a fit, or a list of them
    objective: Callable[[Any], Any]
    peers: dict[str, tuple[Callable[[Any], Any], Sequence[Any]]]
    answer: Callable[[Any], Any] = lambda fit: fit["x"]
    optimum: Callable[[], float] | None = None  # by default, the first peer at its tightest setting
    reported: Sequence[str] = ()  # peers whose times are shown, but which no ratio is taken against


def regression(
    rows: int, columns: int, outliers: float, correlation: float = 0.0, nonzeros: int | None = None
) -> tuple[Any, Any]:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, columns))
    for j in range(1, columns if correlation else 0):
        A[:, j] = correlation * A[:, j - 1] + (1 - correlation**2) ** 0.5 * A[:, j]
    x = rng.standard_normal(columns) * (rng.permutation(columns) < (nonzeros or columns))
    return A, A @ x + rng.standard_normal(rows) + 20 * rng.standard_normal(rows) * (
        rng.random(rows) < outliers
    )


def huber(r: Any, c: float) -> Any:
    return np.where(np.abs(r) <= c, r**2 / 2, c * np.abs(r) - c**2 / 2).sum()


def minimax_concave(z: Any, inner: Any, gamma: float) -> Any:
    return np.abs(z).sum() - huber(inner, gamma) / gamma


def criterion(rows: int, columns: int, correlation: float) -> Workload:
    from sklearn.linear_model import HuberRegressor

    A, y = regression(rows, columns, 0.05, correlation)

    def peer(iterations: int) -> Any:
        fit = HuberRegressor(epsilon=1.345, alpha=0, fit_intercept=False, tol=1e-10, max_iter=iterations).fit(
            A, y
        )
        return fit.coef_, fit.scale_

    return Workload(
        lambda **options: mk.models.huber(A, y, alpha=0.5).solve(**options),
        lambda point: rows * point[1] / 2 + point[1] * huber((y - A @ point[0]) / point[1], 1.345),
        {"scikit-learn": (peer, [round(10 * 1.25**k) for k in range(24)])},
        lambda fit: (fit["x"], fit["sigma"]),
    )


def lad() -> Workload:
    from statsmodels.regression.quantile_regression import QuantReg

    A, y = regression(100_000, 20, 0.05)
    return Workload(
        lambda **options: mk.models.lad(A, y).solve(**options),
        lambda x: np.abs(y - A @ x).sum(),
        {
            "statsmodels": (
                lambda tol: QuantReg(y, A).fit(q=0.5, p_tol=tol, max_iter=5000).params,
                TOLERANCES[:7],
            )
        },
    )


def lmd() -> Workload:
    from scipy.optimize import linprog

    A, y = regression(100_000, 20, 0.0)

    def peer(method: str) -> Any:
        rows = np.hstack([np.vstack([A, -A]), -np.ones((2 * len(y), 1))])
        return linprog(np.eye(21)[-1], rows, np.concatenate([y, -y]), bounds=(None, None), method=method).x[
            :-1
        ]

    return Workload(
        lambda **options: mk.models.lmd(A, y).solve(**options),
        lambda x: np.abs(y - A @ x).max(),
        {"HiGHS": (peer, ["highs"])},
    )


def lasso(share: float, sparse: bool = False) -> Workload:
    import celer
    import skglm
    from sklearn import linear_model

    if sparse:
        rng = np.random.default_rng(0)
        A = sp.random_array(
            (20_000, 200_000), density=5e-4, format="csc", rng=rng, data_sampler=rng.standard_normal
        )
        A = sp.csc_matrix((A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32)), A.shape)
        y = A @ (rng.standard_normal(200_000) * (rng.random(200_000) < 2e-3)) + 0.1 * rng.standard_normal(
            20_000
        )
    else:
        A, y = regression(1000, 5000, 0.0, nonzeros=50)
    mu = share * np.abs(A.T @ y).max()

    def peer(library: Any, tol: float) -> Any:
        return library.Lasso(mu / len(y), fit_intercept=False, tol=tol, max_iter=10_000).fit(A, y).coef_

    libraries = {"skglm": skglm, "celer": celer, "scikit-learn": linear_model}
    return Workload(
        lambda **options: mk.models.lasso(A, y, mu).solve(**options),
        lambda x: np.sum((y - A @ x) ** 2) / 2 + mu * np.abs(x).sum(),
        {name: (partial(peer, library), TOLERANCES) for name, library in libraries.items()},
    )


def lasso_path() -> Workload:
    from celer import celer_path
    from sklearn.linear_model import lasso_path as sklearn_path

    A, y = regression(1000, 5000, 0.0, nonzeros=50)
    mus = np.abs(A.T @ y).max() * np.geomspace(0.99, 0.01, 50)
    return Workload(
        lambda **options: mk.models.lasso(A, y, mus[0]).path("mu", mus),
        lambda X: np.sum((y[:, None] - A @ X) ** 2, axis=0) / 2 + mus * np.abs(X).sum(axis=0),
        {
            "celer": (lambda tol: celer_path(A, y, "lasso", alphas=mus / len(y), tol=tol)[1], TOLERANCES[2:]),
            "scikit-learn": (
                lambda tol: sklearn_path(A, y, alphas=mus / len(y), tol=tol, max_iter=10_000)[1],
                TOLERANCES[2:],
            ),
        },
        lambda fits: np.column_stack([fit["x"] for fit in fits]),
    )


def skglm_fit(A: Any, y: Any, datafit: Any, penalty: Any, tol: float) -> Any:
    from skglm import GeneralizedLinearEstimator
    from skglm.solvers import AndersonCD

    return (
        GeneralizedLinearEstimator(datafit, penalty, AndersonCD(tol=tol, fit_intercept=False, max_iter=200))
        .fit(A, y)
        .coef_
    )


def huber_lasso(share: float) -> Workload:
    from skglm.datafits import Huber
    from skglm.penalties import L1

    (A, y), gamma = regression(1000, 5000, 0.05, nonzeros=50), 1.345
    mu = share * np.abs(A.T @ np.clip(y / gamma, -1, 1)).max()
    return Workload(
        lambda **options: mk.models.huber_lasso(A, y, mu, gamma).solve(**options),
        lambda x: huber(y - A @ x, gamma) / gamma + mu * np.abs(x).sum(),
        {"skglm": (partial(skglm_fit, A, y, Huber(gamma), L1(mu * gamma / len(y))), TOLERANCES)},
    )


def correlated() -> tuple[Any, Any]:
    return regression(1000, 5000, 0.0, 0.9, nonzeros=50)


def group_lasso() -> Workload:
    from celer import GroupLasso

    (A, y), groups = correlated(), np.arange(5000).reshape(-1, 10)
    mu = 0.1 * np.linalg.norm((A.T @ y)[groups], axis=1).max()

    def ours(**options: Any) -> Any:
        x = mk.Variable(5000, "x")
        return mk.Model(mk.half_squares(A @ x - y) + mu * mk.group_l2(groups.tolist())(x)).solve(**options)

    def by_celer(tol: float) -> Any:
        return GroupLasso(10, mu / len(y), tol=tol, fit_intercept=False).fit(A, y).coef_

    def by_adelie(tol: float) -> Any:
        state = adelie.grpnet(
            np.asfortranarray(A),
            adelie.glm.gaussian(y),
            groups=groups[:, 0].copy(),
            penalty=np.ones(len(groups)),
            lmda_path=np.array([mu / len(y)]),
            tol=tol,
            intercept=False,
            early_exit=False,
            progress_bar=False,
        )
        return state.betas[-1].toarray().ravel()

    peers = {"celer": (by_celer, TOLERANCES)}
    with suppress(ImportError):  # it pins numpy<2, so no extra installs it, but it works with NumPy 2
        import adelie

        peers["adelie"] = (by_adelie, tuple(10.0 ** -np.arange(4, 15)))
    return Workload(
        ours,
        lambda x: np.sum((y - A @ x) ** 2) / 2 + mu * np.linalg.norm(x[groups], axis=1).sum(),
        peers,
        reported=["adelie"],
    )


def multi_task() -> Workload:
    from skglm import MultiTaskLasso

    (A, _), rng = correlated(), np.random.default_rng(1)
    truth = rng.standard_normal((5000, 10)) * (rng.permutation(5000) < 50)[:, None]
    Y = A @ truth + rng.standard_normal((1000, 10))
    mu = 0.1 * np.linalg.norm(A.T @ Y, axis=1).max()

    def ours(**options: Any) -> Any:
        x = mk.Variable(truth.shape, "x")
        return mk.Model(mk.half_squares(A @ x - Y) + mu * mk.l21(x.T)).solve(**options)

    def peer(tol: float) -> Any:
        return MultiTaskLasso(mu / len(Y), tol=tol, fit_intercept=False).fit(A, Y).coef_.T

    return Workload(
        ours,
        lambda x: np.sum((Y - A @ x) ** 2) / 2 + mu * np.linalg.norm(x, axis=1).sum(),
        {"skglm": (peer, TOLERANCES)},
    )


def logistic() -> Workload:
    from skglm import SparseLogisticRegression

    A, score = correlated()
    y = np.sign(score)
    mu = 0.1 * np.abs(A.T @ y).max() / 2

    def ours(**options: Any) -> Any:
        x = mk.Variable(5000, "x")
        return mk.Model(mk.logistic(y * (A @ x)) + mu * mk.l1(x)).solve(**options)

    def peer(tol: float) -> Any:
        return (
            SparseLogisticRegression(mu / len(y), tol=tol, max_iter=100, fit_intercept=False)
            .fit(A, y)
            .coef_.ravel()
        )

    return Workload(
        ours,
        lambda x: np.logaddexp(0, -y * (A @ x)).sum() + mu * np.abs(x).sum(),
        {"skglm": (peer, TOLERANCES)},
    )


class ElasticNet(mk.Seed):
    """|t| + t²/2: a seed that the library has never seen."""

    separable = True

    def value(self, z: Any) -> float:
        return np.sum(np.abs(z) + z**2 / 2)

    def prox(self, z: Any, step: Any) -> Any:
        return np.sign(z) * np.maximum(np.abs(z) - step, 0) / (1 + step)


def own_seed() -> Workload:
    from skglm.datafits import Quadratic
    from skglm.penalties import L1_plus_L2

    A, y = regression(1000, 5000, 0.0, nonzeros=50)
    mu = 0.1 * np.abs(A.T @ y).max()

    def ours(**options: Any) -> Any:
        x = mk.Variable(5000, "x")
        return mk.Model(mk.half_squares(A @ x - y) + mu * ElasticNet()(x)).solve(**options)

    return Workload(
        ours,
        lambda x: np.sum((y - A @ x) ** 2) / 2 + mu * np.sum(np.abs(x) + x**2 / 2),
        {"skglm": (partial(skglm_fit, A, y, Quadratic(), L1_plus_L2(2 * mu / len(y), 0.5)), TOLERANCES)},
    )


def clarabel(build: Callable[[], mk.Model], answer: Callable[[Any], Any]) -> dict[str, Any]:
    import_module("cvxpy")  # or the first solve would be timed for it
    return {
        "reference (Clarabel)": (lambda tol: answer(build().solve("cvxpy", tol=tol)), (1e-6, 1e-8, 1e-10))
    }


def pmc() -> Workload:
    A, y = regression(300, 1000, 0.0, nonzeros=30)
    mu = 0.1 * np.abs(A.T @ y).max()
    _, singular, rows = np.linalg.svd(A, full_matrices=False)
    gamma, build = mu / (0.9 * singular[-1] ** 2), partial(mk.models.pmc, A, y, mu)
    return Workload(
        lambda **options: build().solve(**options),
        lambda x: np.sum((y - A @ x) ** 2) / 2 + mu * minimax_concave(x, rows.T @ (rows @ x), gamma),
        clarabel(build, lambda fit: fit["x"]),
    )


def sorr() -> Workload:
    A, y = regression(1000, 200, 0.1)
    gamma, build = (1 + np.linalg.norm(A, 2) ** 2) / 0.9, partial(mk.models.sorr, A, y, 1.0, 1.0, 1.0)

    def objective(point: Any) -> Any:
        residual = y - A @ point["x"] - point["noise"]
        return (
            minimax_concave(residual, residual, gamma)
            + (np.sum(point["x"] ** 2) + np.sum(point["noise"] ** 2)) / 2
        )

    return Workload(
        lambda **options: build().solve(**options),
        objective,
        clarabel(build, lambda fit: fit.point),
        lambda fit: fit.point,
    )


def gmc() -> Workload:
    from sklearn.linear_model import Lasso

    (A, y), theta = regression(300, 1000, 0.0, nonzeros=30), 0.8
    mu = 0.1 * np.abs(A.T @ y).max()

    def objective(x: Any) -> Any:
        v = Lasso(mu / theta / len(y), fit_intercept=False, tol=1e-13, max_iter=100_000).fit(A, A @ x).coef_
        return (
            np.sum((y - A @ x) ** 2) / 2
            + mu * (np.abs(x).sum() - np.abs(v).sum())
            - theta * np.sum((A @ (x - v)) ** 2) / 2
        )

    def forward_backward(iterations: int) -> Any:
        step = 1.9 / (np.linalg.eigvalsh(A @ A.T)[-1] * max(1, theta / (1 - theta)))
        x, v = np.zeros((2, A.shape[1]))
        for _ in range(iterations):
            gradient, pull = A.T @ (A @ (x + theta * (v - x)) - y), theta * (A.T @ (A @ (v - x)))
            x, v = x - step * gradient, v - step * pull
            x, v = x - np.clip(x, -step * mu, step * mu), v - np.clip(v, -step * mu, step * mu)
        return x

    return Workload(
        lambda **options: mk.models.gmc(A, y, mu, theta).solve(**options),
        objective,
        {"forward-backward": (forward_backward, [round(100 * 1.25**k) for k in range(22)])},
    )


def noisy_camera() -> Any:
    from skimage.data import camera

    return camera() / 255 + 0.1 * np.random.default_rng(0).standard_normal((512, 512))


def total_variation() -> Workload:
    import pyproximal
    from skimage.restoration import denoise_tv_chambolle

    y, mu = noisy_camera(), 0.1

    def ours(**options: Any) -> Any:
        x = mk.Variable(y.shape, "x")
        return mk.Model(mk.half_squares(x - y) + mu * mk.l21(mk.ops.gradient(y.shape) @ x)).solve(**options)

    def objective(x: Any) -> Any:
        return (
            np.sum((x - y) ** 2) / 2
            + mu * np.hypot(np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])).sum()
        )

    def dual_bound() -> float:
        """Any field of length at most mu gives a lower bound, wherever the field came from."""
        field = next(iter(ours(tol=5e-8)._duals.values())).reshape(2, *y.shape).copy()
        field *= mu / np.maximum(np.hypot(*field), mu)
        field[0, -1], field[1, :, -1] = 0, 0
        divergence = np.diff(field[0], axis=0, prepend=0) + np.diff(field[1], axis=1, prepend=0)
        return -np.sum(divergence**2) / 2 - np.sum(y * divergence)

    ladder = [round(200 * 1.6**k) for k in range(12)]
    return Workload(
        ours,
        objective,
        {
            "PyProximal": (
                lambda n: pyproximal.TV(y.shape, mu, niter=n, rtol=0).prox(y.ravel(), 1.0).reshape(y.shape),
                ladder,
            ),
            "scikit-image": (lambda n: denoise_tv_chambolle(y, mu, eps=0, max_num_iter=n), ladder),
        },
        optimum=dual_bound,
    )


# name: (title, the maker)
WORKLOADS: dict[str, tuple[str, Callable[[], Workload]]] = {
    "huber": ("Huber's criterion, 100,000 × 100", partial(criterion, 100_000, 100, 0.0)),
    "huber-correlated": ("the same, correlation 0.9", partial(criterion, 100_000, 100, 0.9)),
    "huber-small": ("the same, 500 × 250", partial(criterion, 500, 250, 0.0)),
    "lad": ("LAD, 100,000 × 20", lad),
    "lmd": ("LMD, 100,000 × 20", lmd),
    "lasso-0.1": ("Lasso, 1000 × 5000, 0.1 μmax", partial(lasso, 0.1)),
    "lasso-0.01": ("the same, 0.01 μmax", partial(lasso, 0.01)),
    "lasso-path": ("the same, 50-point path", lasso_path),
    "lasso-sparse": ("Lasso, sparse 20,000 × 200,000, 0.05 μmax", partial(lasso, 0.05, True)),
    "own-seed": ("A user's seed, 1000 × 5000, 0.1 μmax", own_seed),
    "huber-lasso-0.3": ("Huber lasso, 1000 × 5000, 0.3 μmax", partial(huber_lasso, 0.3)),
    "huber-lasso-0.1": ("the same, 0.1 μmax", partial(huber_lasso, 0.1)),
    "group-lasso": ("Group lasso, 1000 × 5000, correlation 0.9, 0.1 μmax", group_lasso),
    "multi-task": ("Multi-task lasso, the same with 10 tasks", multi_task),
    "logistic": ("ℓ1 logistic regression, the same", logistic),
    "pmc": ("PMC, 300 × 1000", pmc),
    "sorr": ("SORR, 1000 × 200", sorr),
    "gmc": ("GMC, 300 × 1000", gmc),
    "tv": ("Isotropic TV denoising, 512 × 512", total_variation),
}
