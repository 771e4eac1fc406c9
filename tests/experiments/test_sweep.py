import json
from pathlib import Path

import pytest

import modelkit as mk

GRID = {"size": [2, 3], "noise": [0.0, 1.0]}
calls, stop_after = [], [None]


def trial(rng, size, noise):
    if len(calls) == stop_after[0]:
        raise KeyboardInterrupt
    calls.append(size)
    if (size, noise) == (3, 0.0):
        raise ZeroDivisionError("no noise")
    return {"draw": rng.standard_normal(size).sum(), "by": {"method": size * noise}}


@pytest.fixture(autouse=True)
def fresh():
    calls.clear()
    stop_after[0] = None


def test_records_are_flat_ordered_and_seeded_and_failures_are_kept():
    records = mk.sweep(trial, GRID, 2)
    assert [(r["size"], r["noise"], r["trial"]) for r in records] == [
        (s, n, t) for s in (2, 3) for n in (0, 1) for t in (0, 1)
    ]
    assert records[4] == {"size": 3, "noise": 0.0, "trial": 0, "failure": "ZeroDivisionError: no noise"}
    assert records[7]["by.method"] == 3 and len({r.get("draw") for r in records}) == 7
    assert records == mk.sweep(trial, GRID, 2) != mk.sweep(trial, GRID, 2, seed=1)


def test_local_processes_give_the_same_records():
    def local(rng, size, noise):
        return rng.random() * size / noise

    assert mk.sweep(local, GRID, 3, n_jobs=2) == mk.sweep(local, GRID, 3)


def test_an_interrupted_sweep_resumes_and_repeats_nothing(tmp_path):
    path, stop_after[0] = tmp_path / "sweep.jsonl", 5
    with pytest.raises(KeyboardInterrupt):
        mk.sweep(trial, GRID, 2, checkpoint=path)
    stop_after[0] = None
    resumed = mk.sweep(trial, GRID, 2, checkpoint=path)
    assert len(calls) == 8 and resumed == mk.sweep(trial, GRID, 2)


def test_a_file_cut_off_at_any_byte_resumes(tmp_path):
    path = tmp_path / "sweep.jsonl"
    expected = mk.sweep(trial, {"size": [2], "noise": [1.0]}, 2, checkpoint=path)
    whole = path.read_bytes()
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        assert mk.sweep(trial, {"size": [2], "noise": [1.0]}, 2, checkpoint=path) == expected
        assert path.read_bytes() == whole


@pytest.mark.parametrize(
    "change",
    [{"seed": 1}, {"trials": 3}, {"grid": GRID | {"size": [2, 4]}}, {"trial": lambda rng, size, noise: 0}],
)
def test_another_sweeps_checkpoint_is_refused_and_left_alone(tmp_path, change):
    arguments = {"trial": trial, "grid": GRID, "trials": 2, "checkpoint": tmp_path / "sweep.jsonl"}
    mk.sweep(**arguments)
    before = arguments["checkpoint"].read_bytes()
    with pytest.raises(ValueError, match="different sweep"):
        mk.sweep(**arguments | change)
    assert arguments["checkpoint"].read_bytes() == before


@pytest.mark.parametrize(
    "content, message",
    [
        ("my notes", "not a checkpoint"),
        ("a,b\n1,2\n", "not a checkpoint"),
        (json.dumps({"format": "modelkit-sweep", "version": 2}) + "\n", "version 2"),
    ],
)
def test_other_files_are_not_overwritten(tmp_path, content, message):
    (tmp_path / "file").write_text(content)
    with pytest.raises(ValueError, match=message):
        mk.sweep(trial, GRID, 1, checkpoint=tmp_path / "file")
    assert (tmp_path / "file").read_text() == content


@pytest.mark.parametrize(
    "resave", [lambda data: data, lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n")]
)
def test_a_version_1_file_still_opens(tmp_path, resave):
    path = tmp_path / "sweep.jsonl"
    path.write_bytes(resave((Path(__file__).parents[1] / "data" / "sweep-version-1.jsonl").read_bytes()))
    records = mk.sweep(trial, GRID, 1, checkpoint=path)
    assert not calls and records == mk.sweep(trial, GRID, 1)


def test_ctrl_c_inside_a_solve_stops_the_whole_sweep():
    def interrupt(state):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mk.sweep(lambda rng: mk.models.lasso([[1]], [2], 1).solve(callback=interrupt).objective, {}, 3)


def test_changed_code_resumes_with_a_warning(tmp_path):
    def make(factor):
        return lambda rng, size: factor * size

    mk.sweep(make(1), {"size": [3]}, 1, checkpoint=tmp_path / "sweep.jsonl")
    with pytest.warns(UserWarning, match="code has changed"):
        mk.sweep(make(2), {"size": [3]}, 1, checkpoint=tmp_path / "sweep.jsonl")


def test_a_trial_that_writes_to_its_arguments_affects_no_other():
    records = mk.sweep(lambda rng, stack: stack.pop(), {"stack": [[1, 2]]}, 3)
    assert [record["value"] for record in records] == [2, 2, 2]
