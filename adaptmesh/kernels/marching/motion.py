"""Speeds for the nodes, at which the solution is as steady as it can be.

They minimise ``sum_c w_c mean((u_t + v u')^2) + stiffness^2 sum_c (v')^2`` over functions ``v``
that are linear in each cell, with ``u`` relative to its size and a weight ``w_c`` that is
the mean cell over this one. A front then carries its cells
along, and the long cells far from it take up the strain.
"""

from ..jit import Array, helper, lean, scratch
from ..lanes import LANES, load, store
from .arrays import RISE, VALUE
from .legendre import jet

# Straining a cell by its own length is as bad as changing u by this part of its size.
_STIFFNESS = 0.3
# The nodes move only if that leaves at most this part of the squared rate.
_GAIN = 0.25


@lean
def follow(
    mesh: Array,
    fixed: Array,
    state: Array,
    rate: Array,
    scale: Array,
    rule: Array,
    both: Array,
    ahead: float,
    work: Array,
) -> float:
    """Replace the speeds, and `rate`, which is that of `state` along the nodes' paths.

    `both` holds the speeds of a step, and the best ones at its start. The first are extrapolated
    by `ahead` times the change in the second. Returns the largest rate of strain.
    `work` is ``(5, nodes)``.
    """
    speeds, best = both[0], both[1]
    n, width, room = state.shape
    count, z, weights = len(mesh) - 1, load(rule[0]), load(rule[1])
    sums, diagonal, beside, side, new = scratch((6, LANES)), work[0], work[1], work[2], work[3]
    work[:] = 0.0
    pinned, piece, still = work[4], 0, 0.0
    for i in range(count + 1):
        if mesh[i] == fixed[piece]:
            pinned[i], piece = 1.0, piece + 1
    for c in range(count):
        h = mesh[c + 1] - mesh[c]
        speed = speeds[c] + (speeds[c + 1] - speeds[c]) * z
        squares = mixed = rates = z - z
        for a in range(n):
            slope = jet(state, a, c, z)[1] * (1.0 / (h * scale[a]))
            change = jet(rate, a, c, z)[0] * (1.0 / scale[a]) - speed * slope
            squares += slope * slope
            mixed += slope * change
            rates += change * change
        weight = weights * ((mesh[-1] - mesh[0]) / (count * h))
        store(sums[0], weight * squares * (1.0 - z) * (1.0 - z))
        store(sums[1], weight * squares * (1.0 - z) * z)
        store(sums[2], weight * squares * z * z)
        store(sums[3], weight * mixed * (1.0 - z))
        store(sums[4], weight * mixed * z)
        store(sums[5], weight * rates)
        spring = (_STIFFNESS / h) ** 2
        diagonal[c] += spring
        diagonal[c + 1] += spring
        beside[c] = -spring
        for lane in range(LANES):
            diagonal[c] += sums[0, lane]
            beside[c] += sums[1, lane]
            diagonal[c + 1] += sums[2, lane]
            side[c] -= sums[3, lane]
            side[c + 1] -= sums[4, lane]
            still += sums[5, lane]
    # Cholesky's sweeps; the forward one also finds how much of the squared rate is removed.
    removed = 0.0
    for i in range(1, count):
        if not pinned[i]:
            if not pinned[i - 1]:
                ratio = beside[i - 1] / diagonal[i - 1]
                diagonal[i] -= ratio * beside[i - 1]
                side[i] -= ratio * side[i - 1]
            removed += side[i] * side[i] / diagonal[i]
    if still - removed < _GAIN * still:
        for i in range(count - 1, 0, -1):
            new[i] = 0.0 if pinned[i] else (side[i] - beside[i] * new[i + 1]) / diagonal[i]
    moved = moves = False
    for i in range(count + 1):
        moved, moves = moved or best[i] != 0, moves or new[i] != 0
    for i in range(count + 1):
        best[i], new[i] = new[i], new[i] + (ahead * (new[i] - best[i]) if moved and moves else 0.0)
    strain = 0.0
    for c in range(room):
        at = min(c, count - 1)
        h = mesh[at + 1] - mesh[at]
        left, right = (new[at] - speeds[at]) / h, (new[at + 1] - speeds[at + 1]) / h
        strain = max(strain, abs(new[at + 1] - new[at]) / h)
        for a in range(n):
            _add_slope(state[a], c, (left + right) / 2, (right - left) / 2, rate[a])
    for i in range(count + 1):
        speeds[i] = new[i]
    return strain


@helper
def _add_slope(row: Array, c: int, mean: float, tilt: float, rate: Array) -> None:
    """Add ``(mean + tilt s)`` times the derivative of a cell to its `rate`."""
    width, later, latest = len(row), 0.0, 0.0
    for j in range(width - 1, -1, -1):
        # The derivative's Legendre terms are (4 j + 2) c_(j + 1), and the rise.
        term = 0.0
        if j + 1 < width:
            term += mean * (row[j + 1, c] * (4 * j + 2) if j else row[RISE, c])
        if j:
            term += tilt * (row[j, c] * 2 * j if j > 1 else row[RISE, c])
        if j + 2 < width:
            term += tilt * row[j + 2, c] * 2 * (j + 1)
        latest, later = later, term + latest
        if j > RISE:
            rate[j, c] += later
    rate[VALUE, c] += later - latest
    rate[RISE, c] += 2.0 * latest
