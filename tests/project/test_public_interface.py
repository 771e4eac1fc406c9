"""What was released keeps working, and nothing becomes public by accident."""

import json

import pytest
from public_interface import RECORD, exported, interface, modules

RECORDED = json.loads(RECORD.read_text("utf-8"))


def accepts_the_same_calls(old, new):
    """Old parameters keep their kind, position and default, and new ones are optional."""
    if old is None or new is None:
        return old is None
    positional = [each for each in old if each.startswith("positional")]
    return (
        new[: len(positional)] == positional
        and set(old) <= set(new)
        and all("=" in each or each.startswith("var_") for each in set(new) - set(old))
    )


def test_the_released_interface_is_kept():
    now, released = interface(), RECORDED["released"]
    assert not [path for path in released if path not in now]
    assert not {
        path: now[path] for path, old in released.items() if not accepts_the_same_calls(old, now[path])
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
