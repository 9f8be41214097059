"""Many sparse systems of one pattern at once, one in each vector lane.

A system is ``(size, size + sides, LANES)``, and `filled` marks its entries that may not be zero.
The others are never read, so they need not be cleared.
"""

import numpy as np

from .jit import Array, helper
from .lanes import LANES, set_product, set_quotient, subtract_product

# Rows are swapped only for a pivot this many times larger: a swap fills both, in every lane.
_THRESHOLD = 100.0


@helper
def aligned(rows: int, columns: int) -> Array:
    """Return room for ``(rows, columns, LANES)`` in which no vector straddles two cache lines."""
    room = np.empty((rows * columns + 1) * LANES)
    start = -np.int64(room.ctypes.data // 8) % LANES
    return room[start : start + rows * columns * LANES].reshape(rows, columns, LANES)


@helper
def fill(system: Array, filled: Array, i: int, j: int) -> None:
    """Make an entry ready to be added to."""
    if not filled[i, j]:
        set_product(system[i, j], 0.0, 0.0)
        filled[i, j] = True


@helper
def eliminate(system: Array, filled: Array) -> None:
    """Solve systems whose diagonals are filled; the solutions replace the sides."""
    size, width = filled.shape
    later = np.empty(width, np.uint64)
    for p in range(size):
        for i in range(p + 1, size):
            if filled[i, p]:
                _pivot(system, filled, p, i)
        set_quotient(system[p, p], 1.0, system[p, p])
        count = 0
        for j in range(p + 1, width):
            if filled[p, j]:
                set_product(system[p, j], system[p, j], system[p, p])
                later[count], count = j, count + 1
        for i in range(p + 1, size):
            for entry in range(count if filled[i, p] else 0):
                fill(system, filled, i, later[entry])
                subtract_product(system[i, later[entry]], system[i, p], system[p, later[entry]])
    for p in range(size - 1, -1, -1):
        for j in range(size, width):
            fill(system, filled, p, j)
        for q in range(p + 1, size):
            for j in range(size, width if filled[p, q] else 0):
                subtract_product(system[p, j], system[p, q], system[q, j])


@helper
def _pivot(system: Array, filled: Array, p: int, i: int) -> None:
    """Swap row `i` with row `p` in the lanes where it offers a much better pivot."""
    better = False
    for lane in range(LANES):
        better |= abs(system[i, p, lane]) > _THRESHOLD * abs(system[p, p, lane])
    for j in range(filled.shape[1] - 1, p - 1, -1) if better else range(0):  # column p goes last
        if filled[p, j] or filled[i, j]:
            fill(system, filled, p, j)
            fill(system, filled, i, j)
            for lane in range(LANES):
                upper, lower = system[p, j, lane], system[i, j, lane]
                swap = abs(system[i, p, lane]) > _THRESHOLD * abs(system[p, p, lane])
                system[p, j, lane] = lower if swap else upper
                system[i, j, lane] = upper if swap else lower
