"""Normal draws pushed through a tridiagonal solve."""

import numpy as np

from .jit import Array, kernel
from .tridiagonal import substitute


@kernel
def respond(factors: Array, loads: Array, normals: Array) -> Array:
    """Solve ``X y = eta`` for each column of `normals`; cell ``c`` adds ``loads[c] * normal``."""
    cells, draws = normals.shape
    sides = np.zeros((cells + 1, draws))
    for c in range(cells):
        left, right = loads[c, 0], loads[c, 1]
        for j in range(draws):
            sides[c, j] += left * normals[c, j]
            sides[c + 1, j] = right * normals[c, j]
    substitute(factors, sides)
    return sides
