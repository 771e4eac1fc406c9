"""Dedicated solvers, an algorithm to a file, under one driver. None of them calls CVXPY."""

from ._driver import Iterate
from ._method import Step
from .polyhedral._tuples import minimax_fit

__all__ = ["Iterate", "Step", "minimax_fit"]
