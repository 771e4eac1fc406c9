"""The symbolic rules, the numeric test, the witness and the certificate."""

from ._certificate import Certificate

__all__ = ["Certificate"]
