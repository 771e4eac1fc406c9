"""Columns that repeat, cancel or vanish."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import assert_every_method, with_ones

import modelkit as mk
from modelkit import half_squares, l1, models

b = mk.Variable((), "b")


@pytest.mark.parametrize("storage", [np.array, sp.csr_array])
def test_a_column_that_repeats_the_intercept(storage):
    x = mk.Variable(2, "x")
    loss = half_squares(storage([[1.0, 0], [1, 1], [1, 2]]) @ x + b - [1, 2, 4])
    assert_every_method(mk.Model(loss + l1.weighted([0, 1])(x)), 4 / 3)
    assert_every_method(mk.Model(loss, [x >= 0]), 1 / 12)


def test_a_column_that_cancels_inside_a_product():
    rng, x = np.random.default_rng(0), mk.Variable(3, "x")
    A, y, centring = with_ones(*rng.standard_normal((2, 7))) * 0.3, rng.standard_normal(7), np.eye(7) - 1 / 7
    residual = y - centring @ A[:, 1:] @ np.linalg.lstsq(centring @ A[:, 1:], y)[0]
    assert_every_method(mk.Model(half_squares(centring @ (A @ x) - y)), residual @ residual / 2)


def test_a_graph_whose_weights_are_all_zero():
    import networkx as nx

    graph = nx.path_graph(3)
    nx.set_edge_attributes(graph, 0.0, "weight")
    model = models.mc_tv([1.0, 5.0, 2.0], 1.0, graph=graph)
    assert model.cross_check().ok and model.solve()["x"] == pytest.approx([1, 5, 2])
