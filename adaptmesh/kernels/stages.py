"""One Newton step of Gauss collocation for ``y' = f(x, y, p)``, condensed to the nodes.

There are ``m`` rows: ``n`` components, then the parameters, which are constant. On a cell, let
``d`` be the correction at the left node and ``d + z_i`` that at the ``i``-th Gauss point. With
the Runge-Kutta matrix ``A``, the *stages* ``z`` solve::

    z_i = h sum_j A_ij (J_j (d + z_j) + f_j - y'_j).

They fix the polynomial, and so the correction at the right node: one block of `blocks`. All of
this is done in units of each row's size, so that pivots and rotations do not depend on the user's.
"""

import numpy as np

from .blocks import substitute, subtract
from .cells import DIFFERENCE_STEP
from .jit import Array, helper, kernel
from .polynomials import BUBBLES, RISE, VALUE

# Noted for each row and cell: its largest defect, the size of the terms that cancel in it, and
# how far a unit source in it moves any row within the cell, relative to that row's size.
WORST_DEFECT, TERMS, OWN_REACH = range(3)

# Near a zero of a component, it is nudged as if it were this part of its size.
LEAST_SIZE = 0.01
# A pivot this large beside the best one is kept: most blocks are zero, and a swap fills them.
_GOOD_PIVOT = 0.1


@kernel
def sample(
    mesh: Array,
    coefficients: Array,
    first: int,
    stop: int,
    t: Array,
    basis: Array,
    n: int,
    copies: int,
    sizes: Array,
) -> tuple[Array, Array, Array, Array]:
    """Return ``x`` and ``y`` at the Gauss points of cells ``first:stop``, ``h y'``, and nudges.

    With ``n + 1`` copies, copy ``b + 1`` has component ``b`` nudged away from zero, so that one
    call of ``f`` gives its derivatives too. A negative size nudges towards zero.
    """
    k, m = len(t), len(coefficients)
    count = (stop - first) * k
    x, y = np.empty(copies * count), np.empty((n, copies * count))
    slopes, nudges = np.empty((n, count)), np.empty((m, count))
    for a in range(m):
        for c in range(first, stop):
            for i in range(k):
                value, slope = coefficients[a, c, RISE] * t[i], coefficients[a, c, RISE]
                for j in range(coefficients.shape[2] - BUBBLES):
                    value += coefficients[a, c, BUBBLES + j] * basis[0, i, j]
                    slope += coefficients[a, c, BUBBLES + j] * basis[1, i, j]
                at, value = (c - first) * k + i, value + coefficients[a, c, VALUE]
                nudge = DIFFERENCE_STEP * (abs(value) + LEAST_SIZE * abs(sizes[a]))
                nudged = value + nudge if (value >= 0) == (sizes[a] > 0) else value - nudge
                nudges[a, at] = nudged - value
                if a < n:
                    slopes[a, at] = slope
                    for copy in range(copies):
                        y[a, copy * count + at] = nudged if copy == a + 1 else value
                if a == 0:
                    for copy in range(copies):
                        x[copy * count + at] = mesh[c] + (mesh[c + 1] - mesh[c]) * t[i]
    return x, y, slopes, nudges


@kernel
def differentiate(f: Array, nudges: Array, jacobian: Array) -> bool:
    """Write the quotients of ``m + 1`` copies into ``(n, m, points)``; say if they are finite."""
    m, count = nudges.shape
    finite = True
    for a in range(len(f)):
        for b in range(m):
            nudged = f[a, (b + 1) * count :]
            for at in range(count):
                quotient = (nudged[at] - f[a, at]) / nudges[b, at]
                jacobian[a, b, at] = quotient
                finite &= abs(quotient) < np.inf
    return finite


@helper
def _eliminate(system: Array) -> None:
    """Solve an augmented system, passing over its zeros; the solutions replace the sides."""
    size, width = system.shape
    for p in range(size):
        best, largest = p, abs(system[p, p]) / _GOOD_PIVOT
        for i in range(p + 1, size):
            if abs(system[i, p]) > largest:
                best, largest = i, abs(system[i, p])
        if best != p:
            for j in range(p, width):
                system[p, j], system[best, j] = system[best, j], system[p, j]
        inverse = 1.0 / system[p, p]
        for i in range(p + 1, size):
            if system[i, p] != 0:
                subtract(system, i, system[i, p] * inverse, p, p + 1)
    substitute(system, size)


@kernel
def condense(
    mesh: Array,
    first: int,
    coefficients: Array,
    y: Array,
    slopes: Array,
    f: Array,
    jacobian: Array,
    strengths: Array,
    sizes: Array,
    integration: Array,
    fit: Array,
    responses: Array,
    growth: Array,
    sources: Array,
    loads: Array,
    notes: Array,
) -> bool:
    """Solve the cell problems of ``y' = strengths * f``; say whether ``f`` was finite.

    `fit` turns stages into the rise and the bubbles. Writes, for the sampled cells: `responses`
    ``(cells, n k, m + 1)``, the stages that answer each row of ``d``, and the defect; the rises
    that answer ``d`` (`growth`), a unit source in each row (`sources`) and the defect (`loads`);
    and `notes` ``(3, m, cells)``.
    """
    n, m, k = len(slopes), len(sizes), len(fit)
    size = n * k
    lifts, defects, units = size, size + m, size + m + 1
    system, weights = np.empty((size, units + n)), np.empty(k)
    total = 0.0
    for c in range(first, first + slopes.shape[1] // k):
        h, at = mesh[c + 1] - mesh[c], (c - first) * k
        for i in range(size):
            for j in range(units + n):
                system[i, j] = 0.0
        for a in range(n):
            unit = strengths[a] * h / sizes[a]
            worst = terms = 0.0
            for j in range(k):
                defect = strengths[a] * h * f[a, at + j] - slopes[a, at + j]
                worst, total = max(worst, abs(defect)), total + abs(defect)
                terms += abs(f[a, at + j])
                for i in range(k):
                    system[a * k + i, defects] += integration[i, j] * (defect / sizes[a])
                    system[a * k + i, units + a] += integration[i, j] * (h / sizes[a])
            for b in range(m):
                present = False
                for j in range(k):
                    entry = jacobian[a, b, at + j]
                    terms += abs(entry * (y[b, at + j] if b < n else coefficients[b, c, VALUE]))
                    weights[j], present = unit * entry * sizes[b], present or entry != 0
                for i in range(k if present else 0):
                    lift = 0.0
                    for j in range(k):
                        lift += integration[i, j] * weights[j]
                        if b < n:
                            system[a * k + i, b * k + j] = -integration[i, j] * weights[j]
                    system[a * k + i, lifts + b] = lift
            notes[WORST_DEFECT, a, c], notes[TERMS, a, c] = worst / h, strengths[a] * terms / k
        for i in range(size):
            system[i, i] += 1.0
        _eliminate(system)
        for j in range(m + 1 + n):
            largest = 0.0
            for a in range(n):
                rise = 0.0
                for i in range(k):
                    stage = system[a * k + i, lifts + j]
                    rise, largest = rise + fit[0, i] * stage, max(largest, abs(stage))
                    if j <= m:
                        responses[c, a * k + i, j] = stage
                if j < m:
                    growth[c, a, j] = rise
                elif j == m:
                    loads[c, a] = rise
                else:
                    sources[c, a, j - m - 1] = rise
            if j > m:
                notes[OWN_REACH, j - m - 1, c] = largest
        for a in range(n, m):
            sources[c, a, a] = h / sizes[a]
    return total < np.inf


@helper
def _gap(coefficients: Array, a: int, c: int) -> float:
    """Return by how much rounding has made a cell overshoot its right node."""
    return (coefficients[a, c, VALUE] - coefficients[a, c + 1, VALUE]) + coefficients[a, c, RISE]


@helper
def uneven(row: int, place: float) -> float:
    """Return a weight near one with no symmetry in the rows or along the mesh."""
    return 0.5 + (0.3 + 0.618034 * row) % 1.0 * (1.0 - 0.7 * place)


@kernel
def right_sides(
    coefficients: Array,
    sizes: Array,
    loads: Array,
    sources: Array,
    terms: Array,
    ends: Array,
    misses: Array,
) -> Array:
    """Return two right sides: Newton's, and that of an uneven relative change in all `terms`.

    `ends` holds the derivatives of the end conditions, and `misses` their residuals.
    """
    cells, m = len(sources), len(sizes)
    sides = np.zeros((2, cells + 1, m))
    for c in range(cells):
        for b in range(m):
            sides[0, c, b] = loads[c, b] + _gap(coefficients, b, c) / sizes[b]
            source = uneven(b, c / cells) * terms[b, c]
            for a in range(m):
                sides[1, c, a] += sources[c, a, b] * source
    for a in range(m):
        sides[0, cells, a] = -misses[a]
        sides[1, cells, a] = uneven(m + a, 0.0) * _end_terms(coefficients, sizes, ends, a)
    return sides


@helper
def _end_terms(coefficients: Array, sizes: Array, ends: Array, a: int) -> float:
    """Return the size of the terms that cancel in one end condition."""
    m, total = len(sizes), 0.0
    for b in range(m):
        left, right = coefficients[b, 0, VALUE], coefficients[b, -1, VALUE]
        total += (abs(ends[a, b] * left) + abs(ends[a, m + b] * right)) / sizes[b]
    return total


@kernel
def expand(
    coefficients: Array, sizes: Array, nodal: Array, responses: Array, fit: Array
) -> tuple[Array, Array]:
    """Return the step whose nodes are ``nodal[0]``, and each row's largest ``nodal[1]``."""
    cells, m, k = len(responses), len(sizes), len(fit)
    n = responses.shape[1] // k
    step, largest = np.zeros((m, cells + 1, k + 1)), np.zeros(m)
    for a in range(m):
        for c in range(cells + 1):
            step[a, c, VALUE] = sizes[a] * nodal[0, c if a < n else 0, a]
            largest[a] = max(largest[a], sizes[a] * abs(nodal[1, c, a]))
        for c in range(cells if a < n else 0):
            for i in range(k):
                stage = responses[c, a * k + i, m]
                for b in range(m):
                    stage += responses[c, a * k + i, b] * nodal[0, c, b]
                for j in range(k):
                    step[a, c, RISE + j] += fit[j, i] * (sizes[a] * stage)
    return step, largest


@kernel
def weigh(
    rows: Array,
    coefficients: Array,
    sizes: Array,
    scale: Array,
    length: float,
    loads: Array,
    sources: Array,
    notes: Array,
    ends: Array,
    effects: Array,
) -> tuple[Array, Array]:
    """Return the reach and the gain of `Errors`, from `rows` of the inverse; raise `effects`.

    The gain counts a source of ``scale / length`` in the row itself, so that a singular matrix
    shows even where all terms are zero.
    """
    cells, m = len(sources), len(sizes)
    reach, gain = np.zeros((m, cells)), np.zeros(m)
    for r in range(len(rows)):
        a = r % m
        relative, total = sizes[a] / scale[a], 0.0
        for c in range(cells):
            effect = 0.0
            for b in range(m):
                effect += rows[r, c, b] * loads[c, b]
                response = 0.0
                for j in range(m):
                    response += rows[r, c, j] * sources[c, j, b]
                response = abs(response) * relative
                reach[b, c] = max(reach[b, c], response, notes[OWN_REACH, b, c])
                total += response * (notes[TERMS, b, c] + (scale[a] / length if a == b else 0.0))
            effects[a, c] = max(effects[a, c], abs(effect))
        for b in range(m):
            total += abs(rows[r, cells, b]) * relative * _end_terms(coefficients, sizes, ends, b)
        gain[a] = max(gain[a], total) if total < np.inf else np.inf
    return reach, gain


@kernel
def retry(
    held: Array, sizes: Array, nudges: Array, changes: Array, tolerance: float
) -> tuple[Array, bool]:
    """Return `held` derivatives in units of `sizes`, and whether they predict these `changes`."""
    m = len(sizes)
    ends, good = np.empty((m, 2 * m)), True
    for a in range(m):
        miss, terms = changes[a], 0.0
        for j in range(2 * m):
            ends[a, j] = held[a, j] * sizes[j % m]
            if j < len(nudges):
                miss, terms = miss - ends[a, j] * nudges[j], terms + abs(ends[a, j] * nudges[j])
        good &= abs(miss) <= tolerance * terms
    return ends, good
