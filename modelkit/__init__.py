from ._errors import ConvergenceWarning, NotConvexError, TooLargeError

__all__ = ["ConvergenceWarning", "NotConvexError", "TooLargeError"]
