"""Objects for a sweep's grid, in pairs that print alike and differ in content."""

import dataclasses
import functools
from fractions import Fraction

import networkx as nx
import numpy as np
import pandas as pd
import scipy.stats as st

import modelkit as mk

A, y = np.array([[1.0, 2], [3, 5], [4, 1]]), np.array([1.0, 2, 4])


@dataclasses.dataclass
class Settings:
    design: object
    names: frozenset = frozenset("pqrs")


class Plain:
    def __init__(self, level):
        self.level, self.itself = level, self

    @functools.cached_property
    def double(self):
        return 2 * self.level


class Scaled(mk.Seed):
    separable = True

    def __init__(self, factor):
        self._factor = factor

    def value(self, z):
        return self._factor * np.abs(z).sum()

    def prox(self, z, step):
        return np.sign(z) * np.maximum(np.abs(z) - self._factor * step, 0)


def constrained(bound):
    x = mk.Variable(2, "x")
    return mk.Model(mk.half_squares(A @ x - y) + mk.l1((2 * A) @ x), [x >= np.array([0, bound])])


KINDS = {
    "distribution": lambda k: [st.norm, st.cauchy][k](),
    "shape of a distribution": lambda k: st.t(3 + k),
    "histogram": lambda k: st.rv_histogram(([1, 2 + k], [0, 1, 2]))(),
    "multivariate": lambda k: st.multivariate_normal([0, 0], 1 + k),
    "graph": lambda k: nx.Graph([("a", "b", {"weight": 1}), ("b", "c", {"weight": 1 + k})]),
    "operator": lambda k: mk.operator(A + k * np.eye(3, 2)),
    "product": lambda k: mk.ops.diff(3, 1 + k) @ mk.operator(A),
    "weighted": lambda k: mk.l1.weighted(np.append(np.ones(6), 1 + k)),
    "box": lambda k: mk.box([0, 0], [1, 2 + k]),
    "groups": lambda k: mk.group_l2([[0, 5000], [1, 2 + k]]),
    "enhanced": lambda k: mk.enhance(mk.l1, B=A + k),
    "own seed": lambda k: Scaled(1 + k),
    "model": lambda k: mk.models.pmc(A, y + k, 1.0),
    "bound": constrained,
    "dataclass": lambda k: Settings(mk.operator(A + k)),
    "object": Plain,
    "set": lambda k: {"a", "b", "c", "de"[k]},
    "series": lambda k: pd.Series(y, index=np.roll(list("abc"), k)),
    "fraction": lambda k: Fraction(1, 2 + k),
}


def trial(rng, **point):
    return rng.random()


def sweep_everything(path):
    grid = {"item": [make(0) for make in KINDS.values()], "word": {"north", "south", "east", "west"}}
    grid["day"] = np.array(["2020-01-02"], "datetime64[ns]")
    return mk.sweep(functools.partial(trial, noise=st.norm()), grid, 1, checkpoint=path)
