"""A check that Newton's step would meet an end condition.

Beside a kink or a multiple root, the condition's slope promises more than the step delivers. The
step is then shorter than the error that it is taken to estimate.
"""

from collections.abc import Callable

from ..kernels.jit import EPS

# A change below this part of a condition's terms is lost in their rounding.
VISIBLE = 16 * EPS
# A step is sound if so many of it pass the root, since the usual band is nearly two steps wide.
_ENOUGH = 1.5
# A residual that falls to this part and rises again has passed a double root.
_TOUCHED = 0.2


def shortfall(residual: Callable[[float], float], miss: float, terms: float) -> float:
    """Return the factor that takes a step past the root, or 1 if it is sound.

    The step should remove `miss`, the residual of a condition with such `terms`, and `residual`
    gives what is left after any multiple of it.
    """
    factor = first = max(_ENOUGH, VISIBLE * terms / abs(miss))
    least = 1.0
    while (left := residual(factor) / miss) > 0 and factor * abs(miss) < terms:
        if least < min(left, _TOUCHED):
            break
        factor, least = 2 * factor, min(least, left)
    return 1.0 if factor == first else factor
