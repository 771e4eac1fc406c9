"""Solvers that are programs. Python stands in for the other language."""

import os
import select
import sys
import tempfile

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import modelkit as mk
from modelkit.testing import ExternalSolverError, check_solver, external_solver

MAT = "from scipy.io import loadmat, savemat; d = loadmat(sys.argv[1]); "
NPZ = "import numpy as np; d = np.load(sys.argv[1]); "


def program(code, *arguments, **options):
    return external_solver([sys.executable, "-c", f"import sys; {code}", *arguments], **options)


def build(A, y):
    return mk.Model(mk.half_squares(A @ mk.Variable(A.shape[1], "x") - y))


@pytest.fixture(autouse=True)
def folder_with_a_space(tmp_path, monkeypatch):
    folder = tmp_path / "my files"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield
    assert not list(folder.iterdir())


def test_a_correct_program_passes_by_position():
    solver = program(NPZ + "np.savez(sys.argv[2], x=np.linalg.lstsq(d['A'], d['y'])[0])", format="npz")
    check_solver(solver, build, kinds="tall", trials=1).raise_if_failed()


def test_a_mat_file_holds_what_matlab_expects():
    code = """
import scipy.sparse as sp
assert d['y'].shape == (3, 1) and d['k'].shape == (1, 1) and d['name'][0] == 'lasso'
assert sp.issparse(d['S']) and d['S'].dtype == d['k'].dtype == d['y'].dtype == float
savemat(sys.argv[2], {'x': d['S'] @ d['y'], 'row': d['z'].T, 'S': d['S'], 'k': d['k'], 'note': 'done'})"""
    S, z = sp.csr_array([[1, 0, 2], [0, 3, 0]]), np.array([1j, 2])
    answer = program(MAT + code, outputs=["x", "row", "S", "k"])(S=S, y=np.arange(3), z=z, k=4, name="lasso")
    np.testing.assert_equal(answer, {"x": [4, 3], "row": z, "S": S.toarray(), "k": 4})
    assert answer["x"].shape == (2,) and answer["k"].shape == ()


def test_placeholders_and_no_shell(tmp_path):
    code = "import numpy as np; assert sys.argv[3] == '$HOME; *'; open('here', 'w'); "
    code += "np.savez(sys.argv[1][4:], w=np.load(sys.argv[2])['file'])"
    options = {"format": "npz", "inputs": ["file"], "outputs": "w", "cwd": tmp_path}
    answer = program(code, "out={output}", "{input}", "$HOME; *", **options)(sp.eye_array(2))
    assert np.array_equal(answer, np.eye(2)) and (tmp_path / "here").exists()


@pytest.mark.parametrize(
    "code, options, message",
    [
        ("sys.exit(3)", {}, "exit status 3"),
        ("import os; os.kill(os.getpid(), 9)", {}, "signal 9"),
        ("pass", {}, "no output file"),
        ("open(sys.argv[2], 'w').write('# Created by Octave')", {"format": "mat"}, "'-v7'"),
        ("open(sys.argv[2], 'w')", {}, "cannot be read"),
        (NPZ + "np.savez(sys.argv[2], x=np.array([{}]))", {}, "cannot be read"),
        (NPZ + "np.savez(sys.argv[2])", {}, "holds no variable"),
        (NPZ + "np.savez(sys.argv[2], z=d['y'])", {"outputs": "x"}, "no variable 'x'. It holds z"),
        (NPZ + "np.savez(sys.argv[2], z=d['y'])", {}, "'z', which is not a variable"),
        (NPZ + "np.savez(sys.argv[2], x=d['y'])", {}, "has shape (30,)"),
    ],
)
def test_failures_carry_the_error_output(code, options, message):
    solver = program(f"print('.' * 10**5, 'oh no', file=sys.stderr); {code}", **{"format": "npz", **options})
    report = check_solver(lambda A, y: solver(A, y), build, kinds="tall", shrink=False)
    (failure,) = report.failures
    assert message in failure.detail and failure.detail.endswith("oh no") and len(failure.detail) < 3000


def test_a_missing_program_is_a_finding_with_a_reproduction(tmp_path):
    report = check_solver(external_solver([tmp_path / "absent"], timeout=5), build, kinds="tall")
    assert "could not be started" in report.failures[0].detail
    with pytest.raises(ExternalSolverError, match="absent"):
        exec(report.reproduction, {"build": build})


@pytest.mark.skipif(sys.platform == "win32", reason="it needs fork and a named pipe")
def test_a_time_out_kills_the_children_and_is_not_shrunk(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    pipe = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    code = "import os, time; pipe = open('pipe', 'w'); print('stuck', file=sys.stderr); os.fork(); time.sleep(90)"
    report = check_solver(program(code, timeout=2, cwd=tmp_path), build, kinds="tall")
    assert "timed out after 2 s" in report.failures[0].detail and "stuck" in report.failures[0].detail
    assert report.instance["A"].shape == (30, 6)
    # The pipe ends only when no process is left that holds it.
    assert select.select([pipe], [], [], 30)[0] and os.read(pipe, 1) == b""
    os.close(pipe)


@pytest.mark.parametrize(
    "use, message",
    [
        (lambda: external_solver("octave solve.m"), "must be a list"),
        (lambda: external_solver([]), "empty"),
        (lambda: program("", format="csv"), "unknown format"),
        (lambda: program("", timeout=0), "positive"),
        (lambda: program("")(1, 2, 3), "inputs="),
        (lambda: program("")(_hidden=1), "cannot name"),
        (lambda: program("", format="npz")(f=print), "cannot be written"),
    ],
)
def test_bad_arguments(use, message):
    with pytest.raises((TypeError, ValueError), match=message):
        use()


@pytest.mark.parametrize(
    "format, code", [("mat", MAT + "savemat(sys.argv[2], "), ("npz", NPZ + "np.savez(sys.argv[2], **")]
)
def test_sparse_vectors_and_mixed_frames_are_sent(format, code):
    solver = program(code + "{name: d[name] for name in 'vFN'})", format=format)
    frame = pd.DataFrame({"dose": [0.5, 2.0], "treated": [True, False], "age": [30, 40]})
    answer = solver(v=sp.coo_array(np.array([0, 2, 0])), F=frame, N=frame.convert_dtypes())
    rows = [[0.5, 1, 30], [2, 0, 40]]
    np.testing.assert_equal(answer, {"v": [0, 2, 0], "F": rows, "N": rows})
    for column in (["a", "b"], pd.array([1, None])):
        with pytest.raises(TypeError, match="only numbers or only strings"):
            solver(F=frame.assign(other=column))
    with pytest.raises(ValueError, match="masked"):
        solver(v=np.ma.masked_array([1.0, 2.0], [True, False]))
