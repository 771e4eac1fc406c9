"""A model as plain data.

Every matrix here acts on the well-scaled unknowns u. modelkit gets the unknowns x = u / units instead.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class Block:
    """factor · matrix @ variable. `kind` and `args` say which operator modelkit gets for the matrix."""

    variable: str
    kind: str
    matrix: np.ndarray
    args: tuple = ()
    factor: float = 1.0
    raw: bool = False  # acts on x, not on u: an unscaled penalty beside a spread design


@dataclass
class Affine:
    blocks: list[Block]
    offset: np.ndarray

    @property
    def size(self):
        return len(self.offset)

    def __str__(self):
        parts = [f"{b.factor:.3g} {b.kind}{' raw' * b.raw} {b.variable}" for b in self.blocks]
        return f"[{' + '.join(parts)}{' + offset' * bool(self.offset.any())}; {self.size} rows]"


@dataclass
class Term:
    """weight · seed(argument), where `role` is "plain", "envelope" (added) or "enhanced".

    An envelope has a `width` (a number or an array) or a `B`. In an enhanced term the width is multiplied by
    the model's gamma, and B is divided by its square root.
    """

    seed: str
    argument: Affine
    weight: float = 1.0
    parameter: Any = None
    weights: np.ndarray | None = None
    role: str = "plain"
    width: Any = None
    B: np.ndarray | None = None
    designed_for: Block | None = None  # modelkit makes B itself, by designed_b(this, the argument's operator)
    over: np.ndarray | None = None  # the envelope sees the projection on this matrix's row space
    vanishes: bool = False  # tends to zero along a ray that changes no other term


@dataclass
class Constraint:
    argument: Affine
    sense: str
    bound: np.ndarray


@dataclass
class Spec:
    """`promise` is what holds by construction: "zero", "unattained", "infeasible", "unbounded" or None."""

    family: str
    shapes: dict[str, tuple] = field(default_factory=dict)
    units: dict[str, np.ndarray] = field(default_factory=dict)
    anchor: dict[str, np.ndarray] = field(default_factory=dict)  # feasible, unless nothing is
    terms: list[Term] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    gamma: float = 1.0
    symbolic: bool = True  # gamma is a Parameter
    promise: str | None = None
    tags: set[str] = field(default_factory=set)

    def matrix(self, argument):
        """The dense matrix of an affine expression, on all the unknowns stacked."""
        columns = {name: np.zeros((argument.size, len(units))) for name, units in self.units.items()}
        for b in argument.blocks:
            columns[b.variable] += b.factor * b.matrix / (self.units[b.variable] if b.raw else 1.0)
        return np.hstack(list(columns.values()))

    def stack(self, point):
        """The unknowns u at one of modelkit's points."""
        return np.concatenate([np.ravel(point[name]) * units for name, units in self.units.items()])

    @property
    def inside(self):
        return np.concatenate(list(self.anchor.values()))
