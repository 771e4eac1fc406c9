"""Each recipe asserts its own finding. Each lesson's exercise fails as given, and passes with its solution."""

import re
import runpy
import sys
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[2]
RECIPES = sorted(path for path in (ROOT / "recipes").glob("*.py") if path.stem != "common")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    yield
    plt.close("all")


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda path: path.stem)
def test_recipe(recipe, monkeypatch):
    source = recipe.read_text()
    assert "assert " in source and not re.search(r"\._[a-z]", source)
    monkeypatch.syspath_prepend(recipe.parent)
    monkeypatch.setattr(sys, "argv", [str(recipe)])
    runpy.run_path(str(recipe), run_name="__main__")
    assert Path(f"output/{recipe.stem}.png").stat().st_size > 5000


@pytest.mark.parametrize("lesson", sorted((ROOT / "lessons").glob("*.py")), ids=lambda path: path.stem)
def test_lesson(lesson):
    *_, prompt, exercise = jupytext.read(lesson).cells
    scope = runpy.run_path(str(lesson))
    assert not scope["passed"]
    solution = re.search(r"Solution</summary>\s+`(.*)`", prompt.source)[1]
    exec(re.sub(r"(?m)^( *).*# fix this line$", lambda line: line[1] + solution, exercise.source), scope)
    assert scope["passed"]
