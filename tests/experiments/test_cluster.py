"""On a real dask.distributed cluster of two processes, on loopback."""

import os
import time

import dask
import dask.array as da
import numpy as np
import pytest
from dask.core import flatten
from distributed import Client, LocalCluster
from helpers import with_ones

import modelkit as mk

pytestmark = pytest.mark.xdist_group("cluster")
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}


@pytest.fixture(scope="module")
def client():
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("offset", [0, 1e7])
@pytest.mark.parametrize("build", [mk.models.huber, lambda A, y: mk.models.huber_lasso(A, y, 30.0, 1.0)])
def test_a_design_split_by_rows_is_never_gathered(client, build, offset, monkeypatch):
    rng = np.random.default_rng(0)
    A = with_ones(*rng.standard_normal((7, 3000)))
    y = A[:, :3] @ [1, 2, -3] + rng.standard_cauchy(3000)
    A[:, 1] += offset
    design, sizes, gather = da.from_array(A, chunks=(1000, 4)).persist(), [], client.gather

    def watched(*arguments, **options):
        results = gather(*arguments, **options)
        sizes.extend(np.size(part) for part in flatten([results]) if isinstance(part, np.ndarray))
        return results

    monkeypatch.setattr(client, "gather", watched)
    fit = build(design, da.from_array(y, chunks=1000)).solve()
    assert fit.objective == pytest.approx(build(A, y).solve("cvxpy").objective, rel=1e-6)
    assert 0 < max(sizes) < 1000 * 8
    with pytest.raises(ValueError, match="Dask"):
        fit.model.to_cvxpy()


def test_a_sweep_survives_a_lost_worker(client, tmp_path):
    marker, parent = tmp_path / "died", os.getpid()

    def trial(rng, size):
        if size == 3 and os.getpid() != parent and not marker.exists():
            marker.touch()
            os._exit(1)
        return {"draw": rng.random(size).sum()}

    records = mk.sweep(trial, {"size": [1, 2, 3, 4]}, 5, client=client, checkpoint=tmp_path / "sweep.jsonl")
    assert marker.exists() and records == mk.sweep(trial, {"size": [1, 2, 3, 4]}, 5)


def test_a_crash_is_not_blamed_on_the_trial_beside_it():
    def trial(rng, fatal):
        if fatal:
            time.sleep(0.1)
            os._exit(1)
        time.sleep(0.6)
        return 1

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=2, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        healthy, crashed = mk.sweep(trial, {"fatal": [False, True]}, 1, client=client)
    assert healthy["value"] == 1 and "KilledWorker" in crashed["failure"]
