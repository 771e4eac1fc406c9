"""Problems written three times: in NumPy, in CVXPY and in modelkit.

`GALLERY[name]()` makes a problem's seeded, synthetic data. Its `cvxpy()` then builds the `cp.Problem`, and its
`model()` the `mk.Model`. Each maker's docstring names the public example that it follows, and any change of
size. "A textbook form" follows no one example, and its size is our choice.
"""

from __future__ import annotations

from collections.abc import Callable

from . import classification, dynamics, images, matrices, programs, regression, signals, sparsity, stress
from .problem import Problem

GALLERY: dict[str, Callable[[], Problem]] = {
    maker.__name__.replace("_", "-"): maker
    for family in (regression, sparsity, classification, signals, dynamics, images, matrices, programs)
    for maker in family.PROBLEMS
}
STRESS = stress.PROBLEMS
