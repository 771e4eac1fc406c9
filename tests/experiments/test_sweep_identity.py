"""A checkpoint resumes its own sweep, and no other without a word."""

import json
import os
import shutil
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pytest
from swept_objects import KINDS, A, Plain, sweep_everything, trial, y

import modelkit as mk

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HERE = Path(__file__).parents[1]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sweep.jsonl"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("place", ["grid", "partial"])
def test_other_content_is_refused(path, kind, place):
    def run(value):
        function, grid = (trial, {"v": [value]}) if place == "grid" else (partial(trial, v=value), {})
        return mk.sweep(function, grid, 1, checkpoint=path)[0]["value"]

    assert run(KINDS[kind](0)) == run(KINDS[kind](0))
    with pytest.raises(ValueError, match="different sweep"):
        run(KINDS[kind](1))


@pytest.mark.parametrize("kind", KINDS)
def test_other_content_in_a_closure_warns(path, kind):
    def run(value):
        mk.sweep(lambda rng: value is None, {}, 1, checkpoint=path)

    run(KINDS[kind](0))
    run(KINDS[kind](0))
    with pytest.warns(UserWarning, match="closes over"):
        run(KINDS[kind](1))


def test_what_cannot_be_identified_warns(path):
    mk.sweep(trial, {"v": [Plain(threading.Lock())]}, 1, checkpoint=path)
    with pytest.warns(UserWarning, match="content of a lock cannot be identified"):
        mk.sweep(trial, {"v": [Plain(threading.Lock())]}, 1, checkpoint=path)


def test_use_does_not_change_an_objects_identity(path):
    grid = {kind: [make(0)] for kind, make in KINDS.items()}
    mk.sweep(trial, grid, 1, checkpoint=path)
    use = {kind: values[0] for kind, values in grid.items()}
    mk.models.pmc(use["operator"], y, 1.0, seed=use["own seed"].weighted([1, 2])).solve()
    mk.ops.graph_diff(use["graph"])
    assert use["model"].solve().objective and use["distribution"].rvs() and use["object"].double == 0
    use["multivariate"].rvs()
    mk.sweep(trial, grid, 1, checkpoint=path)


def test_rounding_does_not_change_an_objects_identity(path):
    for factor in (1, 1 + 1e-14):
        mk.sweep(trial, {"v": [mk.models.pmc(factor * A, y, 1.0)]}, 1, checkpoint=path)


def test_another_process_with_another_hash_seed_resumes(path):
    script = "import sys, swept_objects; swept_objects.sweep_everything(sys.argv[1])"
    environment = os.environ | {"PYTHONHASHSEED": "7", "PYTHONPATH": f"{HERE}{os.pathsep}{HERE.parent}"}
    subprocess.run([sys.executable, "-c", script, path], env=environment, check=True)
    before = path.read_bytes()
    sweep_everything(path)
    assert path.read_bytes() == before


def test_a_stored_file_with_content_resumes(path):
    shutil.copy(HERE / "data" / "sweep-content.jsonl", path)
    before = path.read_bytes()
    sweep_everything(path)
    assert path.read_bytes() == before


def test_a_file_from_release_0_1_resumes_with_its_own_order_of_a_set(path):
    shutil.copy(HERE / "data" / "sweep-objects-0.1.0.jsonl", path)
    header, *entries = map(json.loads, path.read_text().splitlines())
    with pytest.warns(UserWarning, match="only as they print"):
        records = sweep_everything(path)
    assert [record["word"] for record in records[:4]] == header["grid"]["word"]
    assert [record["value"] for record in records] == [entry["result"]["value"] for entry in entries]
    assert len(path.read_text().splitlines()) == 1 + len(entries)


@pytest.mark.parametrize(
    "first, second",
    [
        (np.datetime64("2020-01-02", "ns"), np.datetime64("2020-01-03", "ns")),
        (np.timedelta64(5, "ns"), np.timedelta64(6, "ns")),
        (np.longdouble(1), np.nextafter(np.longdouble(1), 2)),
    ],
)
def test_numpy_scalars_that_python_lacks_reach_the_trial(path, first, second):
    def run(value):
        return mk.sweep(
            lambda rng, v: [type(v).__name__, np.longdouble(2)], {"v": [value]}, 1, checkpoint=path
        )

    assert run(first) == run(first) == [{"v": first, "trial": 0, "value": [type(first).__name__, 2.0]}]
    with pytest.raises(ValueError, match="different sweep"):
        run(second)


def test_a_closure_variable_without_a_value_yet(path):
    def early(rng):
        return 1 if rng else later

    assert mk.sweep(early, {}, 1, checkpoint=path) == [{"trial": 0, "value": 1}]
    later = None


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_joblibs_other_backends(backend):
    with joblib.parallel_config(backend):
        records = mk.sweep(lambda rng, k: k * rng.random(), {"k": [1, 2]}, 5, n_jobs=2)
    assert records == mk.sweep(lambda rng, k: k * rng.random(), {"k": [1, 2]}, 5)
