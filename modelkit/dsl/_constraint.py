"""Affine equalities and inequalities."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import as_array
from .._scalars import ONE, Scalar, ScaledArray
from .._text import Typeset
from ..seeds._sets import Box
from ._affine import Affine, as_affine
from ._objective import Term

_BOUNDS: dict[str, tuple[Any, Any]] = {"<=": (None, 0.0), ">=": (0.0, None), "==": (0.0, 0.0)}
_LATEX = {"<=": r"\le", ">=": r"\ge", "==": "="}


@dataclass(frozen=True, eq=False, repr=False)
class Constraint(Typeset):
    """The result of comparing expressions with `<=`, `>=` or `==`."""

    _term: Term
    _spellings: tuple[str, str]

    @classmethod
    def between(cls, left: Affine, relation: str, other: Any) -> Constraint:
        lower, upper = _BOUNDS[relation]
        if not isinstance(other, Affine | Scalar | ScaledArray) and not hasattr(other, "_terms"):
            bound = as_array(other, f"the bound on {left}", infinite=relation != "==")
            if np.isinf(bound).any():
                # An infinite bound leaves its entry free.
                lower, upper = (
                    None if end is None else np.where(np.isinf(bound), bound, 0) for end in (lower, upper)
                )
                other = np.where(np.isinf(bound), 0.0, bound)
        elif hasattr(other, "_terms"):
            return other <= left  # refuses, with the reason
        right = as_affine(other, left)
        plain, latex = (
            f"{left} {relation} {right}",
            f"{left._show(True)} {_LATEX[relation]} {right._show(True)}",
        )
        return cls(Term(ONE, Box(lower, upper), left - right), (plain, latex))

    def __bool__(self) -> bool:
        raise TypeError(
            f"the constraint {self} has no truth value. Write a chain such as 0 <= x <= 1 as two constraints."
        )

    def _show(self, latex: bool) -> str:
        return self._spellings[latex]
