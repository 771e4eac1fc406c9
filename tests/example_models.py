"""The models that the tests of several parts share."""

import networkx as nx
import numpy as np
from helpers import Berhu, regression

import modelkit as mk
from modelkit import half_squares, l1, models


def criterion(A, y, penalty, **options):
    A, y = mk.operator(A), np.ravel(y)
    x = mk.Variable(A.shape[1], "x")
    return mk.Model(mk.huber_criterion(y - A @ x, mk.Variable((), "sigma"), **options) + penalty(x))


REGRESSIONS = {
    "lasso": lambda A, y: models.lasso(A, y, 4.0),
    "pmc": lambda A, y: models.pmc(A, y, 4.0),
    "gmc": lambda A, y: models.gmc(A, y, 6.0),
    "orr": lambda A, y: models.orr(A, y, 1.0),
    "sorr": lambda A, y: models.sorr(A, y, 1.0, 2.0, 0.5),
    "huber": models.huber,
    "weighted huber": lambda A, y: models.huber(A, y, weights=np.arange(len(y)) % 4),
    "huber with l1": lambda A, y: criterion(A, y, lambda x: 3 * l1(x)),
    "huber with a ridge": lambda A, y: criterion(A, y, half_squares),
    "huber lasso": lambda A, y: models.huber_lasso(A, y, 3.0, 1.0),
    "m-estimator": lambda A, y: models.m_estimator(A, y, "huber", 0.5),
    "lad": models.lad,
    "quantile": lambda A, y: models.quantile(A, y, 0.8),
    "lmd": models.lmd,
    "me-hinge": lambda A, y: models.me_hinge(A, np.sign(y), 2.0),
}


rng = np.random.default_rng(0)
STEPS, IMAGE = (
    np.repeat([0.0, 3.0, 1.0, 2.0], 4) + 0.3 * rng.standard_normal(16),
    2 * rng.standard_normal((4, 4)),
)
TALL, RESPONSE = regression()
x, X, b = mk.Variable(6, "x"), mk.Variable((4, 4), "X"), mk.Variable((), "b")
SQUARES = half_squares(TALL @ x - RESPONSE)
BLUR = mk.ops.blur([0.2, 0.6, 0.2], 16)

OTHERS = {
    "mc-tv": lambda: models.mc_tv(STEPS, 0.8),
    "mc-tv loss": lambda: models.mc_tv(STEPS, 0.8, loss=True),
    "mc-tv image": lambda: models.mc_tv(IMAGE, 0.5),
    "mc-tv graph": lambda: models.mc_tv(STEPS, 0.3, graph=nx.circular_ladder_graph(8)),
    "mc-w": lambda: models.mc_wavelet(STEPS, 0.5, wavelet="db2"),
    "mc-w loss": lambda: models.mc_wavelet(IMAGE, 0.5, loss=True),
    "men": lambda: models.men(IMAGE, 2.0),
    "men loss": lambda: models.men(IMAGE, 2.0, loss=True),
    "spcp": lambda: models.spcp(IMAGE, 1.0, 0.6),
    "projective groups": lambda: models.pmc(
        *regression("wide"), 5.0, seed=mk.group_l2(np.arange(30).reshape(-1, 3))
    ),
    "group gmc": lambda: models.group_gmc(TALL, RESPONSE, [[0, 1], [2, 3, 4], [5]], 20.0),
    "ligme": lambda: models.ligme(BLUR, BLUR @ STEPS, mk.ops.diff(16), 0.2),
    "sorr, any covariance": lambda: models.sorr_covariance(TALL, RESPONSE, 1.0, np.eye(46) + 0.2),
    "constraints": lambda: mk.Model(
        SQUARES + l1(x) + mk.l2(x[1:]) + mk.linf(mk.ops.diff(6) @ x),
        [x >= -1, x.sum() == 2, TALL[:3] @ x <= 1],
    ),
    "sets as seeds": lambda: mk.Model(
        SQUARES + mk.box(-1, 1)(x[:3]) + mk.affine_set([[1, 1, 1]], [4])(x[3:])
    ),
    "infinite bounds": lambda: mk.Model(SQUARES, [x <= [1, np.inf, 0, np.inf, np.inf, 0]]),
    "basis pursuit": lambda: mk.Model(l1(x), [TALL[:3] @ x == RESPONSE[:3]]),
    "linear program": lambda: mk.Model(TALL[0] @ x + 3, [TALL @ x <= 1, x >= -2]),
    "intercept": lambda: mk.Model(half_squares((TALL + 50) @ x + b - RESPONSE) + 10 * l1(x)),
    "logistic": lambda: mk.Model(mk.logistic(np.sign(RESPONSE) * (TALL @ x + b)) + l1(x)),
    "added envelope": lambda: mk.Model(SQUARES + 9 * mk.envelope(l1, B=TALL[:4])(x)),
    "isotropic tv": lambda: mk.Model(half_squares(X - IMAGE) + mk.l21(mk.ops.gradient((4, 4)) @ X)),
    "completion": lambda: mk.Model(half_squares(mk.ops.mask(IMAGE > -1) @ (X - IMAGE)) + mk.nuclear(X)),
    "many responses": lambda: mk.Model(
        half_squares(TALL[:5, :4] @ X - TALL[5:10, :4]) + mk.enhance(l1, 20.0)(X) + 0.1 * half_squares(X)
    ),
    "many responses, full B": lambda: mk.Model(
        half_squares(TALL[:3, :4] @ X - TALL[5:8, :4]) + mk.enhance(l1, B=0.9 * TALL[:3, :4])(X)
    ),
    "user's seed, enhanced": lambda: models.pmc(*regression("wide"), 3.0, seed=Berhu()),
    "user's seed, weighted": lambda: mk.Model(
        SQUARES + 9 * mk.enhance(Berhu(), np.arange(1.0, 7)).weighted([0, 1, 2, 1, 1, 0.5])(x)
    ),
    "user's seed, full B": lambda: models.gmc(TALL, RESPONSE, 9.0, seed=Berhu()),
    "user's loss, with noise": lambda: mk.Model(
        mk.enhance(Berhu(), 200.0)(TALL @ x - RESPONSE - (e := mk.Variable(40, "e")))
        + half_squares(x)
        + half_squares(e)
    ),
}
