"""Ready-made models. Each is a few lines of the modelling language, and gets no special treatment.

They add no intercept, call the unknown `x`, and make `mu` and `gamma` parameters, so that `at` and `path`
work. `strength` is the share of the available curvature that an enhancement uses; 1 is the boundary of
convexity.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from . import ops, seeds
from ._arrays import Array, as_array, as_count, as_positive, as_vector
from ._labels import common_labels, comparable, labels_of
from ._text import suggest
from .dsl import Affine, Parameter, Variable, concatenate, huber_criterion
from .model import Model
from .ops import Operator, operator
from .ops._axes import own_shapes, side_labels
from .ops._differences import differences_over, nodes_of
from .ops._matrix import named_by_default
from .ops._storage import column_squares, scale_rows
from .seeds import Seed, enhance, envelope, half_squares, l1, nuclear
from .solvers.robust._irls import estimate_scale

__all__ = [
    "gmc",
    "group_gmc",
    "huber",
    "huber_lasso",
    "hubniht",
    "lad",
    "lasso",
    "ligme",
    "lko",
    "lmd",
    "lmeds",
    "m_estimator",
    "mc_tv",
    "mc_wavelet",
    "me_hinge",
    "men",
    "niht",
    "orr",
    "pmc",
    "quantile",
    "sorr",
    "sorr_covariance",
    "spcp",
]


def _regression(A: Any, y: Any) -> tuple[Operator, Variable, Affine]:
    """The design, the unknown and the residual y − A x."""
    design = operator(A)
    common_labels(side_labels(design)[:1], labels_of(y, strict=True))
    data, (out_shape, in_shape) = as_array(y, "y"), own_shapes(design)
    if len(out_shape) < 2 or data.shape != out_shape:
        data, in_shape = (
            as_vector(data, "y", design.shape[0], f"A, whose shape is {design.shape}"),
            design.in_shape,
        )
    x = Variable(in_shape, "x")
    return design, x, (data - (design @ x).reshape(data.shape)).labelled(labels_of(y))


def _calibrated(objective: Any, strength: float) -> Model:
    model = Model(objective).at(gamma=1.0)
    # A design of zeros leaves no curvature to share out, and any gamma will do.
    return model.calibrate("gamma", strength) if model.convexity().strength else model


def _mu(value: float, name: str = "mu") -> Parameter:
    return value if isinstance(value, Parameter) else Parameter(name, as_positive(value, name))


_GAMMA = Parameter("gamma")


def lasso(A: Any, y: Any, mu: float) -> Model:
    """½‖y − Ax‖² + μ‖x‖₁."""
    _, x, residual = _regression(A, y)
    return Model(half_squares(residual) + _mu(mu) * l1(x))


def pmc(A: Any, y: Any, mu: float, strength: float = 0.9, *, seed: Seed = l1) -> Model:
    """The projective minimax concave penalty, ½‖y − Ax‖² + μ(Ψ(x) − env_γ Ψ(Px)), with P = A⁺A."""
    design, x, residual = _regression(A, y)
    return _calibrated(
        half_squares(residual) + _mu(mu) * enhance(seed, _GAMMA, ops.row_space(design))(x), strength
    )


def gmc(A: Any, y: Any, mu: float, strength: float = 0.8, *, seed: Seed = l1) -> Model:
    """The generalised minimax concave penalty, with B = √(θ/μ)·A and θ = `strength`."""
    design, x, residual = _regression(A, y)
    weight, theta = _mu(mu), _mu(as_positive(strength, "strength"), "theta")
    return Model(half_squares(residual) + weight * enhance(seed, B=(theta / weight) ** 0.5 * design)(x))


def group_gmc(A: Any, y: Any, groups: Any, mu: float, strength: float = 0.8) -> Model:
    """GMC of the group norm."""
    return gmc(A, y, mu, strength, seed=seeds.group_l2(groups))


def ligme(A: Any, y: Any, K: Any, mu: float, strength: float = 0.8, *, seed: Seed = l1) -> Model:
    """½‖y − Ax‖² + μ(Ψ − env_B Ψ)(Kx), with B designed from A and K so that it is convex for θ ≤ 1."""
    design, x, residual = _regression(A, y)
    inner, weight, theta = (
        named_by_default(K, "K"),
        _mu(mu),
        _mu(as_positive(strength, "strength"), "theta"),
    )
    penalty = enhance(seed, B=(theta / weight) ** 0.5 * ops.designed_b(design, inner))
    return Model(half_squares(residual) + weight * penalty(inner @ x.reshape(inner.in_shape)))


def _enhanced_denoiser(
    y: Array, seed: Seed, K: Operator | None, mu: float, strength: float, loss: bool
) -> Model:
    x = Variable(y.shape, "x")
    inner, fidelity = (x - y, x) if loss else (x, x - y)
    return _calibrated(
        half_squares(fidelity) + _mu(mu) * enhance(seed, _GAMMA)(inner if K is None else K @ inner), strength
    )


def _node_order(graph: Any, y: Any) -> list[Hashable]:
    """The graph's nodes in the order of y's rows: by label, unless no label is a node."""
    nodes, labels = nodes_of(graph), labels_of(y)
    names = comparable(labels[0].names) if labels and labels[0] else []
    if set(nodes).isdisjoint(names):
        return nodes
    if len(names) != len(nodes) or set(names) != set(nodes):
        strays = sorted(set(names) ^ set(nodes), key=repr)
        problem = f"{strays[0]!r} is in only one of them" if strays else "a label is repeated"
        raise ValueError(
            f"the index of y must name each node of the graph once, but {problem}. Mend the index, or pass "
            "y.to_numpy() with its rows in the order of graph.nodes."
        )
    return names


def mc_tv(y: Any, mu: float, strength: float = 0.9, *, graph: Any = None, loss: bool = False) -> Model:
    """Enhanced total variation, ½‖x − y‖² + μ·MC(Dx), on a signal, an image or the nodes of a `graph`.

    With `loss`, the enhanced term is the loss: μ·MC(D(x − y)) + ½‖x‖². A pandas y is matched to the nodes by
    its index, and x is in the order of y.
    """
    data = as_array(y, "y")
    D = (
        differences_over(graph, _node_order(graph, y))
        if graph is not None
        else ops.diff(len(data))
        if data.ndim == 1
        else ops.gradient(data.shape)
    )
    return _enhanced_denoiser(data, l1, D, mu, strength, loss)


def mc_wavelet(
    y: Any,
    mu: float,
    strength: float = 0.9,
    *,
    wavelet: str = "haar",
    level: int | None = None,
    loss: bool = False,
) -> Model:
    """MC-W, ½‖x − y‖² + μ·MC(Wx). With `loss`: μ·MC(W(x − y)) + ½‖x‖²."""
    data = as_array(y, "y")
    return _enhanced_denoiser(data, l1, ops.wavelet(data.shape, wavelet, level), mu, strength, loss)


def men(Y: Any, mu: float, strength: float = 0.9, *, loss: bool = False) -> Model:
    """The Moreau-enhanced nuclear norm, ½‖x − Y‖² + μ·MEN(x). With `loss`: μ·MEN(x − Y) + ½‖x‖²."""
    return _enhanced_denoiser(as_array(Y, "Y"), nuclear, None, mu, strength, loss)


def orr(A: Any, y: Any, mu: float, strength: float = 0.9) -> Model:
    """Outlier-robust regression, μ·MC(y − Ax) + ½‖x‖²."""
    _, x, residual = _regression(A, y)
    return _calibrated(_mu(mu) * enhance(l1, _GAMMA)(residual) + half_squares(x), strength)


def sorr(A: Any, y: Any, mu: float, sigma_x: float, sigma_e: float, strength: float = 0.9) -> Model:
    """Stable outlier-robust regression, μ·MC(y − Ax − noise) + ‖x‖²/(2σx²) + ‖noise‖²/(2σe²)."""
    _, x, residual = _regression(A, y)
    noise = Variable(residual.shape, "noise")
    prior = (
        half_squares(x) / _mu(sigma_x, "sigma_x") ** 2 + half_squares(noise) / _mu(sigma_e, "sigma_e") ** 2
    )
    return _calibrated(_mu(mu) * enhance(l1, _GAMMA)(residual - noise) + prior, strength)


def sorr_covariance(A: Any, y: Any, mu: float, covariance: Any, strength: float = 0.9) -> Model:
    """SORR with the prior ½ξᵀΣ⁻¹ξ, where ξ is x followed by the noise and Σ is its `covariance`."""
    _, x, residual = _regression(A, y)
    noise, sigma = Variable(residual.shape, "noise"), as_array(covariance, "covariance")
    size = x.size + noise.size
    if sigma.shape != (size, size) or np.abs(sigma - sigma.T).max() > 1e-10 * np.abs(sigma).max():
        raise ValueError(
            f"covariance must be symmetric with shape {(size, size)}, but its shape is {sigma.shape}."
        )
    try:
        whitener = operator(np.linalg.inv(np.linalg.cholesky(sigma)), "R")
    except np.linalg.LinAlgError:
        raise ValueError(
            "covariance must be positive definite. Add a small multiple of the identity."
        ) from None
    prior = half_squares(whitener @ concatenate([x, noise]))
    return _calibrated(_mu(mu) * enhance(l1, _GAMMA)(residual - noise) + prior, strength)


def spcp(Y: Any, mu_low_rank: float, mu_sparse: float, strength: float = 0.9) -> Model:
    """Stable principal component pursuit, Y ≈ L + S, with both norms enhanced at (L + S)/2."""
    data = as_array(Y, "Y")
    L, S = Variable(data.shape, "L"), Variable(data.shape, "S")
    low_rank = nuclear(L) - envelope(nuclear, _GAMMA)((L + S) / 2)
    sparse = l1(S) - envelope(l1, _GAMMA)((L + S) / 2)
    penalty = _mu(mu_low_rank, "mu_low_rank") * low_rank + _mu(mu_sparse, "mu_sparse") * sparse
    return _calibrated(half_squares(data - L - S) + penalty, strength)


def me_hinge(A: Any, labels: Any, mu: float, strength: float = 0.9) -> Model:
    """Classification with the enhanced hinge, ½‖x‖² + μ·ME-hinge(Mx), where M has the rows label·a/‖a‖."""
    design = operator(A)
    common_labels(side_labels(design)[:1], labels_of(labels, strict=True))
    signs = as_vector(labels, "labels", design.shape[0], "A")
    if not np.isin(signs, (-1, 1)).all():
        raise ValueError(
            f"labels must be -1 or 1, but holds {signs[np.abs(signs) != 1][0]:g}. For 0 and 1, pass 2 * labels - 1."
        )
    matrix = design.about.matrix()
    lengths = np.sqrt(column_squares(matrix.T))
    M = operator(scale_rows(matrix, signs / np.where(lengths > 0, lengths, 1.0)), "M")
    x = Variable(design.shape[1], "x")
    return _calibrated(half_squares(x) + _mu(mu) * enhance(seeds.hinge, _GAMMA)(M @ x), strength)


def huber(
    A: Any,
    y: Any,
    c: float = 1.345,
    alpha: float | None = None,
    dof: float | None = None,
    *,
    weights: Any = None,
) -> Model:
    """Huber's criterion: the coefficients `x` and the scale `sigma`, estimated jointly."""
    _, _, residual = _regression(A, y)
    common_labels(labels_of(A, strict=True)[:1], labels_of(weights, strict=True))
    return Model(huber_criterion(residual, Variable((), "sigma"), c, alpha, dof, weights))


def hubniht(A: Any, y: Any, K: int, c: float = 1.345) -> Model:
    """Huber's criterion with at most K nonzero coefficients, and N − K degrees of freedom."""
    _, x, residual = _regression(A, y)
    if as_count(K, "K") >= residual.size:
        raise ValueError(f"K = {K} leaves no degrees of freedom in {residual.size} rows. Lower K.")
    return Model(
        huber_criterion(residual, Variable((), "sigma"), c, dof=residual.size - K) + seeds.at_most(K)(x)
    )


def niht(A: Any, y: Any, K: int) -> Model:
    """Least squares with at most K nonzero coefficients."""
    _, x, residual = _regression(A, y)
    return Model(half_squares(residual) + seeds.at_most(K)(x))


def huber_lasso(A: Any, y: Any, mu: float, gamma: float) -> Model:
    """env_γ ℓ1(y − Ax) + μ‖x‖₁. The loss is r²/(2γ) up to |r| = γ, and |r| − γ/2 beyond."""
    _, x, residual = _regression(A, y)
    return Model(envelope(l1, _mu(gamma, "gamma"))(residual) + _mu(mu) * l1(x))


def m_estimator(A: Any, y: Any, loss: Seed | str, scale: float | None = None) -> Model:
    """Σ ρ((y − Ax)/scale), for a separable seed or one of "l2", "l1", "huber" and "tukey".

    With no `scale`, it is the normalised median absolute residual of a LAD fit, or for a nonconvex loss of
    a least-median fit if that is smaller. Read it from `model.parameters["scale"]`.
    """
    known = {"l2": half_squares, "l1": l1, "huber": seeds.huber(), "tukey": seeds.tukey()}
    if isinstance(loss, str) and loss not in known:
        raise ValueError(f"unknown loss {loss!r}. {suggest(loss, known)}")
    seed = known[loss] if isinstance(loss, str) else loss
    if not isinstance(seed, Seed):
        raise TypeError(f"loss must be a seed, such as mk.huber(1.345), not a {type(seed).__name__}.")
    design, _, residual = _regression(A, y)
    if scale is None:
        scale = estimate_scale(design, np.asarray(residual.offset({})), high_breakdown=not seed.convex)
    return Model(seed(residual / _mu(scale, "scale")))


def lad(A: Any, y: Any) -> Model:
    """Least absolute deviations, Σ|y − Ax|."""
    return Model(l1(_regression(A, y)[2]))


def quantile(A: Any, y: Any, q: float) -> Model:
    """Quantile regression: the pinball loss of y − Ax."""
    return Model(seeds.pinball(q)(_regression(A, y)[2]))


def lmd(A: Any, y: Any) -> Model:
    """Least maximum deviation, max |y − Ax|."""
    return Model(seeds.linf(_regression(A, y)[2]))


def lko(A: Any, y: Any, k: int) -> Model:
    """Least k-th order: the k-th smallest |y − Ax|."""
    return Model(seeds.kth_abs(k)(_regression(A, y)[2]))


def lmeds(A: Any, y: Any) -> Model:
    """Least median of squares, as least k-th order with k = ⌊N/2⌋ + 1."""
    residual = _regression(A, y)[2]
    return Model(seeds.kth_abs(residual.size // 2 + 1)(residual))
