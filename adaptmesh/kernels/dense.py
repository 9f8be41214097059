"""Many small dense systems at once, one in each vector lane."""

from .jit import Array, helper
from .lanes import LANES, set_product, set_quotient, subtract_product

# Rows are swapped only for a pivot this many times larger: swaps cost more than all the rest.
_THRESHOLD = 8.0


@helper
def eliminate(system: Array) -> None:
    """Solve ``(k, k + sides, LANES)`` augmented systems; the solutions replace the sides."""
    k, width, _ = system.shape
    for p in range(k):
        _pivot(system, p)
        set_quotient(system[p, p], 1.0, system[p, p])
        for j in range(p + 1, width):
            set_product(system[p, j], system[p, j], system[p, p])
            for i in range(p + 1, k):
                subtract_product(system[i, j], system[i, p], system[p, j])
    for p in range(k - 1, 0, -1):
        for i in range(p):
            for j in range(k, width):
                subtract_product(system[i, j], system[i, p], system[p, j])


@helper
def _pivot(system: Array, p: int) -> None:
    k, width, _ = system.shape
    for lane in range(LANES):
        best, largest = p, _THRESHOLD * abs(system[p, p, lane])
        for i in range(p + 1, k):
            if abs(system[i, p, lane]) > largest:
                best, largest = i, abs(system[i, p, lane])
        if best != p:
            for j in range(p, width):
                held = system[p, j, lane]
                system[p, j, lane], system[best, j, lane] = system[best, j, lane], held
