"""Continuous piecewise polynomials.

Coefficients have shape ``(components, nodes, 2 + bubbles)``. On the cell that starts at a
node, with ``t`` in [0, 1] and ``s = 2 t - 1``, they stand for::

    value + rise * t + (1 - s^2) (q_0 + q_1 s + q_2 s^2 + ...).

The last node has a value only. The rise is kept beside the values because their difference
would lose the slope of a short cell to rounding.
"""

import numpy as np

from .jit import EPS, Array, helper, kernel
from .lanes import LANES, set_product, subtract_product

VALUE, RISE, BUBBLES = 0, 1, 2

# Enough abscissae to find the peak of a bubble of degree 12 to about 5%.
_PEAK_SEARCH = np.cos(np.pi * (np.arange(LANES) + 0.5) / (2 * LANES))
# The bubbles at those abscissae. Their mirror images follow from even and odd powers.
_PEAK_BASIS = (1 - _PEAK_SEARCH**2) * _PEAK_SEARCH ** np.arange(32)[:, None]
# Off centre, so that no symmetry hides a bubble from both.
_GLIMPSES = (-0.38, 0.46)
# A scan comes this close to the ends of the domain, in cell lengths; f may be singular there.
_END_GAP = 1e-6
# It comes within rounding of the other nodes, where a jump could hide from the Gauss points.
_NODE_GAP = 4 * EPS


@helper
def _jet(coefficients: Array, row: int, cell: int, t: float) -> tuple[float, float, float]:
    """Return the value and its first two derivatives in ``t``."""
    s = 2.0 * t - 1.0
    q = slope = bend = 0.0
    for j in range(coefficients.shape[2] - 1, RISE, -1):
        bend = bend * s + slope
        slope = slope * s + q
        q = q * s + coefficients[row, cell, j]
    arch, rise = 4.0 * t * (1.0 - t), coefficients[row, cell, RISE]
    return (
        coefficients[row, cell, VALUE] + (rise * t + arch * q),
        rise + 2.0 * arch * slope - 4.0 * s * q,
        8.0 * (arch * bend - 2.0 * s * slope - q),
    )


@kernel
def straight(mesh: Array, first: float, last: float, bubbles: int) -> Array:
    """Return the coefficients of the straight line between two end values."""
    result = np.zeros((1, len(mesh), BUBBLES + bubbles))
    result[0, 0, VALUE] = first
    for i in range(1, len(mesh)):
        t = (mesh[i] - mesh[0]) / (mesh[-1] - mesh[0])
        result[0, i, VALUE] = first + t * (last - first) if t < 1 else last
        result[0, i - 1, RISE] = result[0, i, VALUE] - result[0, i - 1, VALUE]
    return result


@kernel
def add(coefficients: Array, step: Array) -> Array:
    """Add a step on the same mesh, of the same degree or higher."""
    total = step.copy()
    for row in range(len(step)):
        for cell in range(step.shape[1]):
            for j in range(coefficients.shape[2]):
                total[row, cell, j] += coefficients[row, cell, j]
    return total


@kernel
def evaluate(mesh: Array, coefficients: Array, x: Array, derivative: int) -> Array:
    """Evaluate every component, or a derivative of it, at points in any order."""
    result = np.empty((len(coefficients), len(x)))
    cell, last = 0, len(mesh) - 1
    for i in range(len(x)):
        if not mesh[cell] <= x[i] < mesh[cell + 1]:
            cell, beyond = 0, last
            while beyond - cell > 1:
                middle = (cell + beyond) // 2
                cell, beyond = (middle, beyond) if mesh[middle] <= x[i] else (cell, middle)
        h = mesh[cell + 1] - mesh[cell]
        for row in range(len(coefficients)):
            value, slope, bend = _jet(coefficients, row, cell, (x[i] - mesh[cell]) / h)
            if derivative == 0:
                result[row, i] = coefficients[row, last, VALUE] if x[i] == mesh[last] else value
            else:
                result[row, i] = slope / h if derivative == 1 else bend / h / h
    return result


@kernel
def transfer(mesh: Array, coefficients: Array, target: Array, t: Array, fit: Array) -> Array:
    """Interpolate onto the mesh `target`, at its nodes and at `t` within each cell.

    `fit` turns the departures from the chord at `t` into bubble coefficients.
    """
    count, last = len(t), len(mesh) - 1
    result = np.zeros((len(coefficients), len(target), BUBBLES + count))
    inside = np.empty(count + 1)
    for row in range(len(coefficients)):
        cell = 0
        result[row, 0, VALUE] = coefficients[row, 0, VALUE]
        for c in range(len(target) - 1):
            for i in range(count + 1):
                # Offsets from a node, not positions: these keep their digits far from the origin.
                offset = (target[c + 1] - target[c]) * (t[i] if i < count else 1.0)
                while cell < last - 1 and offset >= mesh[cell + 1] - target[c]:
                    cell += 1
                local = (target[c] - mesh[cell] + offset) / (mesh[cell + 1] - mesh[cell])
                inside[i] = _jet(coefficients, row, cell, local)[0]
            start = result[row, c, VALUE]
            end = inside[count] if c < len(target) - 2 else coefficients[row, last, VALUE]
            result[row, c + 1, VALUE], result[row, c, RISE] = end, end - start
            for i in range(count):
                departure = inside[i] - start - (end - start) * t[i]
                for j in range(count):
                    result[row, c, BUBBLES + j] += fit[i, j] * departure
    return result


@kernel
def magnitudes(coefficients: Array) -> Array:
    """Return each component's largest magnitude, from below; infinity if any is not finite."""
    result = np.empty(len(coefficients))
    for row in range(len(coefficients)):
        largest = total = 0.0
        for cell in range(coefficients.shape[1]):
            largest = max(largest, abs(coefficients[row, cell, VALUE]))
            for s in _GLIMPSES:
                value = abs(_jet(coefficients, row, cell, 0.5 + 0.5 * s)[0])
                largest, total = max(largest, value), total + value
        result[row] = largest if total < np.inf else np.inf
    return result


@kernel
def relative_size(coefficients: Array, scale: Array) -> float:
    """Return the largest magnitude of any component over its scale."""
    sizes, largest = magnitudes(coefficients), 0.0
    for row in range(len(sizes)):
        if sizes[row] > 0:
            largest = max(largest, sizes[row] / scale[row] if sizes[row] < np.inf else np.inf)
    return largest


@kernel
def heights(coefficients: Array) -> Array:
    """Return how far each component departs from its chord in each cell."""
    rows, nodes, width = coefficients.shape
    result = np.empty((rows, nodes - 1))
    parts = np.zeros((2, LANES))
    for row in range(rows):
        for cell in range(nodes - 1):
            set_product(parts[0], 0.0, 0.0)
            set_product(parts[1], 0.0, 0.0)
            for j in range(width - BUBBLES):
                subtract_product(parts[j % 2], coefficients[row, cell, BUBBLES + j], _PEAK_BASIS[j])
            peak = 0.0
            for i in range(LANES):
                peak = max(peak, abs(parts[0, i]) + abs(parts[1, i]))
            result[row, cell] = peak
    return result


@kernel
def scan(
    mesh: Array, coefficients: Array, first: int, stop: int, spacing: float, least: int
) -> tuple[Array, Array, Array]:
    """Sample the cells ``first:stop`` densely, and just inside their edges.

    Returns the points, the value and two derivatives there as ``(3, components, points)``,
    and where each cell's points begin. The edge samples come first and last in a cell.
    """
    begins = np.empty(stop - first + 1, np.int64)
    begins[0] = 0
    for c in range(first, stop):
        inner = max(least, int((mesh[c + 1] - mesh[c]) / spacing) + 1)
        begins[c - first + 1] = begins[c - first] + inner + 2
    x = np.empty(begins[-1])
    jets = np.zeros((3, len(coefficients), len(x)))
    for c in range(first, stop):
        begin, end = begins[c - first], begins[c - first + 1]
        left, right = mesh[c], mesh[c + 1]
        h, here = right - left, x[begin:end]
        step = h / (len(here) - 2)
        for i in range(len(here)):
            here[i] = left + (i - 0.5) * step
        gap = min(_NODE_GAP * max(abs(left), abs(right)), 0.25 * step)
        here[0] = left + max(gap, _END_GAP * h if c == 0 else 0.0)
        here[-1] = right - max(gap, _END_GAP * h if c == len(mesh) - 2 else 0.0)
        for row in range(len(coefficients)):
            value, slope = jets[0, row, begin:end], jets[1, row, begin:end]
            _sample_cell(coefficients[row, c], left, h, here, value, slope, jets[2, row, begin:end])
    return x, jets, begins


@helper
def _sample_cell(
    cell: Array, left: float, h: float, x: Array, value: Array, slope: Array, bend: Array
) -> None:
    """`_jet` with the points in the vector lanes, and derivatives in ``x``."""
    per, start, rise = 1.0 / h, cell[VALUE], cell[RISE]
    for j in range(len(cell) - 1, RISE, -1):
        coefficient = cell[j]
        for i in range(len(x)):
            s = 2.0 * per * (x[i] - left) - 1.0
            bend[i] = bend[i] * s + slope[i]
            slope[i] = slope[i] * s + value[i]
            value[i] = value[i] * s + coefficient
    for i in range(len(x)):
        t = per * (x[i] - left)
        s, arch, q, dq = 2.0 * t - 1.0, 4.0 * t * (1.0 - t), value[i], slope[i]
        value[i] = start + (rise * t + arch * q)
        slope[i] = per * (rise + 2.0 * arch * dq - 4.0 * s * q)
        bend[i] = 8.0 * per * (arch * bend[i] - 2.0 * s * dq - q) * per


@kernel
def peaks(samples: Array, begins: Array, edge_weight: float) -> Array:
    """Return the largest magnitude among each cell's samples of a `scan`.

    An inner sample that is not finite makes the peak infinite; one at an edge is passed over.
    """
    result = np.empty((len(samples), len(begins) - 1))
    for row in range(len(samples)):
        for c in range(len(begins) - 1):
            here = samples[row, begins[c] : begins[c + 1]]
            peak = total = 0.0
            for i in range(1, len(here) - 1):
                peak, total = max(peak, abs(here[i])), total + abs(here[i])
            for edge in (abs(here[0]), abs(here[-1])):
                if edge < np.inf:
                    peak = max(peak, edge_weight * edge)
            result[row, c] = peak if total < np.inf else np.inf
    return result
