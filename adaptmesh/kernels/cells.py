"""One Newton step of Gauss collocation for ``u'' = f(x, u, u')``, condensed to the nodes.

The correction on a cell is a chord plus ``k`` bubbles (see `polynomials`). Collocating::

    d'' - f_u d - f_du d' = f - u''

at ``k`` Gauss points gives the bubbles in terms of the chord's two ends. Continuity of the
slope is then one tridiagonal equation for each node.
"""

import numpy as np

from .dense import eliminate
from .jit import EPS, TINY, Array, helper, kernel
from .lanes import LANES, load, store
from .polynomials import BUBBLES, RISE, VALUE
from .tridiagonal import ABOVE, BELOW, DIAGONAL, solve
from .variance import spread, sweep

# Rows of the samples.
X, U, DU, F = range(4)
# What the bubbles respond to: the defect, a unit lift of the cell, a unit rise, a unit source.
DEFECT, LIFT, TILT, SOURCE = range(4)
# Noted for each cell: its largest defect, the size of the terms that cancel in it, how far a unit
# source bends it, h^2 |f_u| + h |f_du|, the radians that free solutions turn through, and the
# sizes whose roundings are independent from cell to cell (BLUR) or may be alike (BIAS).
WORST_DEFECT, TERMS, OWN_REACH, STIFFNESS, PHASE, BLUR, BIAS = range(7)
# The deviation of a rounded x is at most 0.29 EPS |x|, and a cell averages several.
_X_ROUNDING = 0.2
# A bias in the value of f scales the solution, which the band holds anyway: this part is plenty.
_BIASED = 0.1

# The matrix loses cells^2 roundings. Above this, a second solve is cheaper than another step.
_MANY_CELLS = 10_000

# Relative step of the difference quotients. Just above sqrt(EPS), so that a linear problem's
# Jacobian, whose only error is rounding, is good to nine digits.
DIFFERENCE_STEP = 2.0**-24
# Near a zero of u the step is that of this fraction of its scale.
_LEAST_SIZE = 0.01
# With this step a linear equation's Jacobian is good to twelve digits, and a curvature of 1e-7
# shows above the roundings that f may collect.
_SURVEY_STEP, _ROUNDINGS = 2.0**-12, 32 * EPS


@kernel
def sample(
    mesh: Array,
    coefficients: Array,
    first: int,
    stop: int,
    t: Array,
    basis: Array,
    copies: int,
    scale: float,
) -> tuple[Array, Array]:
    """Return the arguments of ``f`` at the Gauss points of cells ``first:stop``, and ``u''``.

    With three copies (see `nudge`), one call of ``f`` gives its derivatives too; with four, it
    also shows whether ``f`` is linear (see `survey`). `scale` is the size of ``u``.
    `basis` holds each bubble and two derivatives at `t`, as ``(3, points, bubbles)``.
    """
    k, cell = len(t), coefficients[0]
    size = (stop - first) * k
    samples, bends = np.empty((4, copies * size)), np.empty(size)
    for c in range(first, stop):
        h = mesh[c + 1] - mesh[c]
        per = 1.0 / h
        for i in range(k):
            value, slope, bend = cell[c, RISE] * t[i], cell[c, RISE], 0.0
            for j in range(cell.shape[1] - BUBBLES):
                q = cell[c, BUBBLES + j]
                value += q * basis[0, i, j]
                slope += q * basis[1, i, j]
                bend += q * basis[2, i, j]
            at = (c - first) * k + i
            samples[X, at], samples[U, at] = mesh[c] + h * t[i], cell[c, VALUE] + value
            samples[DU, at], bends[at] = slope * per, bend * per * per
    if copies == 3:
        nudge(samples, scale, mesh[-1] - mesh[0])
    elif copies == 4:
        _stride(samples, scale, mesh[-1] - mesh[0])
    return samples, bends


@helper
def _stride(samples: Array, scale: float, length: float) -> None:
    """Like `nudge` with longer steps, and fill in a fourth copy with twice both."""
    size = samples.shape[1] // 4
    for at in range(size):
        x, u, du = samples[X, at], samples[U, at], samples[DU, at]
        up = _SURVEY_STEP * (u + scale if u >= 0 else u - scale)
        steeper = _SURVEY_STEP * (abs(du) + scale / length)
        for copy, (ups, steepers) in enumerate(((1.0, 0.0), (0.0, 1.0), (2.0, 2.0)), 1):
            to = copy * size + at
            samples[X, to], samples[U, to], samples[DU, to] = (
                x,
                u + ups * up,
                du + steepers * steeper,
            )


@kernel
def survey(samples: Array, jacobian: Array) -> float:
    """Write ``f_u`` and ``f_du`` from four copies; return the curvature of ``f`` in roundings."""
    size = samples.shape[1] // 4
    u, du, f = samples[U], samples[DU], samples[F]
    misses, terms, total = np.empty(size), np.empty(size), 0.0
    for at in range(size):
        by_value = jacobian[0, at] = (f[size + at] - f[at]) / (u[size + at] - u[at])
        by_slope = jacobian[1, at] = (f[2 * size + at] - f[at]) / (du[2 * size + at] - du[at])
        far = 3 * size + at
        miss = f[far] - f[at] - by_value * (u[far] - u[at]) - by_slope * (du[far] - du[at])
        terms[at] = abs(f[far]) + abs(by_value * u[far]) + abs(by_slope * du[far])
        misses[at], total = abs(miss), total + terms[at] + abs(miss)
    worst = 0.0
    for at in range(size):
        worst = max(worst, misses[at] / (_ROUNDINGS * max(terms[at], total / size) + TINY))
    return worst if total < np.inf else np.inf


@kernel
def nudge(samples: Array, scale: float, length: float) -> None:
    """Fill in the second copy with ``u`` nudged away from zero, and the third with ``u'``."""
    size = samples.shape[1] // 3
    for at in range(size):
        x, u, du = samples[X, at], samples[U, at], samples[DU, at]
        least = _LEAST_SIZE * scale if u >= 0 else -_LEAST_SIZE * scale
        samples[X, size + at] = samples[X, 2 * size + at] = x
        samples[U, size + at] = u + DIFFERENCE_STEP * (u + least)
        samples[DU, 2 * size + at] = du + DIFFERENCE_STEP * (abs(du) + scale / length)
        samples[U, 2 * size + at], samples[DU, size + at] = u, du


@kernel
def differentiate(samples: Array, offset: int, jacobian: Array) -> bool:
    """Write ``f_u`` and ``f_du`` from three copies into `jacobian`; say whether all is finite."""
    size = samples.shape[1] // 3
    u, du, f = samples[U], samples[DU], samples[F]
    by_value, by_slope = jacobian[0, offset:], jacobian[1, offset:]
    finite = True
    for at in range(size):
        by_value[at] = (f[size + at] - f[at]) / (u[size + at] - u[at])
        by_slope[at] = (f[2 * size + at] - f[at]) / (du[2 * size + at] - du[at])
        finite &= abs(by_value[at]) + abs(by_slope[at]) < np.inf
    return finite


@kernel
def condense(
    mesh: Array,
    first: int,
    samples: Array,
    bends: Array,
    jacobian: Array,
    strength: float,
    scale: float,
    t: Array,
    basis: Array,
    responses: Array,
    slopes: Array,
    notes: Array,
) -> bool:
    """Solve the cell problems of ``u'' = strength * f``; say whether ``f`` was finite.

    Writes, for the sampled cells: `responses` ``(cells, 3, k)``, the bubbles that answer the
    defect, a lift and a tilt; `slopes` ``(cells, 4, 2)``, the end slopes of those and of the
    answer to a unit source; and `notes` ``(7, cells)``.
    """
    k = len(t)
    cells = len(bends) // k
    uniform = scale / (mesh[-1] - mesh[0]) ** 2
    system = np.zeros((k, k + 4, LANES))
    reaction, drift = np.zeros((k, LANES)), np.zeros((k, LANES))
    total = 0.0
    for group in range(0, cells, LANES):
        lanes = min(LANES, cells - group)
        for lane in range(lanes):
            c = first + group + lane
            h = mesh[c + 1] - mesh[c]
            worst = source = terms = stiffness = phase = 0.0
            for i in range(k):
                at = (group + lane) * k + i
                f, by_value, by_slope = (
                    samples[F, at],
                    jacobian[0, c * k + i],
                    jacobian[1, c * k + i],
                )
                defect = strength * f - bends[at]
                a, b = strength * h * by_value * h, strength * h * by_slope
                reaction[i, lane], drift[i, lane] = a, b
                system[i, k + DEFECT, lane], system[i, k + SOURCE, lane] = h * defect * h, 1.0
                system[i, k + LIFT, lane], system[i, k + TILT, lane] = a, a * t[i] + b
                worst, total = max(worst, abs(defect)), total + abs(defect)
                source += abs(f)
                terms += abs(by_value * samples[U, at]) + abs(by_slope * samples[DU, at])
                stiffness = max(stiffness, abs(a) + abs(b))
                phase = max(phase, -a - 0.25 * b * b)
            source, terms = strength / k * source, strength / k * terms + uniform
            notes[WORST_DEFECT, c], notes[TERMS, c] = worst, terms + source
            notes[STIFFNESS, c], notes[PHASE, c] = stiffness, np.sqrt(phase)
            notes[OWN_REACH, c] = h / (8.0 + stiffness) * h
            change = _change_with_x(samples, (group + lane) * k, jacobian, c * k, k)
            moved = _X_ROUNDING * max(-mesh[c], mesh[c + 1]) / h
            notes[BLUR, c] = source + strength * change * moved
            notes[BIAS, c] = terms + _BIASED * source
        for i in range(k):
            a, b = load(reaction[i]), load(drift[i])
            for j in range(k):
                store(system[i, j], basis[2, i, j] - a * basis[0, i, j] - b * basis[1, i, j])
        eliminate(system)
        for lane in range(lanes):
            c = first + group + lane
            _record(system, lane, c, mesh[c + 1] - mesh[c], responses, slopes)
    return total < np.inf


@helper
def _change_with_x(samples: Array, first: int, jacobian: Array, offset: int, k: int) -> float:
    """Return the variation of ``f`` across a cell that ``u`` and ``u'`` do not account for."""
    total = 0.0
    for i in range(1, k):
        at, of = first + i, offset + i
        by_value = (jacobian[0, of] + jacobian[0, of - 1]) * (samples[U, at] - samples[U, at - 1])
        by_slope = (jacobian[1, of] + jacobian[1, of - 1]) * (samples[DU, at] - samples[DU, at - 1])
        total += abs(samples[F, at] - samples[F, at - 1] - 0.5 * (by_value + by_slope))
    return total


@helper
def _record(system: Array, lane: int, c: int, h: float, responses: Array, slopes: Array) -> None:
    """Keep one solved cell: its bubbles, and their slopes ``4 q(-1)`` and ``-4 q(1)``."""
    k = len(system)
    for column in range(4):
        even = odd = 0.0
        for j in range(k):
            q = system[j, k + column, lane]
            even, odd = odd, even + q
            if column != SOURCE:
                responses[c, column, j] = q
        if k % 2:
            even, odd = odd, even
        unit = 4.0 * h if column == SOURCE else 4.0 / h
        slopes[c, column, 0], slopes[c, column, 1] = unit * (even - odd), -unit * (even + odd)


@helper
def _bubble_slopes(coefficients: Array, c: int, h: float) -> tuple[float, float]:
    left = right = 0.0
    for j in range(coefficients.shape[2] - 1, RISE, -1):
        left, right = coefficients[0, c, j] - left, coefficients[0, c, j] + right
    return 4.0 * left / h, -4.0 * right / h


@helper
def _assemble(mesh: Array, coefficients: Array, slopes: Array, ends: Array) -> tuple[Array, Array]:
    """Equate slopes across the nodes; each row of `ends` is ``a, b, value`` of a condition."""
    cells = len(slopes)
    matrix, right = np.zeros((cells + 1, 3)), np.zeros(cells + 1)
    last_chord = last_bubble = 0.0
    for c in range(cells):
        h = mesh[c + 1] - mesh[c]
        leaving, arriving = 1.0 / h + slopes[c, TILT, 0], 1.0 / h + slopes[c, TILT, 1]
        matrix[c, DIAGONAL] += slopes[c, LIFT, 0] - leaving
        matrix[c, ABOVE] = leaving
        matrix[c + 1, BELOW] = arriving - slopes[c, LIFT, 1]
        matrix[c + 1, DIAGONAL] = -arriving
        chord = coefficients[0, c, RISE] / h
        left_bubble, right_bubble = _bubble_slopes(coefficients, c, h)
        # Like is taken from like first, so that the chords' rounding cancels.
        right[c] = (last_chord - chord) + (last_bubble - left_bubble - slopes[c, DEFECT, 0])
        last_chord, last_bubble = chord, right_bubble + slopes[c, DEFECT, 1]
    right[cells] = last_chord + last_bubble
    for side in range(2):
        i, inward, sign = (0, ABOVE, 1.0) if side == 0 else (cells, BELOW, -1.0)
        a, b, miss = ends[side, 0], ends[side, 1], ends[side, 2]
        miss -= a * coefficients[0, i, VALUE]
        if b == 0:  # a large diagonal keeps pivoting from mixing this row with others
            weight = abs(matrix[i, DIAGONAL]) + abs(matrix[i, inward])
            matrix[i, DIAGONAL], matrix[i, inward], right[i] = weight, 0.0, weight * miss / a
        else:
            matrix[i, DIAGONAL] += sign * a / b
            right[i] += sign * miss / b
    return matrix, right


@helper
def _unmet(matrix: Array, right: Array, slopes: Array, nodal: Array) -> Array:
    """Return the residual of the inner rows, from differences that keep their digits."""
    residual = np.zeros(len(nodal))
    for i in range(1, len(nodal) - 1):
        before, after = nodal[i - 1] - nodal[i], nodal[i + 1] - nodal[i]
        lifted = (slopes[i, LIFT, 0] - slopes[i - 1, LIFT, 1]) * nodal[i]
        residual[i] = right[i] - (matrix[i, BELOW] * before + matrix[i, ABOVE] * after + lifted)
    return residual


@kernel
def newton_step(
    mesh: Array, coefficients: Array, responses: Array, slopes: Array, ends: Array, step: Array
) -> tuple[Array, float]:
    """Write the nodes and then the bubbles into `step`; return the matrix and the largest move."""
    cells, _, k = responses.shape
    matrix, right = _assemble(mesh, coefficients, slopes, ends)
    nodal = solve(matrix, right)
    if cells > _MANY_CELLS:
        again = solve(matrix, _unmet(matrix, right, slopes, nodal))
        for i in range(cells + 1):
            nodal[i] += again[i]
    for side in range(2):
        if ends[side, 1] == 0:
            i = side * cells
            nodal[i] = ends[side, 2] / ends[side, 0] - coefficients[0, i, VALUE]
    leap = 0.0
    for c in range(cells):
        lift, tilt = nodal[c], nodal[c + 1] - nodal[c]
        step[0, c, VALUE], step[0, c, RISE], leap = lift, tilt, max(leap, abs(lift))
        for j in range(k):
            step[0, c, BUBBLES + j] = (
                responses[c, DEFECT, j]
                + lift * responses[c, LIFT, j]
                + tilt * responses[c, TILT, j]
            )
    step[0, cells, VALUE] = nodal[cells]
    return matrix, leap


@kernel
def loads(slopes: Array, column: int, ends: Array) -> Array:
    """Return what one column of `slopes` adds to the equations of each cell's two nodes."""
    result = np.empty((len(slopes), 2))
    for c in range(len(slopes)):
        result[c, 0], result[c, 1] = -slopes[c, column, 0], slopes[c, column, 1]
    if ends[0, 1] == 0:
        result[0, 0] = 0.0
    if ends[1, 1] == 0:
        result[-1, 1] = 0.0
    return result


@kernel
def respond(
    matrix: Array,
    truncation: Array,
    slopes: Array,
    ends: Array,
    notes: Array,
    scale: float,
    size: float,
) -> tuple[Array, Array, Array, Array, Array]:
    """Follow the loads of the truncation error, and of unit sources, through the matrix.

    Returns the scatter, effects, reach, gain and blur of `Errors`; the gain is relative to `size`.
    """
    sources = loads(slopes, SOURCE, ends)
    sweeps = sweep(matrix)
    scatter, effects = spread(sweeps, truncation, True)
    bound, reach = spread(sweeps, _weighted(sources, notes[BIAS]), False)
    blur = spread(sweeps, _weighted(sources, notes[BLUR]), True)[0]
    for c in range(len(reach)):
        reach[c] = (reach[c] / notes[BIAS, c] + notes[OWN_REACH, c]) / scale
    gain, blur = np.full(1, _largest(bound) / size), np.full(1, _largest(blur))
    return scatter.reshape(1, -1), effects.reshape(1, -1), reach.reshape(1, -1), gain, blur


@helper
def _weighted(loads: Array, weights: Array) -> Array:
    result = np.empty(loads.shape)
    for c in range(len(loads)):
        result[c, 0], result[c, 1] = weights[c] * loads[c, 0], weights[c] * loads[c, 1]
    return result


@helper
def _largest(values: Array) -> float:
    largest = total = 0.0
    for value in values:
        largest, total = max(largest, value), total + value
    return largest if total < np.inf else np.inf
