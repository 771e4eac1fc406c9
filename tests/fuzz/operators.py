"""Each kind of operator twice: as a matrix worked out in NumPy, and as modelkit's own."""

import networkx as nx
import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import modelkit as mk


def pick(rng, options):
    return options[rng.integers(len(options))]


def differences(n, order=1):
    return np.diff(np.eye(n), order, axis=0)


def cosines(n):
    return scipy.fft.dct(np.eye(n), norm="ortho", axis=0)


def haar(n):
    return np.vstack([np.kron(np.eye(n // 2), pair) for pair in ([1, 1], [1, -1])]) / np.sqrt(2)


def convolution(n, kernel, edges):
    return scipy.ndimage.convolve1d(np.eye(n), kernel, axis=0, mode={"periodic": "wrap"}.get(edges, edges))


def incidence(n):
    return np.array([np.eye(n)[v] - np.eye(n)[u] for u, v in nx.cycle_graph(n).edges])


def no_arguments(rng, n):
    return ()


def gaussian(rng, n):
    return (rng.standard_normal((rng.integers(2, 2 * n), n)),)


def scattered(rng, n):
    (matrix,) = gaussian(rng, n)
    return (matrix * (rng.random(matrix.shape) < 0.5) + np.eye(*matrix.shape),)


def some_entries(rng, n):
    return (rng.permutation(n) >= rng.integers(1, n // 3 + 2 if n > 2 else 2),)


# kind: (draws the arguments, the matrix of n columns, modelkit's operator)
OPERATORS = {
    "identity": (no_arguments, np.eye, mk.ops.identity),
    "dense": (gaussian, lambda n, M: M, lambda n, M: mk.operator(M)),
    "sparse": (scattered, lambda n, M: M, lambda n, M: mk.operator(sp.csr_array(M))),
    "matrix-free": (gaussian, lambda n, M: M, lambda n, M: mk.operator(aslinearoperator(M))),
    "diag": (lambda rng, n: (rng.uniform(0.3, 2, n),), lambda n, d: np.diag(d), lambda n, d: mk.ops.diag(d)),
    "diff": (lambda rng, n: (int(rng.integers(1, min(n, 3))),), differences, mk.ops.diff),
    "dct": (no_arguments, cosines, mk.ops.dct),
    "wavelet": (no_arguments, haar, lambda n: mk.ops.wavelet(n, "haar", 1)),
    "blur": (
        lambda rng, n: (rng.random(3), pick(rng, ["reflect", "periodic"])),
        convolution,
        lambda n, kernel, edges: mk.ops.blur(kernel, n, edges),
    ),
    "mask": (some_entries, lambda n, keep: np.eye(n)[keep], lambda n, keep: mk.ops.mask(keep)),
    "graph": (no_arguments, incidence, lambda n: mk.ops.graph_diff(nx.cycle_graph(n))),
    "product": (
        no_arguments,
        lambda n: differences(n) @ cosines(n).T,
        lambda n: mk.ops.diff(n) @ mk.ops.dct(n).T,
    ),
    "stack": (
        no_arguments,
        lambda n: np.vstack([differences(n), 0.5 * np.eye(n)]),
        lambda n: mk.ops.vstack([mk.ops.diff(n), 0.5 * mk.ops.identity(n)]),
    ),
    "sum": (
        no_arguments,
        lambda n: cosines(n) + 2 * np.eye(n),
        lambda n: mk.ops.dct(n) + 2 * mk.ops.identity(n),
    ),
}


def draw(rng, n, kind=None):
    """The kind, matrix and arguments of an operator on n entries."""
    unfit = {"wavelet": n % 2, "blur": n < 3}
    kind = kind or pick(rng, ["identity"] * 3 + [name for name in OPERATORS if not unfit.get(name)])
    arguments, matrix, _ = OPERATORS[kind]
    args = arguments(rng, n)
    return kind, matrix(n, *args), args


def operator(kind, n, args):
    return OPERATORS[kind][2](n, *args)


def random_operator(rng, n):
    kind, _, args = draw(rng, n)
    return operator(kind, n, args)
