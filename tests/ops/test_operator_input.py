"""Matrices and graphs as operators."""

import dask.array as da
import networkx as nx
import numpy as np
import pytest

import modelkit as mk

A, y = np.arange(6.0).reshape(3, 2), np.ones(3)


def test_a_dask_matrix_with_an_empty_mask_is_plain_data():
    image = mk.operator(da.ma.masked_equal(da.from_array(A, chunks=2), -1)) @ [1, 1]
    assert type(image) is np.ndarray and image.tolist() == [1, 5, 9]


def test_edge_weights_from_a_function():
    graph = nx.Graph([(0, 1, {"length": 4}), (1, 2, {"length": 2}), (2, 3, {})])
    op = mk.ops.graph_diff(graph, lambda u, v, edge: 1 / edge["length"] if edge else None)
    assert op @ [0, 1, 3, 9] == pytest.approx([0.25, 1, 0])


def test_a_graph_whose_weights_are_all_zero_has_a_designed_b():
    op = mk.ops.graph_diff(nx.path_graph(3), lambda u, v, edge: 0)
    assert not (mk.ops.designed_b(np.eye(3), op) @ [1, 2]).any()


def test_a_name_and_a_copy_reach_an_operator_that_is_already_wrapped():
    assert str(mk.operator(mk.ops.diff(3).T @ mk.ops.diff(3), "L") @ mk.Variable(3, "z")) == "L z"
    large = np.ones((2**19 + 1, 2))
    copied = mk.operator(mk.operator(large), copy=True)
    large[:] = 0
    assert (copied @ [1, 1] == 2).all()
