"""The dedicated methods, in the order in which `auto` considers them."""

from __future__ import annotations

from collections.abc import Iterator

from .._text import suggest
from ..form import NormalForm
from ._method import Method
from .admm._method import ADMM
from .first_order._primal_dual import PRIMAL_DUAL
from .first_order._proximal_gradient import FISTA, ISTA
from .first_order._saddle import SADDLE
from .polyhedral._exchange import EXCHANGE
from .polyhedral._interior_point import INTERIOR_POINT
from .polyhedral._least_kth import EXHAUSTIVE, SAMPLING
from .polyhedral._one_parameter import BISECTION, VERTEX
from .robust._irls import IRLS
from .robust._mm import MM
from .robust._niht import NIHT
from .second_order._augmented_lagrangian import AUGMENTED_LAGRANGIAN
from .second_order._newton import NEWTON
from .working_sets._working_set import WORKING_SET

METHODS = (
    INTERIOR_POINT,
    EXCHANGE,
    EXHAUSTIVE,
    SAMPLING,
    NIHT,
    MM,
    WORKING_SET,
    NEWTON,
    ADMM,
    AUGMENTED_LAGRANGIAN,
    FISTA,
    SADDLE,
    PRIMAL_DUAL,
    IRLS,
    ISTA,
    VERTEX,
    BISECTION,
)


def find(name: str) -> Method:
    known = {alias: method for method in METHODS for alias in (method.name, *method.aliases)}
    if name not in known:
        raise ValueError(f"unknown method {name!r}. {suggest(name, ['auto', 'cvxpy', *known])}")
    return known[name]


def first_choice(form: NormalForm) -> Method | None:
    spare = None
    for method in METHODS:
        if method.obstacle(form) is None:
            if method.suits(form):
                return method
            spare = spare or method
    return spare


def fallbacks(form: NormalForm, first: Method) -> Iterator[Method]:
    """Where `auto` turns when its first choice stalls or is slow: to Newton steps, if they are affordable."""
    if first is not AUGMENTED_LAGRANGIAN and AUGMENTED_LAGRANGIAN.obstacle(form) is None:
        yield AUGMENTED_LAGRANGIAN
    elif first.max_iter <= 2000:
        general = [method for method in (FISTA, SADDLE, PRIMAL_DUAL) if method.obstacle(form) is None]
        yield from general[:1]
