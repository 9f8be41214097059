"""The two ways in which a solve says that it fell short."""


class SolveError(RuntimeError):
    """There is no solution to offer. The message names the cause, the place and the remedy."""


class NotFiniteError(SolveError, ValueError):
    """A callback is not finite where the solve starts: both a failure and a bad argument."""


class ConvergenceWarning(UserWarning):
    """The budget or floating point ran out. The result's band is still honest, or infinite."""
