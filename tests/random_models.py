"""The random operators, for tests that need no whole model."""

from fuzz.operators import random_operator

__all__ = ["random_operator"]
