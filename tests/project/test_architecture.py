"""What import-linter cannot see: what a solve loads, and how often types and privacy are waived."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import modelkit

ROOT = Path(modelkit.__file__).parent


@pytest.mark.parametrize("pattern, most", [(r"\bAny\b", 200), (r"noqa:[ ,\w]*SLF001", 100)])
def test_waivers_stay_few(pattern, most):
    found = [re.findall(pattern, path.read_text("utf-8")) for path in ROOT.rglob("*.py")]
    assert sum(map(len, found)) <= most


def test_dedicated_solves_import_nothing_heavy():
    script = """
import sys, numpy as np, modelkit as mk
A = np.random.default_rng(0).standard_normal((9, 4))
y = A[:, 0] + 1
for model in (mk.models.pmc(A, y, 1), mk.models.sorr(A, y, 1, 1, 1), mk.models.lad(A, y), mk.models.spcp(A, 1, 1)):
    model.solve().objective
print([name for name in ("cvxpy", "sympy", "networkx", "matplotlib", "pandas", "sklearn", "dask") if name in sys.modules])
"""
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
        == "[]\n"
    )
