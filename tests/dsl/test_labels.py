"""Labels are followed, or their disagreement is refused."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import modelkit as mk
from modelkit import half_squares, l1, models, ops
from modelkit.estimators import HuberLasso

frame = pd.DataFrame([[1.0, 2], [3, 5], [4, 1]], index=list("pqr"), columns=list("ab"))
y, w = pd.Series([1.0, 2, 4], frame.index), pd.Series([1.0, 3], frame.columns)
x, z, X, mu = mk.Variable(2, "x"), mk.Variable(3, "z"), mk.Variable((3, 2), "X"), mk.Parameter("mu", 2)


def test_a_series_is_matched_to_a_graphs_nodes():
    graph, signal = nx.Graph([("c", "a"), ("a", "b")]), pd.Series({"a": 0, "b": 10, "c": 0.5})
    # The small jump is merged, and the enhancement leaves the large one alone.
    assert models.mc_tv(signal, 1, graph=graph).solve()["x"] == pytest.approx([0.25, 10, 0.25], abs=1e-6)
    numbered = nx.Graph([(2, 0), (0, 1)])
    fit = models.mc_tv(signal.reset_index(drop=True), 1, graph=numbered).solve()
    assert fit["x"] == pytest.approx([0.25, 10, 0.25], abs=1e-6)
    fit = models.mc_tv(pd.Series([0.5, 0, 10]), 1, graph=graph).solve()
    assert fit["x"] == pytest.approx([0.25, 0.25, 10], abs=1e-6)
    with pytest.raises(ValueError, match="'c' is in only one"):
        models.mc_tv(signal.rename({"c": "d"}), 1, graph=graph)


PAIRINGS = [
    lambda order: half_squares(frame @ x - y) + l1.weighted(order(w))(x),
    lambda order: mk.Model(half_squares(frame @ x - y), [x >= order(w)]),
    lambda order: mk.Model(half_squares(frame @ x - y), [x <= order(w.replace(3, np.inf))]),
    lambda order: l1(frame @ x + order(frame.T).T @ x),
    lambda order: l1(frame @ (x - order(w))),
    lambda order: l1(order(w) @ (x - w)),
    lambda order: l1((x - w) @ order(w)),
    lambda order: l1((z - order(y)) @ frame),
    lambda order: l1(z @ frame - order(w)),
    lambda order: l1(mk.operator(frame).T @ z - order(w)),
    lambda order: l1(X - frame - order(frame.T).T),
    lambda order: l1((X - frame).T - order(frame.T)),
    lambda order: l1((mu * frame) @ x - order(y)),
    lambda order: l1(frame @ x - mu * order(y)),
    lambda order: l1((mu * order(y)) * (frame @ x)),
    lambda order: l1((frame @ x) / order(y)),
    lambda order: l1(ops.diag(order(y)) @ (frame @ x)),
    lambda order: l1((ops.diag(order(y)) @ mk.operator(frame)) @ x),
    lambda order: l1(ops.mask(order(y > 1)) @ (z - y)),
    lambda order: l1((z - y)[order(y > 1)]),
    lambda order: l1(ops.vstack([frame, order(frame.T).T]) @ x),
    lambda order: l1(ops.hstack([frame, order(frame)]) @ mk.Variable(4)),
    lambda order: l1(ops.graph_diff(nx.path_graph("pqr")) @ z) + half_squares(z - order(y)),
    lambda order: mk.enhance(l1.weighted(order(y)), 1.0)(z - y),
    lambda order: mk.envelope(l1, 1.0).weighted(order(y))(z - y),
    lambda order: l1(x - mk.operator(frame).T @ order(y)),
    lambda order: mk.box(order(y))(z - y),
    lambda order: mk.enhance(l1, order(y))(z - y),
    lambda order: models.lad(frame, y).objective(order(w)) * l1(x),
    lambda order: models.huber(frame.to_numpy(), y, weights=order(y)),
    lambda order: models.m_estimator(frame, y, l1.weighted(order(y)), 1.0),
    lambda order: models.gmc(frame, y, 1.0, seed=l1.weighted(order(w))),
    lambda order: HuberLasso(penalty_weights=order(w)).fit(frame, y).fit_.model,
    lambda order: mk.coding.sparse_code(frame, order(frame), 1) and l1(x),
]


@pytest.mark.parametrize("build", PAIRINGS)
@pytest.mark.parametrize("kind", [lambda data: data, xr.DataArray], ids=["pandas", "xarray"])
def test_shuffled_labels_are_refused(build, kind):
    def model(order):
        built = build(order)
        return built if isinstance(built, mk.Model) else mk.Model(built)

    model(kind)
    with pytest.raises(ValueError, match="indexes disagree"):
        model(lambda data: kind(data.iloc[::-1]))


def test_xarray_on_the_left_of_an_expression():
    design, target = xr.DataArray(frame), xr.DataArray(y)
    objective = l1(target - design @ x) + l1((target * mu) * z)
    assert mk.Model(objective).objective({x: [1, 0], z: [1, 1, 1]}) == 1 + 14
    assert mk.Model(half_squares(z), [target <= z]).solve()[z] == pytest.approx([1, 2, 4])
    assert (target + target[::-1]).to_numpy().tolist() == [2, 4, 8]
    with pytest.raises(ValueError, match="indexes disagree"):
        models.lad(design, target[::-1])
    assert models.lad(design, xr.DataArray([4.0, 2, 1])).objective([1, 0]) == 3 + 1 + 3


def test_unrelated_labels_and_slices_pair_by_position():
    residual = frame @ x - y
    objective = l1(residual[1:] - residual[:-1]) + l1.weighted(pd.Series([1.0, 3]))(x)
    assert mk.Model(objective).objective([1, 0]) == pytest.approx(1 + 1 + 1)


@pytest.mark.parametrize("dtype", ["Int64", "float64", "object", "category"])
def test_an_indexs_dtype_does_not_matter(dtype):
    design, target = frame.set_axis(pd.Index([5, 6, 7], dtype=dtype)), y.set_axis([5, 6, 7])
    assert models.lad(design, target).objective([0, 0]) == 7


def test_a_missing_label():
    index = pd.Index([5, pd.NA, 7], dtype="Int64")
    assert models.lad(frame.set_axis(index), y.set_axis([5, np.nan, 7])).objective([0, 0]) == 7
    with pytest.raises(ValueError, match="position 1 is missing on one side and 6"):
        models.lad(frame.set_axis(index), y.set_axis([5, 6, 7]))
