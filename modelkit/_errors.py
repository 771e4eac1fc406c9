"""The exceptions and warnings that modelkit raises."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class NotConvexError(ValueError):
    """The model is not proved convex, and the call needs it to be."""


class TooLargeError(ValueError):
    """The work would pass one of the stated size limits."""


class MissingMethodError(TypeError, NotImplementedError):
    """A seed leaves out a method that the call needs."""


class ConvergenceWarning(UserWarning):
    """A solver stopped without reaching an optimum."""


_quiet = ContextVar("quiet", default=False)


@contextmanager
def statuses_unannounced() -> Iterator[None]:
    """For callers that report statuses themselves. Unlike a warnings filter, it affects no other thread."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn_unconverged(message: str) -> None:
    if not _quiet.get():
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
