"""Either stationary problem as first-order equations; a `BVP` has the rows ``u`` and ``u'``."""

import numpy as np

from ..kernels.jit import Array
from .bvp import BVP
from .conditions import Condition
from .system import System


def components(problem: BVP | System) -> int:
    """Return the rows that are not parameters."""
    return problem._layout.rows if isinstance(problem, System) else 2


def slopes(problem: BVP | System, x: Array, y: Array, p: Array | None = None) -> Array:
    """Return the derivatives of those rows; by default under the guess for the parameters."""
    if isinstance(problem, System):
        return problem._slopes(x.copy(), y.copy(), problem._parameter_rows if p is None else p)
    return np.array([y[1], problem._f(x.shape, x.copy(), *y.copy())])


def misses(problem: BVP | System, ya: Array, yb: Array, p: Array) -> Array:
    """Return the residuals of the conditions, if they are at the two ends."""
    if isinstance(problem, System):
        return problem._misses(np.concatenate([ya, p, yb]))
    return np.array(
        [
            end._miss(u, du) if isinstance(end, Condition) else a * u + b * du - value
            for end, (a, b, value), (u, du) in zip(
                problem._ends, problem._lines, (ya, yb), strict=True
            )
        ]
    )
