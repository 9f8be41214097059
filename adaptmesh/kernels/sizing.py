"""How large the rows of a system are; `schemes.sizes` explains the terms.

In a complex system, ``parts`` is 2, and two neighbouring rows share the size of the larger.
"""

import numpy as np

from .jit import Array, helper, kernel
from .polynomials import magnitudes

# Parts of the natural size below which a row's working size, and its scale, do not fall.
LEAST_SIZE, _LEAST_SCALE = 1e-2, 1e-6
# Beside the largest row, one this small is zero: the elimination leaks that much into it.
_NOTHING = 1e-60
# Working sizes that are off by this factor spoil the difference quotients.
_MISJUDGED = 1e4


@helper
def _paired(sizes: Array, parts: int) -> Array:
    for a in range(0, len(sizes), parts):
        sizes[a] = sizes[a + parts - 1] = max(sizes[a], sizes[a + parts - 1])
    return sizes


@kernel
def working(coefficients: Array, floors: Array, parts: int) -> tuple[Array, Array]:
    """Return the magnitudes of the rows, and their working sizes."""
    now, sizes = _paired(magnitudes(coefficients), parts), np.empty(len(floors))
    for a in range(len(now)):
        sizes[a] = max(now[a], floors[a])
    return now, sizes


@kernel
def judge(
    now: Array, step: Array, natural: Array, sizes: Array, parts: int
) -> tuple[Array, Array, bool, bool]:
    """Return the floors and the scale; whether `sizes` were near enough, and `step` is finite."""
    steps, natural = _paired(magnitudes(step), parts), _paired(natural, parts)
    # A nearly singular matrix inflates all natural sizes, so they count only beside each other.
    inflation, largest, finite = np.inf, 0.0, True
    for a in range(len(now)):
        largest, finite = max(largest, now[a] or steps[a]), finite and steps[a] < np.inf
        if now[a] > 0 and natural[a] > 0:
            inflation = min(inflation, natural[a] / now[a])
    inflation = max(inflation, 1.0) if inflation < np.inf else 1.0
    floors, scale, fitting = np.empty(len(now)), np.empty(len(now)), True
    for a in range(len(now)):
        own, usual = now[a] or steps[a], natural[a] / inflation
        if not steps[a] + usual < np.inf or own + usual == 0:  # nothing was learnt
            floors[a], scale[a] = sizes[a], now[a]
            continue
        floors[a] = max(LEAST_SIZE * usual, _NOTHING * largest, own - now[a])
        scale[a] = max(own, _LEAST_SCALE * usual, _NOTHING * largest)
        fitting &= 1 / _MISJUDGED < max(now[a], floors[a]) / sizes[a] < _MISJUDGED
    return floors, scale, fitting, finite
