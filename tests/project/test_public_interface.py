"""What was released keeps working, and nothing becomes public by accident."""

import json
import re

import pytest
from public_interface import RECORD, exported, interface, modules

RECORDED = json.loads(RECORD.read_text("utf-8"))
# Users are handed these, and cannot make them: their constructors take private types.
NOT_CONSTRUCTED = {"modelkit.Certificate", "modelkit.convexity.Certificate", "modelkit.dsl.Affine"}


def is_kept(old, new):
    """A required parameter may gain a default, and an underscored one may change its name."""
    (kind, name, default), now = (re.fullmatch(r"(\w+) (\w+)(.*)", each).groups() for each in (old, new))
    default = "=None" if name + now[2] == "progress=None" else default  # a long solve shows its bar unasked
    return kind == now[0] and (name == now[1] or name.startswith("_")) and default in ("", now[2])


def accepts_the_same_calls(old, new):
    """Old parameters keep their kind, position and default, and new ones are optional."""
    if old is None or new is None:
        return old is None
    left = list(new)
    for each in old:
        candidates = left[:1] if each.startswith("positional") else left
        kept = [other for other in candidates if is_kept(each, other)]
        if not kept:
            return False
        left.remove(kept[0])
    return all("=" in each or each.startswith("var_") for each in left)


def test_the_released_interface_is_kept():
    now, released = interface(), RECORDED["released"]
    assert not [path for path in released if path not in now]
    assert not {
        path: now[path]
        for path, old in released.items()
        if path not in NOT_CONSTRUCTED and not accepts_the_same_calls(old, now[path])
    }


def test_additions_are_recorded():
    added = sorted({*modules(), *exported()} - set(RECORDED["released"]))
    assert added == RECORDED["added"], "if these are meant to be public, run tests/public_interface.py"


A, B = "positional_or_keyword a", "positional_or_keyword b=1"


@pytest.mark.parametrize(
    "new", [None, [A], [B, A], [A, "keyword_only b=1"], [A, B + "0"], [A, B, "keyword_only c"]], ids=str
)
def test_a_changed_signature_is_noticed(new):
    assert accepts_the_same_calls([A, B], [A, B, "keyword_only c=2"])
    assert not accepts_the_same_calls([A, B], new)
