"""One Newton step of Gauss collocation for ``y' = f(x, y, p)``, condensed to the nodes.

There are ``m`` rows: ``n`` components, then the parameters, which are constant. On a cell, let
``d`` be the correction at the left node and ``d + z_i`` that at the ``i``-th Gauss point. With
the Runge-Kutta matrix ``A``, the *stages* ``z`` solve::

    z_i = h sum_j A_ij (J_j (d + z_j) + f_j - y'_j).

They fix the polynomial, and so the correction at the right node: one block of `blocks`. All of
this is done in units of each row's size, so that pivots do not depend on the user's.

Cells are taken in *groups* of `LANES`, one in each vector lane; the last cell pads the last group.
Samples are in the order of group, Gauss point and lane, as ``(..., groups * k, LANES)``.
A `tableau` holds ``A``, and then the map from the stages to the rise and the bubbles.
"""

import math
from typing import Any

import numpy as np

from .jit import Array, helper, kernel, lean, scratch
from .lanes import LANES, all_below, any_above, load, repeated, store
from .polynomials import BUBBLES, RISE, VALUE
from .samples import DIFFERENCE_STEP
from .sparse import aligned, eliminate

# Kept of each row at each sample: its value, ``h y'``, and its difference step.
Y, SLOPE, NUDGE = range(3)
# Noted for each row and cell: its largest defect; the size of the terms that cancel in it; how far
# a unit source in it moves any row within the cell, relative to that row's size; and |x df/dx|, by
# which the rounding of x blurs f.
WORST_DEFECT, TERMS, OWN_REACH, BLUR = range(4)

# Near a zero of a component, it is nudged as if it were this part of its size.
_LEAST_SIZE = 0.01


@lean
def sample(
    mesh: Array,
    coefficients: Array,
    first: int,
    t: Array,
    basis: Array,
    sizes: Array,
    x: Array,
    y: Array,
    kept: Array,
) -> None:
    """Write ``x`` and ``y``, flat, at the Gauss points of as many cells from `first` as are `kept`.

    If `x` has room for ``n + 1`` copies, copy ``b + 1`` has component ``b`` nudged away from zero,
    so that one call of ``f`` gives its derivatives too. A negative size nudges towards zero.
    """
    k, n, (m, nodes, width) = len(t), len(y), coefficients.shape
    count, cell = kept.shape[2] * LANES, scratch((width, LANES))
    groups, copies, stop = kept.shape[2] // k, len(x) // count, nodes - 1
    for group in range(groups):
        for lane in range(LANES):
            c = min(first + group * LANES + lane, stop - 1)
            for i in range(k):
                x[(group * k + i) * LANES + lane] = mesh[c] + (mesh[c + 1] - mesh[c]) * t[i]
        for a in range(m):
            for lane in range(LANES):
                for j in range(width):
                    cell[j, lane] = coefficients[a, min(first + group * LANES + lane, stop - 1), j]
            for i in range(k):
                at, slope = group * k + i, load(cell[RISE])
                value = slope * t[i]
                for j in range(width - BUBBLES):
                    value += load(cell[BUBBLES + j]) * basis[0, i, j]
                    slope += load(cell[BUBBLES + j]) * basis[1, i, j]
                value += load(cell[VALUE])
                length = DIFFERENCE_STEP * (abs(value) + _LEAST_SIZE * abs(sizes[a]))
                nudged = value + math.copysign(length, (value + 0.0) * math.copysign(1.0, sizes[a]))
                store(kept[Y, a, at], value)
                store(kept[SLOPE, a, at], slope)
                store(kept[NUDGE, a, at], nudged - value)
                for copy in range(copies if a < n else 0):
                    store(y[a, copy * count + at * LANES :], nudged if copy == a + 1 else value)
    for at in range(count, len(x), LANES):
        store(x[at:], load(x[at - count :]))


@lean
def differentiate(f: Array, kept: Array, jacobian: Array) -> bool:
    """Write the quotients of ``m + 1`` copies into ``(n, m, ...)``; say if they are finite."""
    _, m, count, _ = kept.shape
    spoilt = repeated(0.0)
    for b in range(m):
        for at in range(count):
            per = 1.0 / load(kept[NUDGE, b, at])
            for a in range(len(f)):
                quotient = (load(f[a, (b + 1) * count + at]) - load(f[a, at])) * per
                store(jacobian[a, b, at], quotient)
                spoilt += 0.0 * quotient  # NaN, unless that is finite
    return all_below(spoilt, 1.0)


@kernel
def condense(
    mesh: Array,
    first: int,
    kept: Array,
    f: Array,
    jacobian: Array,
    strengths: Array,
    sizes: Array,
    tableau: Array,
    responses: Array,
    rises: Array,
    notes: Array,
) -> bool:
    """Solve the cell problems of ``y' = strengths * f``; say whether ``f`` was finite.

    A cell answers ``2 m + 1`` causes: each row of ``d``, the defect, and a unit source in each
    row. Writes, for the sampled cells: `responses` ``(groups, n k, m + 1, LANES)``, the stages that
    answer the first two kinds; `rises` ``(cells, m, 2 m + 1)``; and `notes` ``(4, m, cells)``.
    """
    integration, fit = tableau[0], tableau[1]
    n, m, k = len(f), len(sizes), len(fit)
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
            row = (a, at, h, kept, f, jacobian, strengths[a], work)
            _assemble(row, sizes, integration, system, filled)
            finite &= _note(row, mesh, start, lanes, notes)
        eliminate(system, filled, later)
        _record(system, fit, start, lanes, responses, rises, notes, work)
        for a in range(m):
            for lane in range(lanes):
                # The row itself counts among its terms, in case all the others are zero.
                notes[TERMS, a, start + lane] += abs(kept[Y, a, at + k // 2, lane]) / length
                if a >= n:
                    rises[start + lane, a, m + 1 + a] = h[lane] / sizes[a]
    return finite


@helper
def _assemble(row: tuple, sizes: Array, integration: Array, system: Array, filled: Array) -> None:
    """Write the equations of one component's stages, in one group."""
    a, at, h, kept, f, jacobian, strength, work = row
    size, m, k = len(system), len(sizes), len(integration)
    for j in range(k):
        store(work[j], load(h) * strength * load(f[a, at + j]) - load(kept[SLOPE, a, at + j]))
    for i in range(k):
        r, source = a * k + i, 0.0
        for j in range(k):
            source += integration[i, j]
        store(system[r, r], 1.0)
        store(system[r, size + m], _combined(work, integration[i]) * (1.0 / sizes[a]))
        store(system[r, size + m + 1 + a], load(h) * (source / sizes[a]))
        filled[r, r] = filled[r, size + m] = filled[r, size + m + 1 + a] = True
    for b in range(m):
        unit, largest = load(h) * (strength * (sizes[b] / sizes[a])), repeated(0.0)
        for j in range(k):
            store(work[j], unit * load(jacobian[a, b, at + j]))
            largest = max(largest, abs(load(work[j])))
        for i in range(k if any_above(largest, 0.0) else 0):
            r = a * k + i
            store(system[r, size + b], _combined(work, integration[i]))
            filled[r, size + b] = True
            for j in range(k if b * k < size else 0):
                identity = 1.0 if r == b * k + j else 0.0
                store(system[r, b * k + j], identity - load(work[j]) * integration[i, j])
                filled[r, b * k + j] = True


@helper
def _combined(rows: Array, weights: Array) -> Any:
    """Return the weighted sum of the first rows."""
    total = repeated(0.0)
    for j in range(len(weights)):
        total += load(rows[j]) * weights[j]
    return total


@helper
def _note(row: tuple, mesh: Array, start: int, lanes: int, notes: Array) -> bool:
    """Write the notes on one component's equation, in one group; say if its defects are finite."""
    a, at, h, kept, f, jacobian, strength, work = row
    k = len(work) - 4
    worst = terms = blur = repeated(0.0)
    for j in range(at, at + k):
        before, rate = max(j - 1, at), load(f[a, j])
        change = rate - load(f[a, before])
        for b in range(kept.shape[1]):
            entry, y = load(jacobian[a, b, j]), load(kept[Y, b, j])
            terms += abs(entry * y)
            change -= 0.5 * (entry + load(jacobian[a, b, before])) * (y - load(kept[Y, b, before]))
        defect = strength * load(h) * rate - load(kept[SLOPE, a, j])
        worst, blur = max(worst, abs(defect)), blur + abs(change)
        terms += abs(rate) + 0.0 * defect
    store(work[WORST_DEFECT], worst / load(h))
    store(work[TERMS], terms * (strength / k))
    store(work[BLUR], strength * blur / load(h))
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
    """Write the step whose nodes are ``nodal[0]`` into one that is zero."""
    cells, m, k = nodal.shape[1] - 1, len(sizes), tableau.shape[1]
    n = responses.shape[1] // k
    for a in range(m):
        for c in range(cells + 1):
            step[a, c, VALUE] = sizes[a] * nodal[0, c if a < n else 0, a]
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
                store(term, _combined(stages, tableau[1, j]))
                for lane in range(lanes):
                    step[a, start + lane, RISE + j] = sizes[a] * term[lane]


@kernel
def may_turn(mesh: Array, first: int, jacobian: Array, k: int, angle: float) -> bool:
    """Say whether ``h J`` may have an eigenvalue beyond `angle` from the real axis, in mid-cell.

    By Gershgorin it has none if ``angle - h |J|``, with the diagonal of ``J`` left out, is an
    M-matrix: if elimination meets only positive pivots. Unlike a norm, that ignores units.
    """
    n = len(jacobian)
    matrix = np.empty((n, n))
    for c in range(min(jacobian.shape[2] // k * LANES, len(mesh) - 1 - first)):
        h, at = mesh[first + c + 1] - mesh[first + c], c // LANES * k + k // 2
        for a in range(n):
            for b in range(n):
                matrix[a, b] = angle if a == b else -h * abs(jacobian[a, b, at, c % LANES])
        for p in range(n):
            if not matrix[p, p] > 0:
                return True
            for a in range(p + 1, n):
                multiple = matrix[a, p] / matrix[p, p]
                for b in range(p + 1, n if multiple else 0):
                    matrix[a, b] -= multiple * matrix[p, b]
    return False
