"""Implicit time steps under the three-point scheme; `shifted` has the same for collocation.

An end condition takes its slope from the parabola through three nodes. A multiple of the next
row, the end's `fold`, removes the third entry and leaves the matrix tridiagonal.
"""

import numpy as np

from ..differences import DIFFERENCE_STEP, LEAST_SIZE, perturbed
from ..jit import Array, kernel
from ..linalg.tridiagonal import substitute
from ..mesh.polynomials import RISE, VALUE


@kernel
def jets(h: Array, coefficients: Array) -> Array:
    """Return every row's value and two differences at the inner nodes: ``(3, rows, 1, nodes)``."""
    result = np.empty((3, len(coefficients), 1, len(h) - 1))
    for row in range(len(coefficients)):
        for i in range(len(h) - 1):
            before, after = coefficients[row, i, RISE], coefficients[row, i + 1, RISE]
            per = 1.0 / (h[i] + h[i + 1])
            result[0, row, 0, i] = coefficients[row, i + 1, VALUE]
            result[1, row, 0, i] = (before + after) * per
            result[2, row, 0, i] = 2.0 * (after / h[i + 1] - before / h[i]) * per
    return result


@kernel
def copies(h: Array, jets: Array, size: float) -> Array:
    """Return `jets` with ``x``, and then a copy with each other row moved: ``(4, 4, nodes)``."""
    result = np.empty((4, 4, len(h) - 1))
    for row in range(4):
        for i in range(len(h) - 1):
            result[row, :, i] = jets[row, i]
            if row:
                least = LEAST_SIZE * size / h[i + 1] ** (row - 1)
                result[row, row, i] = perturbed(jets[row, i], least, DIFFERENCE_STEP)
    return result


@kernel
def gaps(h: Array, coefficients: Array, lines: Array) -> Array:
    """Return each row's ``-a u - b u'`` at the two ends."""
    result, cells = np.empty((len(coefficients), 2)), len(h)
    for row in range(len(coefficients)):
        for side in range(2):
            end, beside = (0, 1) if side == 0 else (cells - 1, cells - 2)
            near = coefficients[row, end, RISE] / h[end]
            far = coefficients[row, beside, RISE] / h[beside]
            slope = near + (near - far) * h[end] / (h[end] + h[beside])
            value = coefficients[row, side * cells, VALUE]
            result[row, side] = -lines[side, 0] * value - lines[side, 1] * slope
    return result


@kernel
def correct(
    factors: tuple[Array, Array, Array],
    residuals: Array,
    falls: Array,
    values: Array,
    into: Array,
    back: Array,
) -> Array:
    """Return the corrections of the stages that `back` names; see `shifted.correct`.

    `factors` holds, by shift, the factorised matrix and the weight and fold of each end's row.
    """
    matrices, weights, folds = factors
    rows, _, inner = residuals.shape
    step = np.zeros((len(back), inner + 2, 2))
    for m in range(len(into)):
        side = np.zeros((inner + 2, 1), np.complex128)
        for stage in range(len(values)):
            row, weight = min(stage, rows - 1), into[m, stage]
            side[0, 0] += weight * (values[stage, 0] + falls[row, 0])
            side[inner + 1, 0] += weight * (values[stage, 1] + falls[row, 1])
            for i in range(inner):
                side[i + 1, 0] += weight * residuals[row, 0, i]
        side[0, 0] = weights[m, 0] * side[0, 0] - folds[m, 0] * side[1, 0]
        side[inner + 1, 0] = weights[m, 1] * side[inner + 1, 0] - folds[m, 1] * side[inner, 0]
        substitute(matrices[m], side)
        for row in range(len(back)):
            for i in range(inner + 2):
                step[row, i, VALUE] += (back[row, m] * side[i, 0]).real
    for row in range(len(back)):
        for i in range(inner + 1):
            step[row, i, RISE] = step[row, i + 1, VALUE] - step[row, i, VALUE]
    return step


@kernel
def march(
    h: Array,
    factors: tuple[Array, Array, Array],
    state: Array,
    terms: Array,
    lines: Array,
    values: Array,
    into: Array,
    back: Array,
    explicit: float,
) -> None:
    """Take one step of a linear problem for each row of `values`, in place on `state`."""
    residual = np.empty((1, 1, len(h) - 1))
    for n in range(len(values)):
        now = jets(h, state)
        for i in range(len(h) - 1):
            rate = terms[3, 0, i]
            for d in range(3):
                rate += terms[d, 0, i] * now[d, 0, 0, i]
            residual[0, 0, i] = (1.0 + explicit) * rate
        step = correct(factors, residual, gaps(h, state, lines), values[n], into, back)
        for i in range(len(h) + 1):
            state[0, i, VALUE] += step[0, i, VALUE]
            state[0, i, RISE] += step[0, i, RISE]
