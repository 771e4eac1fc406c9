"""How an affine expression prints: as it was written, in plain text and in LaTeX."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .._scalars import ONE, Scalar
from .._text import join_signed


@dataclass(frozen=True)
class Text:
    """A sum of (is negative, (plain, LaTeX)) parts."""

    parts: tuple[tuple[bool, tuple[str, str]], ...]

    def show(self, latex: bool) -> str:
        return join_signed((negative, spellings[latex]) for negative, spellings in self.parts)

    def grouped(self, latex: bool) -> str:
        alone = len(self.parts) == 1 and not self.parts[0][0]
        return self.show(latex) if alone else f"({self.show(latex)})"

    def times(self, scalar: Scalar) -> Text:
        text = self
        if scalar.magnitude() != ONE or (scalar.number < 0 and len(self.parts) > 1):
            text = leaf(lambda latex: scalar.show_times(self.grouped(latex), latex))
        return Text(tuple((negative != (scalar.number < 0), spellings) for negative, spellings in text.parts))


def leaf(show: Callable[[bool], str]) -> Text:
    return Text(((False, (show(False), show(True))),))


def summed(left: Text, right: Text) -> Text:
    return Text(left.parts + right.parts)


def prefix(head: Text, operand: Text) -> Text:
    return leaf(lambda latex: head.show(latex) + (r" \, " if latex else " ") + operand.grouped(latex))


def postfix(operand: Text, tail: Callable[[bool], str]) -> Text:
    def show(latex: bool) -> str:
        inner = operand.grouped(latex)
        if " " in operand.grouped(False) and len(operand.parts) == 1 and not operand.parts[0][0]:
            inner = f"({inner})"
        return (f"{{{inner}}}" if latex else inner) + tail(latex)

    return leaf(show)
