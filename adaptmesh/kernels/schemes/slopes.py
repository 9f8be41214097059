"""The arguments of a system's ``f(x, y, p)`` at the Gauss points, and its Jacobian there.

There are ``m`` rows: ``n`` components, then the parameters, which are constant. Cells are taken in
*groups* of `LANES`, one in each vector lane; the last cell pads the last group. Samples are in the
order of group, Gauss point and lane, as ``(..., groups * k, LANES)``.
"""

import math

import numpy as np

from ..differences import DIFFERENCE_STEP, LEAST_SIZE, perturbed
from ..jit import Array, kernel, lean, scratch
from ..lanes import LANES, all_below, load, repeated, store
from ..mesh.polynomials import BUBBLES, RISE, VALUE

# Kept of each row at each sample: its value, ``h y'``, and its difference step.
Y, SLOPE, INCREMENT = range(3)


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

    If `x` has room for ``n + 1`` copies, copy ``b + 1`` has component ``b`` `perturbed`, so that
    one call of ``f`` gives its derivatives too. A negative size turns the increment round.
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
            least, step = LEAST_SIZE * abs(sizes[a]), math.copysign(DIFFERENCE_STEP, sizes[a])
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
                moved = perturbed(value, least, step)
                store(kept[Y, a, at], value)
                store(kept[SLOPE, a, at], slope)
                store(kept[INCREMENT, a, at], moved - value)
                for copy in range(copies if a < n else 0):
                    store(y[a, copy * count + at * LANES :], moved if copy == a + 1 else value)
    for at in range(count, len(x), LANES):
        store(x[at:], load(x[at - count :]))


@lean
def differentiate(f: Array, kept: Array, jacobian: Array) -> bool:
    """Write the quotients of ``m + 1`` copies into ``(n, m, ...)``; say if they are finite."""
    _, m, count, _ = kept.shape
    spoilt = repeated(0.0)
    for b in range(m):
        for at in range(count):
            per = 1.0 / load(kept[INCREMENT, b, at])
            for a in range(len(f)):
                quotient = (load(f[a, (b + 1) * count + at]) - load(f[a, at])) * per
                store(jacobian[a, b, at], quotient)
                spoilt += 0.0 * quotient  # NaN, unless that is finite
    return all_below(spoilt, 1.0)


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
