"""Every public function and class has an example, and every example prints what it shows."""

import doctest
import importlib
import inspect
import pkgutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from public_interface import exported

import modelkit as mk

MODULES = ["modelkit", *(each.name for each in pkgutil.walk_packages(mk.__path__, "modelkit."))]
# Only `mk` and `np` are given, so an example cannot lean on its module's private names.
EXAMPLES = [
    test
    for name in MODULES
    for test in doctest.DocTestFinder().find(importlib.import_module(name), globs={"mk": mk, "np": np})
    if test.examples
]
PUBLIC = {
    value: path for path, value in exported().items() if inspect.isfunction(value) or inspect.isclass(value)
}


@pytest.mark.parametrize("test", EXAMPLES, ids=lambda test: test.name)
def test_example(test, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    failed = doctest.DocTestRunner(verbose=False).run(test, out=report.append).failed
    plt.close("all")
    assert not failed, "".join(report)


def test_every_public_function_and_class_has_an_example():
    assert not [path for value, path in PUBLIC.items() if ">>>" not in (value.__doc__ or "")]
