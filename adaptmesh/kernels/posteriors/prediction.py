"""A forecast of the band, from the solution alone.

Under collocation at an odd number ``k`` of Gauss points, the defect on a cell is about a Legendre
polynomial. So the highest derivative jumps at a node by twice its height, and the error is its
integral.
"""

import numpy as np

from ..jit import EPS, TINY, Array, lean, scratch
from ..mesh.polynomials import jet, magnitude

# The half-width over the error that the jumps give, as measured, with a fifth to spare.
_WIDER = 3.6
# A cell is cut into at least so many pieces: in a much longer one, the order no longer holds.
_LEAST_PIECES = 0.6


@lean
def predicted(
    mesh: Array,
    coefficients: Array,
    fixed: Array,
    derivative: int,
    tol: float,
    atol: float,
    aim: float,
    sizes: Array,
) -> tuple[float, float]:
    """Return the largest half-width over ``tol * scale + atol``, and over the scale.

    If the first exceeds one, writes the cell `sizes` at which it would be `aim`. A jump at one of
    the `fixed` points may be that of ``f``, and says nothing.
    """
    rows, nodes, order = coefficients.shape
    k = order - derivative
    height = _WIDER * np.sqrt(0.5 / (np.pi * k)) / (2 * k + 1)
    scale, excess, relative, following = scratch((rows,)), 0.0, 0.0, 1
    for row in range(rows):
        scale[row] = magnitude(coefficients, row) + TINY
    for c in range(1, nodes - 1):
        left, right, share = mesh[c] - mesh[c - 1], mesh[c + 1] - mesh[c], 0.0
        if derivative == 2:
            left, right = left * left, right * right
        free = mesh[c] != fixed[following]
        for row in range(rows if free else 0):
            jump = jet(coefficients, row, c, 0.0)[derivative] / right
            jump -= jet(coefficients, row, c - 1, 1.0)[derivative] / left
            half = (
                height * abs(jump) * np.sqrt(left * right) / (2 * k + 1 if derivative == 2 else 1)
            )
            share = max(share, max(half, EPS * scale[row]) / (tol * scale[row] + atol))
            relative = max(relative, half / scale[row])
        sizes[c], excess, following = share, max(excess, share), following + (not free)
    before = 0.0
    for c in range(nodes - 1 if excess > 1 else 0):
        after = (sizes[c + 1] / aim) ** (1.0 / order) if c < nodes - 2 else 0.0
        pieces = 0.5 * ((before or after) + (after or before))
        sizes[c], before = (mesh[c + 1] - mesh[c]) / max(pieces, _LEAST_PIECES), after
    return excess, relative
