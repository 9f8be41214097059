"""From the cell sizes that are wanted to a mesh that has them.

Each old cell asks for a size. The size function is the largest one below those wishes whose
slope is at most `slope`. On an old cell it climbs from the left node, stays level, and falls
to the right node, so ``integral dx / size``, the number of new cells, inverts in closed form.
"""

import numpy as np

from ..jit import EPS, Array, helper, lean

# A cell spans this many roundings of x at least, so that its Gauss points differ from its nodes.
FINEST = 256 * EPS
# The columns of a table, for each cell: the size at its left, and its level size; the counts of
# the climb, the level stretch and the fall; and their sum over the cells before it.
_LEFT, _LEVEL, _CLIMB, _STRETCH, _FALL, _BEFORE, COLUMNS = range(7)


@lean
def ungraded(mesh: Array, wishes: Array) -> float:
    """Return the number of new cells that the `wishes` ask for, as they are."""
    total = 0.0
    for c in range(len(wishes)):
        total += (mesh[c + 1] - mesh[c]) / wishes[c]
    return total


@lean
def grade(
    mesh: Array,
    wishes: Array,
    factor: float,
    slope: float,
    largest: float,
    origin: float,
    table: Array,
) -> float:
    """Write a `table`, with a row for each node, and return the number of new cells that it holds.

    The `wishes` are multiplied by `factor`. No size is below ``FINEST * max(|x|, origin)``.
    """
    cells = len(wishes)
    table[0, _LEFT], table[0, _BEFORE] = np.inf, 0.0
    for c in range(cells):
        finest = FINEST * max(abs(mesh[c]), abs(mesh[c + 1]), origin)
        table[c, _LEVEL] = level = max(min(factor * wishes[c], largest), finest)
        table[c, _LEFT] = left = min(table[c, _LEFT], level)
        table[c + 1, _LEFT] = min(level, left + slope * (mesh[c + 1] - mesh[c]))
    for c in range(cells - 1, -1, -1):
        h, right = mesh[c + 1] - mesh[c], table[c + 1, _LEFT]
        left = min(table[c, _LEFT], right + slope * h)
        level = max(left, right, min(table[c, _LEVEL], 0.5 * (left + right + slope * h)))
        table[c, _LEFT], table[c, _LEVEL] = left, level
        table[c, _CLIMB] = np.log(level / left) / slope if level > left else 0.0
        table[c, _STRETCH] = max(0.0, h - ((level - left) + (level - right)) / slope) / level
        table[c, _FALL] = np.log(level / right) / slope if level > right else 0.0
    for c in range(cells):
        own = table[c, _CLIMB] + table[c, _STRETCH] + table[c, _FALL]
        table[c + 1, _BEFORE] = table[c, _BEFORE] + own
    return table[cells, _BEFORE]


@helper
def _offset(table: Array, c: int, wanted: float, slope: float) -> float:
    """Return how far into cell `c` the count reaches `wanted`."""
    left, level = table[c, _LEFT], table[c, _LEVEL]
    climb, stretch = table[c, _CLIMB], table[c, _STRETCH]
    if wanted <= climb:
        return left * np.expm1(slope * wanted) / slope
    if wanted <= climb + stretch:
        return (level - left) / slope + level * (wanted - climb)
    fallen = -np.expm1(-slope * (wanted - climb - stretch)) / slope
    return (level - left) / slope + level * (stretch + fallen)


@lean
def invert(mesh: Array, table: Array, fixed: Array, slope: float, result: Array) -> None:
    """Write a mesh with equal counts between the `fixed` nodes of `mesh`.

    `fixed` is increasing, and includes both ends.
    """
    cells = len(result) - 1
    result[0] = mesh[0]
    placed = c = 0
    for piece in range(1, len(fixed)):
        stop = c + 1
        while mesh[stop] < fixed[piece]:
            stop += 1
        start, span = table[c, _BEFORE], table[stop, _BEFORE] - table[c, _BEFORE]
        # Each piece takes its part of what is left, and leaves a cell for each later piece.
        share = int((cells - placed) * span / (table[-1, _BEFORE] - start) + 0.5)
        share = max(1, min(share, cells - placed - (len(fixed) - 1 - piece)))
        for i in range(1, share):
            wanted = start + span * i / share
            while c < stop - 1 and table[c + 1, _BEFORE] < wanted:
                c += 1
            result[placed + i] = mesh[c] + _offset(table, c, wanted - table[c, _BEFORE], slope)
        placed, c = placed + share, stop
        result[placed] = fixed[piece]
