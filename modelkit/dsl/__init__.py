"""Variables, parameters, affine expressions, terms and constraints. All are immutable."""

from .._scalars import Parameter
from ._affine import Affine, Variable, concatenate
from ._constraint import Constraint
from ._objective import Objective, huber_criterion

__all__ = ["Affine", "Constraint", "Objective", "Parameter", "Variable", "concatenate", "huber_criterion"]
