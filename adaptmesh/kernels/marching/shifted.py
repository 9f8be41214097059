"""The shifted problems ``(stiffness + shift mass / dt) y = side``, condensed to the nodes.

With one Jacobian for all stages, the eigenvectors of the tableau decouple Newton's equations into
these. Each cell's inner unknowns are eliminated in vector lanes, without pivoting: the mass or
the diffusion makes that block definite. What is left at the nodes is banded.
"""

from ..direct import direct
from ..jit import Array, helper, scratch
from ..lanes import LANES, Lanes, any_above, load, repeated, store
from ..linalg import banded
from .arrays import RISE, VALUE, Factors, Step, Tables


@helper
def _less_product(
    real: Lanes, imaginary: Lanes, first: Array, second: Array
) -> tuple[Lanes, Lanes]:
    """Return a complex number less the product of two that are held as ``(2, LANES)``."""
    a, b, c, d = load(first[0]), load(first[1]), load(second[0]), load(second[1])
    return real - a * c + b * d, imaginary - a * d - b * c


@helper
def _put(entry: Array, real: Lanes, imaginary: Lanes) -> None:
    store(entry[0], real)
    store(entry[1], imaginary)


@helper
def _multiply(entry: Array, by: Array) -> None:
    a, b, c, d = load(entry[0]), load(entry[1]), load(by[0]), load(by[1])
    _put(entry, a * c - b * d, a * d + b * c)


@helper
def _eliminate(cell: Array, inner: int) -> None:
    """Leave multipliers, inverse pivots and the Schur complement of the `inner` unknowns."""
    for p in range(inner):
        real, imaginary = load(cell[p, p, 0]), load(cell[p, p, 1])
        per = 1.0 / (real * real + imaginary * imaginary)
        _put(cell[p, p], real * per, 0.0 - imaginary * per)
        for i in range(p + 1, len(cell)):
            if any_above(abs(load(cell[i, p, 0])) + abs(load(cell[i, p, 1])), 0.0):
                _multiply(cell[i, p], cell[p, p])
                for j in range(p + 1, len(cell)):
                    real, imaginary = load(cell[i, j, 0]), load(cell[i, j, 1])
                    real, imaginary = _less_product(real, imaginary, cell[i, p], cell[p, j])
                    _put(cell[i, j], real, imaginary)


@direct
def factor(shifts: Array, dt: float, matrices: Array, units: Array, factors: Factors) -> None:
    """Factorise each shifted problem. `units` are the sizes of the unknowns at a node."""
    groups, _, size, _, _ = matrices.shape
    shared, slots = factors.shared, factors.slots
    inner, reach = size - 2 * shared, factors.band.shape[2] // 3
    for m in range(len(shifts)):
        real, imaginary, band = shifts[m].real / dt, shifts[m].imag / dt, factors.band[m]
        band[:] = 0.0
        for g in range(groups):
            cell = factors.cells[m, g]
            for i in range(size):
                for j in range(size):
                    mass = load(matrices[g, 1, i, j])
                    _put(cell[i, j], load(matrices[g, 0, i, j]) + mass * real, mass * imaginary)
            _eliminate(cell, inner)
            for c in range(g * LANES, min((g + 1) * LANES, len(slots) - 1)):
                for i in range(2 * shared):
                    row = slots[c + (i >= shared)] + i - shared * (i >= shared)
                    for j in range(2 * shared):
                        column = slots[c + (j >= shared)] + j - shared * (j >= shared)
                        entry = cell[inner + i, inner + j]
                        lane = c - g * LANES
                        band[row, reach + column - row] += complex(entry[0, lane], entry[1, lane])
        banded.factor(band, units, factors.nodal.view(units.dtype), factors.pivots[m])


@helper
def _solve(factors: Factors, m: int) -> None:
    """Overwrite the sides of one shifted problem with its solution."""
    cells, sides, nodal = factors.cells[m], factors.sides[m], factors.nodal
    shared, slots, size = factors.shared, factors.slots, cells.shape[1]
    inner, count = size - 2 * shared, len(slots) - 1
    nodal[:] = 0.0
    for g in range(len(cells)):
        for i in range(1, size):
            real, imaginary = load(sides[g, i, 0]), load(sides[g, i, 1])
            for j in range(min(i, inner)):
                real, imaginary = _less_product(real, imaginary, cells[g, i, j], sides[g, j])
            _put(sides[g, i], real, imaginary)
        for end in range(2):
            for a in range(shared):
                entry = sides[g, inner + end * shared + a]
                for lane in range(min(LANES, count - g * LANES)):
                    at = slots[g * LANES + lane + end] + a
                    nodal[at] += complex(entry[0, lane], entry[1, lane])
    banded.solve(factors.band[m], factors.pivots[m], nodal)
    for g in range(len(cells)):
        for end in range(2):
            for a in range(shared):
                entry = sides[g, inner + end * shared + a]
                for lane in range(LANES):
                    value = nodal[slots[min(g * LANES + lane, count - 1) + end] + a]
                    entry[0, lane], entry[1, lane] = value.real, value.imag
        for i in range(inner - 1, -1, -1):
            real, imaginary = load(sides[g, i, 0]), load(sides[g, i, 1])
            for j in range(i + 1, size):
                real, imaginary = _less_product(real, imaginary, cells[g, i, j], sides[g, j])
            _put(sides[g, i], real, imaginary)
            _multiply(sides[g, i], cells[g, i, i])


@helper
def largest(lanes: Lanes, room: Array) -> float:
    """Return the largest lane, or NaN if any is."""
    store(room, lanes)
    result = total = 0.0
    for lane in range(LANES):
        result, total = max(result, room[lane]), total + room[lane]
    return result + 0.0 * total


@direct
def correct(tables: Tables, step: Step, factors: Factors) -> float:
    """Take Newton's step from the residuals, note the sizes, and return its relative length."""
    stages, n, width, groups, _ = step.increments.shape
    sides, room, worst = factors.sides, scratch((LANES,)), 0.0
    for m in range(len(sides)):
        for g in range(groups):
            for i in range(n * width):
                real = imaginary = repeated(0.0)
                for s in range(stages):
                    residual = load(step.residual[s, i, g])
                    real -= residual * tables.into[m, s].real
                    imaginary -= residual * tables.into[m, s].imag
                _put(sides[m, g, i], real, imaginary)
        _solve(factors, m)
    for a in range(n):
        moved = size = check = repeated(0.0)
        for s in range(stages):
            for g in range(groups):
                left = nodal = bubbles = repeated(0.0)
                for j in range(width):
                    change = repeated(0.0)
                    for m in range(len(sides)):
                        side = sides[m, g, tables.place[a, j]]
                        change += load(side[0]) * tables.back[s, m].real
                        change -= load(side[1]) * tables.back[s, m].imag
                    if j <= RISE:
                        nodal = max(nodal, abs(change))
                    else:
                        bubbles += abs(change)
                    check += change * 0.0
                    if j == VALUE:
                        left = change
                    elif j == RISE:
                        change = change - left
                    increment = step.increments[s, a, j, g]
                    store(increment, load(increment) + change)
                moved = max(moved, nodal + bubbles)
                value = load(step.start[a, VALUE, g]) + load(step.increments[s, a, VALUE, g])
                rise = load(step.start[a, RISE, g]) + load(step.increments[s, a, RISE, g])
                bulge = load(step.start[a, 2, g]) + load(step.increments[s, a, 2, g])
                middle = abs(value + 0.5 * rise - 1.5 * bulge)
                size = max(size, max(middle, max(abs(value), abs(value + rise))))
        step.sizes[0, a] = largest(size, room)
        relative = largest(moved + check, room) / max(step.sizes[0, a], step.sizes[1, a])
        worst = max(worst, relative) + 0.0 * relative + 0.0 * worst
    return worst
