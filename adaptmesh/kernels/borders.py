"""Between the cells of `stages` and the matrix of `blocks`: end conditions, sides, sensitivities.

`rises` and `notes` are those of `stages.condense`. `ends` holds ``[Ba, Bb]``, the derivatives of
the end conditions in units of `sizes`, and `misses` their residuals.
"""

import numpy as np

from .jit import Array, helper, kernel
from .polynomials import RISE, VALUE
from .stages import BLUR, OWN_REACH, TERMS


@helper
def _uneven(row: int, place: float) -> float:
    """Return a weight near one with no symmetry in the rows or along the mesh."""
    return 0.5 + (0.3 + 0.618034 * row) % 1.0 * (1.0 - 0.7 * place)


@helper
def _end_terms(coefficients: Array, sizes: Array, ends: Array, a: int) -> float:
    """Return the size of the terms that cancel in one end condition."""
    m, total = len(sizes), 0.0
    for b in range(m):
        left, right = coefficients[b, 0, VALUE], coefficients[b, -1, VALUE]
        total += (abs(ends[a, b] * left) + abs(ends[a, m + b] * right)) / sizes[b]
    return total


@kernel
def arguments(coefficients: Array, sizes: Array, nudges: Array) -> Array:
    """Return ``ya``, ``p`` and ``yb`` end to end, once for each row of relative `nudges`."""
    m, points = len(sizes), np.empty(nudges.shape)
    for i in range(len(nudges)):
        for j in range(nudges.shape[1]):
            value = coefficients[j % m, -(j // m), VALUE]
            points[i, j] = value + nudges[i, j] * (sizes[j % m] if value >= 0 else -sizes[j % m])
    return points


@kernel
def predicts(
    slopes: Array, sizes: Array, points: Array, misses: Array, tolerance: float
) -> tuple[Array, bool]:
    """Return `ends` from the conditions' `slopes`, and whether it predicts a change of `misses`."""
    m = len(sizes)
    ends, good = np.zeros((m, 2 * m)), True
    for a in range(m):
        miss, terms = misses[1, a] - misses[0, a], 0.0
        for j in range(points.shape[1]):
            ends[a, j] = slopes[j, a] * sizes[j % m]
            change = slopes[j, a] * (points[1, j] - points[0, j])
            miss, terms = miss - change, terms + abs(change)
        good &= abs(miss) <= tolerance * terms < np.inf
    return ends, good


@kernel
def right_sides(
    coefficients: Array, sizes: Array, rises: Array, notes: Array, ends: Array, misses: Array
) -> Array:
    """Return two right sides: Newton's, and that of an uneven relative change in all terms."""
    cells, m = len(rises), len(sizes)
    sides = np.zeros((2, cells + 1, m))
    for b in range(m):
        drift = (_uneven(b, 1.0) - _uneven(b, 0.0)) / cells
        for c in range(cells):
            # Rounding makes a cell overshoot its right node.
            gap = coefficients[b, c, VALUE] - coefficients[b, c + 1, VALUE]
            sides[0, c, b] = rises[c, b, m] + (gap + coefficients[b, c, RISE]) / sizes[b]
            source = (_uneven(b, 0.0) + drift * c) * notes[TERMS, b, c]
            for a in range(m):
                sides[1, c, a] += rises[c, a, m + 1 + b] * source
        sides[0, cells, b] = -misses[b]
        sides[1, cells, b] = _uneven(m + b, 0.0) * _end_terms(coefficients, sizes, ends, b)
    return sides


@kernel
def weigh(
    rows: Array,
    coefficients: Array,
    sizes: Array,
    scale: Array,
    spare: Array,
    rises: Array,
    notes: Array,
    ends: Array,
    effects: Array,
) -> tuple[Array, Array, Array]:
    """Return the reach, gain and blur of `Errors`, from `rows` of the inverse; raise `effects`.

    The gain counts a `spare` source in the row itself, so that a singular matrix shows even
    where all terms are zero.
    """
    cells, m = len(rises), len(sizes)
    reach, gain, blur = notes[OWN_REACH].copy(), np.zeros(m), np.zeros(m)
    for r in range(len(rows)):
        a = r % m
        relative, total, squares = sizes[a] / scale[a], 0.0, 0.0
        for c in range(cells):
            effect = 0.0
            for b in range(m):
                effect += rows[r, c, b] * rises[c, b, m]
                response = 0.0
                for j in range(m):
                    response += rows[r, c, j] * rises[c, j, m + 1 + b]
                response = abs(response) * relative
                reach[b, c] = max(reach[b, c], response)
                total += response * (notes[TERMS, b, c] + (spare[a] if a == b else 0.0))
                squares += (response * notes[BLUR, b, c]) ** 2
            effects[a, c] = max(effects[a, c], abs(effect))
        for b in range(m):
            total += abs(rows[r, cells, b]) * relative * _end_terms(coefficients, sizes, ends, b)
        gain[a] = max(gain[a], total) if total < np.inf else np.inf
        blur[a] = max(blur[a], scale[a] * np.sqrt(squares))
    return reach, gain, blur
