import ast
import subprocess
import sys
from pathlib import Path

import modelkit

ROOT = Path(modelkit.__file__).parent
LAYERS = [
    ["ops"],
    ["seeds"],
    ["dsl"],
    ["form"],
    ["convexity", "reference", "solvers"],
    ["model"],
    ["models"],
    ["coding", "datasets", "estimators", "experiments", "plot", "testing"],
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts}


def test_imports_point_only_leftward():
    seen = 0
    for path in ROOT.rglob("*.py"):
        place = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(place) and place[0] in LEVEL:
                for target in (
                    [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]
                ):
                    assert target.startswith("_") or LEVEL[target] < LEVEL[place[0]], (
                        f"{path} imports {target}"
                    )
                    seen += 1
    assert seen > 100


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
