"""One Newton step of Gauss collocation for ``y' = f(x, y, p)``, condensed to the nodes.

Rows and samples are laid out as in `slopes`. On a cell, let ``d`` be the correction at the left
node and ``d + z_i`` that at the ``i``-th Gauss point. With the Runge-Kutta matrix ``A``, the
*stages* ``z`` solve::

    z_i = h sum_j A_ij (J_j (d + z_j) + f_j - y'_j).

They fix the polynomial, and so the correction at the right node: one block of `blocks`. All of
this is done in units of each row's size, so that pivots do not depend on the user's.
"""

import numpy as np

from ..jit import Array, helper, kernel, lean, scratch
from ..lanes import LANES, any_above, load, repeated, store
from ..linalg.dense import combined
from ..linalg.sparse import aligned, eliminate, entry, put
from ..mesh.polynomials import RISE, VALUE
from .slopes import SLOPE, Y

# Noted for each row and cell: its largest defect; the size of the terms that cancel in it; how far
# a unit source in it moves any row within the cell, relative to that row's size; and |x df/dx|, by
# which the rounding of x blurs f.
WORST_DEFECT, TERMS, OWN_REACH, BLUR = range(4)

# The rows of a tableau: ``A``, its inverse, and the map from stages to the rise and the bubbles.
INTEGRATION, DIFFERENTIATION, FIT = range(3)


@kernel
def condense(
    mesh: Array,
    first: int,
    kept: Array,
    f: Array,
    jacobian: Array,
    homotopies: Array,
    sizes: Array,
    tableau: Array,
    responses: Array,
    rises: Array,
    notes: Array,
) -> bool:
    """Solve the cell problems of ``y' = homotopies * f``; say whether ``f`` was finite.

    A cell answers ``2 m + 1`` causes: each row of ``d``, the defect, and a unit source in each
    row. Writes, for the sampled cells: `responses` ``(groups, n k, m + 1, LANES)``, the stages that
    answer the first two kinds; `rises` ``(cells, m, 2 m + 1)``; and `notes` ``(4, m, cells)``.
    """
    n, m, k = len(f), len(sizes), tableau.shape[1]
    size, length = n * k, mesh[-1] - mesh[0]
    system = aligned(size, size + m + 1 + n)
    h, work = scratch((LANES,)), scratch((k + 4, LANES))
    later = np.empty((size, size + m + 1 + n), np.uint32)
    finite = True
    for at in range(0, kept.shape[2], k):
        start = first + at // k * LANES
        lanes = min(LANES, len(rises) - start)
        for lane in range(LANES):
            c = start + min(lane, lanes - 1)
            h[lane] = mesh[c + 1] - mesh[c]
        filled = np.zeros(system.shape[:2], np.bool_)
        for a in range(n):
            row = (a, at, h, kept, f, jacobian, homotopies[a], work)
            _assemble(row, sizes, tableau, system, filled)
            finite &= _note(row, mesh, start, lanes, notes)
        eliminate(system, filled, later)
        _record(system, tableau[FIT], start, lanes, responses, rises, notes, work)
        for a in range(m):
            for lane in range(lanes):
                # The row itself counts among its terms, in case all the others are zero.
                notes[TERMS, a, start + lane] += abs(kept[Y, a, at + k // 2, lane]) / length
                if a >= n:
                    rises[start + lane, a, m + 1 + a] = h[lane] / sizes[a]
    return finite


@helper
def _assemble(row: tuple, sizes: Array, tableau: Array, system: Array, filled: Array) -> None:
    """Write the equations of one component's stages, in one group.

    If the component depends on later ones only, its own block is the identity. Any other block
    would fill in, so those equations are multiplied by the inverse of ``A``, which leaves their
    other blocks diagonal.
    """
    a, at, _, _, _, jacobian, _, work = row
    size, m, k = len(system), len(sizes), tableau.shape[1]
    earlier = repeated(0.0)
    for b in range(a + 1):
        for j in range(k):
            earlier = max(earlier, abs(load(jacobian[a, b, at + j])))
    inverted = any_above(earlier, 0.0)
    for i in range(k):
        put(system, filled, a * k + i, a * k + i, repeated(1.0))
        for j in range(k if inverted else 0):
            put(system, filled, a * k + i, a * k + j, repeated(tableau[DIFFERENTIATION, i, j]))
    for b in range(m + 2):
        for i in range(k if _cause(row, sizes, b) else 0):
            r = a * k + i
            side = load(work[i]) if inverted else combined(tableau[INTEGRATION, i], work)
            put(system, filled, r, size + b + (a if b > m else 0), side)
            if b * k < size and inverted:
                store(system[r, b * k + i], entry(system, filled, r, b * k + i) - side)
            elif b * k < size:
                for j in range(k):
                    put(system, filled, r, b * k + j, load(work[j]) * -tableau[INTEGRATION, i, j])


@helper
def _cause(row: tuple, sizes: Array, b: int) -> bool:
    """Write what one cause adds to ``h z'`` at the Gauss points; say if it may not be zero.

    The causes are the ``m`` rows of ``d``, the defect, and the component's own unit source.
    """
    a, at, h, kept, f, jacobian, homotopy, work = row
    m, per, largest = len(sizes), 1.0 / sizes[a], repeated(0.0)
    for j in range(len(work) - 4):
        if b < m:
            cause = load(h) * (homotopy * (sizes[b] / sizes[a])) * load(jacobian[a, b, at + j])
        elif b == m:
            cause = (load(h) * homotopy * load(f[a, at + j]) - load(kept[SLOPE, a, at + j])) * per
        else:
            cause = load(h) * per
        store(work[j], cause)
        largest = max(largest, abs(cause))
    return b >= m or any_above(largest, 0.0)


@helper
def _note(row: tuple, mesh: Array, start: int, lanes: int, notes: Array) -> bool:
    """Write the notes on one component's equation, in one group; say if its defects are finite."""
    a, at, h, kept, f, jacobian, homotopy, work = row
    k = len(work) - 4
    worst = terms = blur = repeated(0.0)
    for j in range(at, at + k):
        before, rate = max(j - 1, at), load(f[a, j])
        change = rate - load(f[a, before])
        for b in range(kept.shape[1]):
            entry, y = load(jacobian[a, b, j]), load(kept[Y, b, j])
            terms += abs(entry * y)
            change -= 0.5 * (entry + load(jacobian[a, b, before])) * (y - load(kept[Y, b, before]))
        defect = homotopy * load(h) * rate - load(kept[SLOPE, a, j])
        worst, blur = max(worst, abs(defect)), blur + abs(change)
        terms += abs(rate) + 0.0 * defect
    store(work[WORST_DEFECT], worst / load(h))
    store(work[TERMS], terms * (homotopy / k))
    store(work[BLUR], homotopy * blur / load(h))
    finite = True
    for lane in range(lanes):
        c = start + lane
        notes[WORST_DEFECT, a, c], notes[TERMS, a, c] = work[WORST_DEFECT, lane], work[TERMS, lane]
        notes[BLUR, a, c] = work[BLUR, lane] * max(-mesh[c], mesh[c + 1])
        finite &= work[TERMS, lane] < np.inf
    return finite


@helper
def _record(
    system: Array,
    fit: Array,
    start: int,
    lanes: int,
    responses: Array,
    rises: Array,
    notes: Array,
    work: Array,
) -> None:
    """Keep what is needed of one solved group."""
    size, m, k = len(system), rises.shape[1], len(fit)
    for j in range(system.shape[1] - size):
        largest = repeated(0.0)
        for a in range(size // k):
            rise = repeated(0.0)
            for i in range(k):
                stage = load(system[a * k + i, size + j])
                rise, largest = rise + stage * fit[0, i], max(largest, abs(stage))
                if j <= m:
                    store(responses[start // LANES, a * k + i, j], stage)
            store(work[0], rise)
            for lane in range(lanes):
                rises[start + lane, a, j] = work[0, lane]
        store(work[0], largest)
        for lane in range(lanes if j > m else 0):
            notes[OWN_REACH, j - m - 1, start + lane] = work[0, lane]


@lean
def expand(sizes: Array, nodal: Array, responses: Array, tableau: Array, step: Array) -> None:
    """Write the step whose nodes are ``nodal[0]``."""
    cells, m, k = nodal.shape[1] - 1, len(sizes), tableau.shape[1]
    n = responses.shape[1] // k
    for a in range(m):
        for c in range(cells + 1):
            step[a, c, VALUE] = sizes[a] * nodal[0, c if a < n else 0, a]
        for c in range(cells if a < n else 0, cells + 1):
            for j in range(k):
                step[a, c, RISE + j] = 0.0
    left, stages, term = scratch((m, LANES)), scratch((k, LANES)), scratch((LANES,))
    for group in range(len(responses)):
        start = group * LANES
        lanes = min(LANES, cells - start)
        for lane in range(LANES):
            for b in range(m):
                left[b, lane] = nodal[0, min(start + lane, cells), b]
        for a in range(n):
            for i in range(k):
                stage = load(responses[group, a * k + i, m])
                for b in range(m):
                    stage += load(responses[group, a * k + i, b]) * load(left[b])
                store(stages[i], stage)
            for j in range(k):
                store(term, combined(tableau[FIT, j], stages))
                for lane in range(lanes):
                    step[a, start + lane, RISE + j] = sizes[a] * term[lane]
