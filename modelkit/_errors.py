"""The exceptions and warnings that modelkit raises."""


class NotConvexError(ValueError):
    """The model is not proved convex, and the call needs it to be."""


class TooLargeError(ValueError):
    """The work would pass one of the stated size limits."""


class MissingMethodError(TypeError, NotImplementedError):
    """A seed leaves out a method that the call needs."""


class ConvergenceWarning(UserWarning):
    """A solver stopped without reaching an optimum."""
