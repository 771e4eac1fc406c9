"""Small models that nobody foresaw: random seeds, operators and weights, with one to three enhancements."""

import networkx as nx
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import modelkit as mk


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_operator(rng, n):
    rows = int(rng.integers(2, 2 * n))
    makers = [
        lambda: mk.ops.identity(n),
        lambda: mk.ops.identity(n),
        lambda: mk.operator(rng.standard_normal((rows, n)), "K"),
        lambda: mk.operator(sp.random_array((rows, n), density=0.5, rng=rng) + sp.eye_array(rows, n), "S"),
        lambda: mk.operator(aslinearoperator(rng.standard_normal((rows, n))), "F"),
        lambda: mk.ops.diff(n, int(rng.integers(1, 3))),
        lambda: mk.ops.dct(n),
        lambda: mk.ops.wavelet(n, "haar", 1),
        lambda: mk.ops.blur(rng.random(3), n, pick(rng, ["reflect", "periodic"])),
        lambda: mk.ops.mask(np.arange(n) % 3 > 0),
        lambda: mk.ops.graph_diff(nx.cycle_graph(n)),
        lambda: mk.ops.diff(n) @ mk.ops.dct(n).T,
        lambda: mk.ops.vstack([mk.ops.diff(n), 0.5 * mk.ops.identity(n)]),
        lambda: mk.ops.dct(n) + 2 * mk.ops.identity(n),
    ]
    return pick(rng, makers)()


def random_seed(rng, z):
    """A seed, and z in a shape that it takes."""
    size = z.size
    seeds = [mk.l1, mk.l1, mk.l1, mk.l2, mk.linf, mk.hinge, mk.logistic, mk.huber(rng.uniform(0.2, 2))]
    seeds += [
        mk.pinball(rng.uniform(0.1, 0.9)),
        mk.l1.weighted(rng.uniform(0, 2, size) * (rng.random(size) < 0.8)),
    ]
    seeds += [mk.group_l2([list(group) for group in np.array_split(rng.permutation(size), 2)])]
    if size % 2 == 0 and size > 2 and rng.random() < 0.15:
        return pick(rng, [mk.nuclear, mk.l21]), z.reshape(2, -1)
    return pick(rng, seeds), z


def random_model(number):
    """A model in which every enhancement is governed by the parameter gamma."""
    rng = np.random.default_rng(number)
    n = int(pick(rng, [4, 6, 8]))
    x, gamma = mk.Variable(n, "x"), mk.Parameter("gamma", 1.0)
    unknowns = [x, mk.Variable(n, "u")] if rng.random() < 0.25 else [x]

    def mixture():
        return x if len(unknowns) == 1 else pick(rng, [x, unknowns[1], x + rng.normal() * unknowns[1]])

    A = mk.operator(rng.standard_normal((int(pick(rng, [n - 1, n + 3, 2 * n])), n)), "A")
    data = pick(rng, [A, A, mk.ops.identity(n)])
    objective = mk.half_squares(data @ mixture() - 3 * rng.standard_normal(data.shape[0]))
    for variable in unknowns:
        if len(unknowns) > 1 or rng.random() < 0.4:
            objective += rng.uniform(0.1, 2) * mk.half_squares(variable)
    for _ in range(rng.integers(1, 4)):
        z = random_operator(rng, n) @ mixture()
        z = z - rng.standard_normal(z.size) if rng.random() < 0.3 else z
        seed, z = random_seed(rng, z)
        kind = rng.random()
        if kind < 0.15:
            penalty = mk.enhance(seed, B=gamma**-0.5 * mk.operator(rng.standard_normal((3, z.size)), "B"))
        elif kind < 0.3 and seed.separable:
            penalty = mk.enhance(seed, gamma * rng.uniform(0.5, 2, z.shape))
        elif kind < 0.5 and z.size == n:
            penalty = mk.enhance(seed, gamma, over=mk.ops.row_space(A))
        else:
            penalty = mk.enhance(seed, gamma * rng.uniform(0.5, 2))
        objective += rng.uniform(0.1, 2) * penalty(z)
    if rng.random() < 0.3:
        seed, z = random_seed(rng, random_operator(rng, n) @ mixture())
        objective += pick(rng, [seed, mk.envelope(seed, 0.7)])(z)
    constraints = pick(rng, [[], [], [], [x >= -0.3], [x.sum() == 1, x <= 2]])
    model = mk.Model(objective, constraints)
    try:
        return model.calibrate(gamma, pick(rng, [0.3, 0.9, 0.9, 1.0, 1.3, 4.0]))
    except ValueError:
        return model
