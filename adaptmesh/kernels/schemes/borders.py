"""Between the cells of `stages` and the matrix of `blocks`: right sides and sensitivities.

`rises` and `notes` are those of `stages.condense`. `ends` holds ``[Ba, Bb]``, the derivatives of
the end conditions in units of `sizes`, and `misses` their residuals.
"""

import numpy as np

from ..jit import Array, helper, kernel, lean, scratch
from ..lanes import LANES, load, repeated, store
from ..linalg.blocks import influences
from ..mesh.polynomials import RISE, VALUE, magnitude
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


@lean
def right_sides(
    coefficients: Array,
    sizes: Array,
    rises: Array,
    notes: Array,
    ends: Array,
    misses: Array,
    sides: Array,
) -> None:
    """Write two `sides`: Newton's, and that of an uneven relative change in all terms."""
    cells, m = len(rises), len(sizes)
    for b in range(m):
        drift = (_uneven(b, 1.0) - _uneven(b, 0.0)) / cells
        for c in range(cells):
            # Rounding makes a cell overshoot its right node.
            gap = coefficients[b, c, VALUE] - coefficients[b, c + 1, VALUE]
            sides[0, c, b] = rises[c, b, m] + (gap + coefficients[b, c, RISE]) / sizes[b]
            source = (_uneven(b, 0.0) + drift * c) * notes[TERMS, b, c]
            for a in range(m):
                sides[1, c, a] = rises[c, a, m + 1 + b] * source + (sides[1, c, a] if b else 0.0)
        sides[0, cells, b] = -misses[b]
        sides[1, cells, b] = _uneven(m + b, 0.0) * _end_terms(coefficients, sizes, ends, b)


@kernel
def assess(
    forward: Array,
    backward: Array,
    nodal: Array,
    coefficients: Array,
    sizes: Array,
    scale: Array,
    length: float,
    rises: Array,
    notes: Array,
    ends: Array,
    scatter: Array,
    effects: Array,
) -> tuple[Array, Array, Array, Array]:
    """Return the terms, reach, gain and blur of `Errors`, scale `scatter`, and raise `effects`.

    The widest effect anywhere would cost O(n^2). So look where each row's band is widest, and
    where it is most sensitive. The gain counts a *spare* source in the row itself, so that a
    singular matrix shows even where all terms are zero.
    """
    cells, m = len(rises), len(sizes)
    terms, reach = np.empty((m, cells)), np.empty((m, cells))
    gain, blur, anchors = np.empty(m), np.empty(m), scratch((2 * m,))
    units, spare, rows = scratch((m,)), scratch((m,)), np.empty((cells + 1, m, LANES))
    for a in range(m):
        units[a], gain[a], blur[a] = scale[a] if scale[a] > 0 else sizes[a], 0.0, 0.0
        spare[a] = max(units[a] - magnitude(coefficients, a), 0.0) / length
        widest = keenest = anchors[a] = anchors[m + a] = 0.0
        for c in range(cells + 1):
            if abs(nodal[0, c, a]) + scatter[a, c] > widest:
                widest, anchors[a] = abs(nodal[0, c, a]) + scatter[a, c], c
            if abs(nodal[1, c, a]) > keenest:
                keenest, anchors[m + a] = abs(nodal[1, c, a]), c
            scatter[a, c] *= sizes[a]
        for c in range(cells):
            terms[a, c], reach[a, c] = notes[TERMS, a, c] + spare[a], notes[OWN_REACH, a, c]
    for first in range(0, 2 * m, LANES):
        influences(forward, backward, anchors, first, rows)
        given = (coefficients, sizes, units, spare, rises, notes, ends)
        _weigh(rows, first, given, effects, reach, gain, blur)
    return terms, reach, gain, blur


@helper
def _weigh(
    rows: Array, first: int, given: tuple, effects: Array, reach: Array, gain: Array, blur: Array
) -> None:
    """Raise the last four arrays by what some `rows` of the inverse show."""
    coefficients, sizes, scale, spare, rises, notes, ends = given
    cells, m = len(rises), len(sizes)
    lanes, spares, work = min(LANES, 2 * m - first), scratch((m, LANES)), scratch((2, LANES))
    for lane in range(LANES):
        a = (first + lane) % m
        work[0, lane] = sizes[a] / scale[a]
        for b in range(m):
            spares[b, lane] = spare[a] if a == b else 0.0
    relative = load(work[0])
    total = squares = repeated(0.0)
    for c in range(cells):
        effect = repeated(0.0)
        for b in range(m):
            effect += load(rows[c, b]) * rises[c, b, m]
            response = repeated(0.0)
            for j in range(m):
                response += load(rows[c, j]) * rises[c, j, m + 1 + b]
            response = abs(response) * relative
            total += response * (notes[TERMS, b, c] + load(spares[b]))
            squares += (response * notes[BLUR, b, c]) * (response * notes[BLUR, b, c])
            store(work[0], response)
            for lane in range(lanes):
                reach[b, c] = max(reach[b, c], work[0, lane])
        store(work[0], abs(effect))
        a = first % m
        for lane in range(lanes):
            effects[a, c] = max(effects[a, c], sizes[a] * work[0, lane])
            a = a + 1 if a + 1 < m else 0
    for b in range(m):
        total += abs(load(rows[cells, b])) * relative * _end_terms(coefficients, sizes, ends, b)
    store(work[0], total)
    store(work[1], squares)
    for lane in range(lanes):
        a = (first + lane) % m
        gain[a] = max(gain[a], work[0, lane]) if work[0, lane] < np.inf else np.inf
        blur[a] = max(blur[a], scale[a] * np.sqrt(work[1, lane]))
