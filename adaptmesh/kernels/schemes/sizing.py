"""How large the rows of a profile are; `schemes.sizes` explains the terms.

In a complex system, ``parts`` is 2, and two neighbouring rows share the size of the larger.
"""

import numpy as np

from ..jit import Array, helper, lean, scratch
from ..mesh.polynomials import magnitude

# The rows of a table of sizes: magnitudes, working sizes, their floors, and the scale.
NOW, WORKING, FLOORS, SCALE = range(4)
# Parts of the natural size below which a row's working size, and its scale, do not fall.
LEAST_SIZE, _LEAST_SCALE = 1e-2, 1e-6
# Beside the largest row, one this small is zero: the elimination leaks that much into it.
_NOTHING = 1e-60
# Working sizes that are off by this factor spoil the difference quotients.
_MISJUDGED = 1e4
# Beside the floor of its working size, a row this small may be zero but for the error.
_FAINT = 0.1


@helper
def _pair(sizes: Array, a: int, parts: int, size: float) -> None:
    """Write the size of the next row."""
    sizes[a] = size
    sizes[a] = sizes[a - a % parts] = max(size, sizes[a - a % parts])


@lean
def working(coefficients: Array, floors: Array, blank: float, parts: int, table: Array) -> bool:
    """Write the rows' magnitudes and working sizes; say if some row has neither size nor floor.

    Such a row is `blank` times the largest.
    """
    largest, unknown = 0.0, False
    for a in range(len(floors)):
        _pair(table[NOW], a, parts, magnitude(coefficients, a))
        largest = max(largest, table[NOW, a])
    for a in range(len(floors)):
        size = max(table[NOW, a], floors[a])
        table[WORKING, a], unknown = size or blank * (largest or 1.0), unknown or not size
    return unknown


@lean
def judge(step: Array, nodal: Array, parts: int, table: Array, wanted: Array) -> tuple[bool, bool]:
    """Write the floors, the scale and the working sizes `wanted`.

    Says if the working sizes were near enough to those, and if some row is faint. The natural
    sizes are the peaks of ``nodal[1]``, which is in units of the working sizes.
    """
    now, sizes, floors, scale = table[NOW], table[WORKING], table[FLOORS], table[SCALE]
    steps, natural = scratch((len(now),)), scratch((len(now),))
    for a in range(len(now)):
        _pair(steps, a, parts, magnitude(step, a))
        peak = 0.0
        for c in range(nodal.shape[1]):
            peak = max(peak, abs(nodal[1, c, a]))
        _pair(natural, a, parts, sizes[a] * peak)
    # A nearly singular matrix inflates all natural sizes, so they count only beside each other.
    inflation, largest, dwarfed = np.inf, 0.0, True
    for a in range(len(now)):
        largest = max(largest, now[a] or steps[a])
        dwarfed &= steps[a] >= _MISJUDGED * now[a]
        if now[a] > 0 and natural[a] > 0:
            inflation = min(inflation, natural[a] / now[a])
    inflation = max(inflation, 1.0) if inflation < np.inf else 1.0
    fitting, faint = True, False
    for a in range(len(now)):
        own, usual = now[a] or steps[a], natural[a] / inflation
        if not steps[a] + usual < np.inf or own + usual == 0:  # nothing was learnt
            floors[a], scale[a], wanted[a] = 0.0, now[a], sizes[a]
            continue
        floors[a] = max(LEAST_SIZE * usual, _NOTHING * largest)
        scale[a] = max(own, _LEAST_SCALE * usual, _NOTHING * largest)
        wanted[a] = max(own, floors[a], steps[a] if dwarfed else 0.0)
        fitting &= 1 / _MISJUDGED < wanted[a] / sizes[a] < _MISJUDGED
        faint |= now[a] < _FAINT * floors[a]
    return fitting, faint
