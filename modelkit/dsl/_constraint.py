"""Affine equalities and inequalities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Entrywise, as_array
from .._interop import Symbolic
from .._labels import Labels, labels_of
from .._scalars import ONE, Scalar, ScaledArray
from .._text import Typeset
from ..seeds._sets import Box
from ._affine import Affine, Operand, Summand, as_affine, compared
from ._objective import Term
from ._printing import Text, between

_BOUNDS: dict[str, tuple[Entrywise | None, Entrywise | None]] = {
    "<=": (None, 0.0),
    ">=": (0.0, None),
    "==": (0.0, 0.0),
}
_LATEX = {"<=": r"\le", ">=": r"\ge", "==": "="}


@dataclass(frozen=True, eq=False, repr=False)
class Constraint(Typeset, Symbolic):
    """The result of comparing expressions with `<=`, `>=` or `==`.

    It holds entry by entry, and has no truth value.

    Examples
    --------
    >>> x = mk.Variable(2, "x")
    >>> print(x >= 0)
    x >= 0
    """

    term: Term
    text: Text

    _noun, _advice = "constraint", "It already holds for every entry. Give Model its constraints in a list."

    @classmethod
    def between(cls, left: Affine, relation: str, other: Operand) -> Constraint:
        lower, upper = _BOUNDS[relation]
        labels: Labels = ()
        if not isinstance(other, Affine | Scalar | ScaledArray) and not isinstance(other, Summand):
            bound = as_array(other, f"the bound on {left.text.brief()}", infinite=relation != "==")
            if np.isinf(bound).any():
                # An infinite bound leaves its entry free.
                lower, upper = (
                    None if end is None else np.where(np.isinf(bound), bound, 0) for end in (lower, upper)
                )
                other, labels = np.where(np.isinf(bound), 0.0, bound), labels_of(other)
        elif isinstance(other, Summand):
            return other <= left  # refuses, with the reason
        right = as_affine(other, left).labelled(labels)
        text = between(left.text, f" {relation} ", f" {_LATEX[relation]} ", right.text)
        return cls(Term(ONE, Box(lower, upper), left - right), text)

    def __bool__(self) -> bool:
        raise TypeError(
            f"the constraint {self} has no truth value. Write a chain such as 0 <= x <= 1 as two constraints."
        )

    def typeset(self, latex: bool) -> str:
        return self.text.show(latex)


compared.register(Affine, Constraint.between)
