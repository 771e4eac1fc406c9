"""Describes the public interface of whichever modelkit is imported.

`python tests/public_interface.py` rewrites the "added" section of data/public-interface.json.
With `--release`, it records the whole present interface as released.
"""

import importlib
import inspect
import json
import pkgutil
import sys
from functools import cached_property
from pathlib import Path

import modelkit as mk

RECORD = Path(__file__).parent / "data" / "public-interface.json"


def modules():
    found = [each.name for each in pkgutil.walk_packages(mk.__path__, "modelkit.")]
    return {name: importlib.import_module(name) for name in ["modelkit", *found] if "._" not in name}


def exported():
    """Each name in an `__all__`, by its path."""
    return {
        f"{path}.{name}": getattr(module, name)
        for path, module in modules().items()
        for name in getattr(module, "__all__", ())
    }


def results():
    """Objects that users are handed, whose attributes a class does not show."""
    A, y, x = [[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]], [1.0, 2.0, 4.0], mk.Variable(2, "x")
    model, iterates = mk.models.lasso(A, y, 0.1), []
    fit = model.solve("fista", callback=iterates.append)
    check, report = model.cross_check("fista"), mk.testing.check_operator(mk.ops.diff(3))
    return {
        "variable": x,
        "expression": x + 1,
        "objective": mk.l1(x),
        "constraint": x >= 0,
        "parameter": mk.Parameter("mu", 1),
        "operator": mk.operator(A),
        "model": model,
        "form": model.form,
        "methods": model.methods(),
        "certificate": model.convexity(),
        "fit": fit,
        "history": fit.history,
        "iterate": iterates[0],
        "cross_check": check,
        "cross_check_row": check.rows[0],
        "verification": model.verify(fit),
        "report": report,
        "finding": report.findings[0],
        "minimax_fit": mk.minimax_fit(A, y),
        "codes": mk.coding.sparse_code(A, [[1.0], [2.0], [4.0]], 1),
        "dataset": mk.datasets.stars(),
    }


def signature(value):
    """Each parameter as "kind name" or "kind name=default"; None for what is not a function or a class."""
    if not (inspect.isfunction(value) or inspect.ismethod(value) or inspect.isclass(value)):
        return None
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:
        return None
    return [
        f"{each.kind.name.lower()} {each.name}" + ("" if each.default is each.empty else f"={each.default!r}")
        for each in parameters
        if each.name != "self"
    ]


def _is_ours(value):
    return (getattr(value, "__module__", None) or "").startswith("modelkit")


def _members(path, value):
    kind = value if inspect.isclass(value) else type(value)
    names = {name for base in kind.__mro__ if _is_ours(base) for name in vars(base)}
    for name in names | set(getattr(value, "__dict__", ())):
        member = inspect.getattr_static(value, name)
        special = name.endswith("__") and inspect.isfunction(member) and name not in _MACHINERY
        # scikit-learn generates the set_*_request methods, differently in each version.
        if (special or not name.startswith("_")) and not name.endswith("_request"):
            opaque = special or isinstance(member, property | cached_property)
            yield f"{path}.{name}", None if opaque else signature(getattr(value, name))


_MACHINERY = {
    "__init__",
    "__post_init__",
    "__init_subclass__",
    "__getstate__",
    "__replace__",
    "__annotate_func__",
}


def interface():
    """The signature of everything public, by its path."""
    found, named = dict.fromkeys(modules()), exported()
    for path, module in modules().items():
        for name, value in vars(module).items():
            if not name.startswith("_") and getattr(value, "__module__", None) == path:
                named[f"{path}.{name}"] = value
    for path, value in named.items():
        found[path] = signature(value)
        if _is_ours(value) and not inspect.isfunction(value):
            found.update(_members(path, value))
    for name, value in results().items():
        found.update(_members(f"<{name}>", value))
    return found


if __name__ == "__main__":
    released = interface() if "--release" in sys.argv else json.loads(RECORD.read_text("utf-8"))["released"]
    lines = ",\n".join(f"{json.dumps(path)}: {json.dumps(released[path])}" for path in sorted(released))
    added = json.dumps(sorted({*modules(), *exported()} - set(released)), indent=0)
    RECORD.write_text(f'{{"released": {{\n{lines}\n}},\n"added": {added}}}\n', "utf-8")
