"""The increment of every difference quotient."""

import math

from .jit import helper
from .lanes import Lanes

# Relative step of the quotients. Just above sqrt(EPS), so that a linear problem's Jacobian, whose
# only error is rounding, is good to nine digits.
DIFFERENCE_STEP = 2.0**-24
# With this step it is good to twelve, and a curvature of 1e-7 shows above the rounding.
LONG_STEP = 2.0**-12
# Near a zero of an unknown, the increment is that of this part of its size.
LEAST_SIZE = 0.01


@helper
def perturbed(value: Lanes, least: Lanes, step: float) -> Lanes:
    """Return `value` moved by `step` times its magnitude plus `least`; either may be a float.

    It moves away from zero, where a root or a logarithm would fail, unless `step` is negative.
    """
    return value + step * (value + math.copysign(least, value + 0.0))
