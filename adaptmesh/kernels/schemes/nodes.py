"""The tridiagonal system that `cells` leaves: its solution, and how loads spread through it.

`responses`, `slopes` and `notes` are those of `cells.condense`. Each row of `ends` is
``a, b, value`` of an end condition.
"""

from ..jit import Array, helper, lean
from ..linalg.tridiagonal import ABOVE, BELOW, DIAGONAL, eliminate
from ..linalg.variance import propagate, sweep
from ..mesh.polynomials import BUBBLES, RISE, VALUE
from .cells import BIAS, BLUR, DEFECT, LIFT, OWN_REACH, SOURCE, TILT

# The matrix loses cells^2 roundings. Above this, a second solve is cheaper than another step.
_MANY_CELLS = 10_000


@helper
def _gap(coefficients: Array, c: int) -> float:
    """Return the jump that rounding has left at a cell's right end, which a step must close."""
    return coefficients[0, c + 1, VALUE] - coefficients[0, c, VALUE] - coefficients[0, c, RISE]


@helper
def _bubble_slopes(coefficients: Array, c: int, h: float) -> tuple[float, float]:
    left = right = 0.0
    for j in range(coefficients.shape[2] - 1, RISE, -1):
        left, right = coefficients[0, c, j] - left, coefficients[0, c, j] + right
    return 4.0 * left / h, -4.0 * right / h


@helper
def _assemble(
    mesh: Array,
    coefficients: Array,
    slopes: Array,
    ends: Array,
    matrix: Array,
    right: Array,
) -> None:
    """Equate slopes across the nodes."""
    cells = len(slopes)
    matrix[0, BELOW] = matrix[0, DIAGONAL] = matrix[cells, ABOVE] = 0.0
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
        left_bubble += leaving * _gap(coefficients, c)
        right_bubble += arriving * _gap(coefficients, c)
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


@helper
def _unmet(matrix: Array, slopes: Array, nodal: Array, right: Array) -> None:
    """Turn `right` into the residual of the inner rows, by differences that keep their digits."""
    right[0] = right[-1] = 0.0
    for i in range(1, len(nodal) - 1):
        before, after = nodal[i - 1] - nodal[i], nodal[i + 1] - nodal[i]
        lifted = (slopes[i, LIFT, 0] - slopes[i - 1, LIFT, 1]) * nodal[i]
        right[i] -= matrix[i, BELOW] * before + matrix[i, ABOVE] * after + lifted


@lean
def newton_step(
    mesh: Array,
    coefficients: Array,
    responses: Array,
    slopes: Array,
    ends: Array,
    work: Array,
    matrix: Array,
    step: Array,
) -> None:
    """Write the matrix and the `step`. `work` is ``(4, nodes)``."""
    cells, _, k = responses.shape
    right, nodal, upper = work[0], work[1], work[2:]
    _assemble(mesh, coefficients, slopes, ends, matrix, right)
    eliminate(matrix, right, upper, nodal)
    if cells > _MANY_CELLS:
        _unmet(matrix, slopes, nodal, right)
        eliminate(matrix, right, upper, right)
        for i in range(cells + 1):
            nodal[i] += right[i]
    for side in range(2):
        if ends[side, 1] == 0:
            i = side * cells
            nodal[i] = ends[side, 2] / ends[side, 0] - coefficients[0, i, VALUE]
    for c in range(cells):
        lift, tilt = nodal[c], nodal[c + 1] - nodal[c]
        tilt += _gap(coefficients, c)
        step[0, c, VALUE], step[0, c, RISE] = lift, tilt
        for j in range(k):
            step[0, c, BUBBLES + j] = (
                responses[c, DEFECT, j]
                + lift * responses[c, LIFT, j]
                + tilt * responses[c, TILT, j]
            )
    for j in range(BUBBLES + k):
        step[0, cells, j] = nodal[cells] if j == VALUE else 0.0


@lean
def loads(slopes: Array, column: int, ends: Array, result: Array) -> None:
    """Write what one column of `slopes` adds to the equations of each cell's two nodes."""
    for c in range(len(slopes)):
        result[c, 0], result[c, 1] = -slopes[c, column, 0], slopes[c, column, 1]
    if ends[0, 1] == 0:
        result[0, 0] = 0.0
    if ends[1, 1] == 0:
        result[-1, 1] = 0.0


@lean
def respond(
    matrix: Array,
    truncation: Array,
    slopes: Array,
    ends: Array,
    notes: Array,
    scale: float,
    room: tuple[Array, Array],
    scatter: Array,
    effects: Array,
    reach: Array,
) -> tuple[float, float]:
    """Follow the loads of the truncation error, and of unit sources, through the matrix.

    Writes three arrays of `Errors`, and returns the widest effects of blur and of bias.
    `room` is for the sweeps and for other loads.
    """
    (sweeps, sources), blur, bias = room, 0.0, 0.0
    sweep(matrix, sweeps)
    for note in (BLUR, BIAS):
        loads(slopes, SOURCE, ends, sources)
        for c in range(len(sources)):
            sources[c, 0] *= notes[note, c]
            sources[c, 1] *= notes[note, c]
        blur, bias = bias, propagate(sweeps, sources, note == BLUR, scatter[0], reach[0])
    for c in range(len(sources)):
        reach[0, c] = (reach[0, c] / notes[BIAS, c] + notes[OWN_REACH, c]) / scale
    propagate(sweeps, truncation, True, scatter[0], effects[0])
    return blur, bias
