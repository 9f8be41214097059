"""Many small dense systems at once, one in each vector lane."""

import numpy as np

from .jit import Array, helper

LANES = 16


@helper
def eliminate(system: Array) -> None:
    """Solve ``(k, k + sides, LANES)`` augmented systems; the solutions replace the sides."""
    k, width, lanes = system.shape
    multiplier = np.empty(lanes)
    for p in range(k):
        for lane in range(lanes):
            best = p
            for i in range(p + 1, k):
                if abs(system[i, p, lane]) > abs(system[best, p, lane]):
                    best = i
            if best != p:
                for j in range(p, width):
                    system[best, j, lane], system[p, j, lane] = (
                        system[p, j, lane],
                        system[best, j, lane],
                    )
        for lane in range(lanes):
            multiplier[lane] = 1.0 / system[p, p, lane]
        for j in range(p + 1, width):
            for lane in range(lanes):
                system[p, j, lane] *= multiplier[lane]
        for i in range(p + 1, k):
            for j in range(p + 1, width):
                for lane in range(lanes):
                    system[i, j, lane] -= system[i, p, lane] * system[p, j, lane]
    for p in range(k - 1, 0, -1):
        for i in range(p):
            for j in range(k, width):
                for lane in range(lanes):
                    system[i, j, lane] -= system[i, p, lane] * system[p, j, lane]
