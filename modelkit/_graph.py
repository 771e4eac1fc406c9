"""Immutable graphs with shared nodes, which may be far deeper than Python's stack."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Self, TypeVar


class Node:
    """Made from its `inputs`. `depth` is the length of the longest path to a node that has none."""

    def __init__(self, inputs: tuple[Self, ...] = ()) -> None:
        skip, depth = None, 0
        for each in inputs:
            if each.depth >= depth:
                skip, depth = each, each.depth + 1
        if (near := skip and skip.skip) and (far := near.skip) and depth - 1 + far.depth == 2 * near.depth:
            skip = far
        # A skew-binary jump pointer. Pickle and deepcopy follow it first, so they recurse only log(depth) deep.
        self.skip: Node | None = skip
        self.inputs, self.depth = inputs, depth


N = TypeVar("N", bound=Node)


def in_order(roots: Iterable[N], seen: set[N] | None = None) -> list[N]:
    """Each node once, after its inputs, from left to right. Those in `seen` are left out, and the rest join it."""
    seen = set() if seen is None else seen
    order, stack = [], [(root, False) for root in roots][::-1]
    while stack:
        node, is_ready = stack.pop()
        if is_ready:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack += [(each, False) for each in reversed(node.inputs)]
    return order
