"""One expression from several."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce

from ._affine import Affine, Operand, as_affine
from ._linear import common_variable_labels
from ._printing import listed
from ._steps import combined


def stacked(parts: Sequence[Affine]) -> Affine:
    """The entries of several expressions, end to end."""
    is_complex = any(part.is_complex for part in parts)
    steps = [(part.as_complex() if is_complex else part).step for part in parts]
    return Affine(
        (sum(part.size for part in parts),),
        combined("stack", sum(step.size for step in steps), *steps),
        (),
        listed(part.text for part in parts),
        variable_labels=reduce(common_variable_labels, (part.variable_labels for part in parts)),
        is_complex=is_complex,
    )


def concatenate(expressions: Iterable[Operand]) -> Affine:
    """One vector from several expressions or arrays, each flattened.

    Parameters
    ----------
    expressions : expressions and arrays, of which at least one holds a variable.

    Examples
    --------
    >>> x = mk.Variable(2, "x")
    >>> mk.concatenate([x, mk.Variable((2, 2), "Z"), [1.0]]).shape
    (7,)
    """
    parts = [as_affine(expression) for expression in expressions]
    if not any(part.step.has_variables for part in parts):
        raise ValueError("concatenate needs at least one expression in a variable.")
    return stacked(parts)
