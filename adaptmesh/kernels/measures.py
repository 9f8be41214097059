"""Reductions from a band to the few numbers that steer the next pass."""

import math

import numpy as np

from .jit import EPS, Array, kernel
from .polynomials import VALUE, magnitudes


@kernel
def widest(shift: Array, scatter: Array, heights: Array) -> Array:
    """Return each cell's largest standard deviation; see `Spread`."""
    result = np.empty(heights.shape)
    for row in range(len(heights)):
        left = math.hypot(shift[row, 0, VALUE], scatter[row, 0])
        for c in range(heights.shape[1]):
            right = math.hypot(shift[row, c + 1, VALUE], scatter[row, c + 1])
            result[row, c] = math.hypot(max(left, right), heights[row, c]) + 0.0 * (left + right)
            left = right
    return result


@kernel
def weigh(cells: Array, weights: Array, least: float) -> tuple[Array, Array, float]:
    """Reduce ``(components, cells)``: each cell's largest weighted entry, and each row's largest.

    The first is no less than `least`; its own largest comes third. What is not finite is infinite.
    """
    rows, count = cells.shape
    by_cell, by_row, top = np.empty(count), np.zeros(rows), 0.0
    for c in range(count):
        largest = least
        for row in range(rows):
            entry = cells[row, c] if cells[row, c] < np.inf else np.inf
            largest, by_row[row] = max(largest, entry * weights[row]), max(by_row[row], entry)
        by_cell[c], top = largest, max(top, largest)
    return by_cell, by_row, top


@kernel
def tail_shares(coefficients: Array, aim: float) -> tuple[Array, float]:
    """Return each cell's last two Chebyshev terms over ``aim * scale``, and the largest of them."""
    rows, nodes, width = coefficients.shape
    scale, shares, top = magnitudes(coefficients), np.empty(nodes - 1), 0.0
    unit = 0.5 ** (width - 2) / aim
    for c in range(nodes - 1):
        share = EPS / aim
        for row in range(rows):
            tail = abs(coefficients[row, c, -1]) + abs(coefficients[row, c, -2])
            if scale[row] > 0:
                share = max(share, unit * tail / scale[row])
        shares[c], top = share, max(top, share)
    return shares, top
