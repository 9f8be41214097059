"""Reductions from a band to the few numbers that steer the next pass."""

import math

import numpy as np

from .jit import EPS, TINY, Array, helper, kernel
from .polynomials import VALUE, heights, magnitudes

# Roundings of the solution itself that every band holds.
_ROUNDINGS = 2.0


@kernel
def own_errors(
    step: Array, effects: Array, gain: Array, blur: Array, scale: Array
) -> tuple[Array, Array, Array]:
    """Return the heights of a `step`, each cell's share, and each component's rounding error."""
    bumps, shares, rounding = heights(step), np.empty(effects.shape), np.empty(len(scale))
    for row in range(len(scale)):
        rounding[row] = EPS * ((_ROUNDINGS + gain[row]) * scale[row] + blur[row])
        for c in range(effects.shape[1]):
            shares[row, c] = max(effects[row, c], bumps[row, c])
    return bumps, shares, rounding


@kernel
def widest(shift: Array, scatter: Array, bumps: Array) -> Array:
    """Return each cell's largest standard deviation; see `Spread`."""
    result = np.empty(bumps.shape)
    for row in range(len(bumps)):
        left = math.hypot(shift[row, 0, VALUE], scatter[row, 0])
        for c in range(bumps.shape[1]):
            right = math.hypot(shift[row, c + 1, VALUE], scatter[row, c + 1])
            result[row, c] = math.hypot(max(left, right), bumps[row, c]) + 0.0 * (left + right)
            left = right
    return result


@helper
def _weigh(cells: Array, weights: Array, least: float) -> tuple[Array, Array, float]:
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
def measure(
    deviations: Array,
    shares: Array,
    floor: Array,
    others: Array,
    scale: Array,
    allowed: Array,
    z: float,
    aim: float,
    power: float,
) -> tuple[Array, Array, Array, float, float, bool]:
    """Return the fields of an `Estimate` that say how wide a band is.

    They are its width, shares, half-width, excess, relative, and whether the `floor` outweighs
    the cells' `deviations`. `others` is each component's deviation from independent sources.
    The largest share becomes the widest cell's excess over `aim`, to this `power`.
    """
    weights, least = np.empty(len(scale)), TINY
    for row in range(len(scale)):
        weights[row] = z / allowed[row]
        # Shares below rounding are noise, and would move points at random.
        least = max(least, EPS * scale[row] * weights[row])
    width, half_width, widest = _weigh(deviations, weights, least)
    by_cell, _, largest = _weigh(shares, weights, least)
    # Shares add up along the mesh, so the largest answers for the whole width.
    factor = min(max(widest / aim, 1e-20), 1e30) ** power / largest
    for c in range(len(by_cell)):
        by_cell[c] *= factor
    excess, relative, at_rounding = 0.0, 0.0, True
    for row in range(len(scale)):
        at_rounding &= half_width[row] <= floor[row]
        half = z * math.hypot(half_width[row] + floor[row], others[row])
        half_width[row] = half = half if half < np.inf else np.inf
        excess = max(excess, half / allowed[row])
        relative = max(relative, half / (scale[row] + TINY))
    return width, by_cell, half_width, excess, relative, at_rounding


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
