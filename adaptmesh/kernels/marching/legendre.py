"""States anywhere in their cells, and on other meshes.

Here a state is ``(n, width, cells)``, perhaps with idle cells at the end; see `arrays`.
"""

from ..jit import Array, helper, lean, scratch
from ..lanes import LANES, Lanes, load, repeated, store
from .arrays import RISE, VALUE
from .shifted import largest


@helper
def piece_at(mesh: Array, x: float) -> int:
    """Return the cell that holds `x`, or the nearest."""
    low, high = 0, len(mesh) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if mesh[middle] <= x else (low, middle)
    return low


@helper
def jet(state: Array, a: int, c: int, z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return a component and two derivatives in ``z``, which is a float or lanes."""
    s, zero = 2.0 * z - 1.0, z - z
    value, slope, bend = state[a, RISE, c] * z, zero + state[a, RISE, c], zero
    older, old, older_slope, old_slope = zero + 1.0, s, zero, zero + 1.0
    for j in range(2, state.shape[1]):
        new = s * old * ((2 * j - 1) / j) - older * ((j - 1) / j)
        value += (new - older) * state[a, j, c]
        slope += old * ((4 * j - 2) * state[a, j, c])
        bend += old_slope * ((8 * j - 4) * state[a, j, c])
        older_slope, old_slope = old_slope, older_slope + old * (2.0 * j - 1.0)
        older, old = old, new
    return value + state[a, VALUE, c], slope, bend


@lean
def project(
    mesh: Array, state: Array, target: Array, rule: Array, result: Array, distance: Array
) -> None:
    """Write the state on `target` that has the same moments in each cell; it may jump at nodes.

    Diffusion soon forgets all of a narrow feature but its first moments, so a kink or a jump
    inside a cell costs no order. `rule` holds `LANES` Gauss points and their weights. If
    `distance` has room, it gets each component's largest change in each cell.
    """
    rows, width, room = result.shape
    count, points, weights = len(target) - 1, load(rule[0]), load(rule[1])
    sums, lanes = scratch((width, LANES)), scratch((LANES,))
    for a in range(rows):
        piece = 0
        for c in range(count):
            left, right = target[c], target[c + 1]
            while mesh[piece + 1] <= left:
                piece += 1
            first, level = piece, state[a, VALUE, piece]  # taken out, so that it adds no rounding
            sums[:] = 0.0
            change = repeated(0.0)
            for measuring in range(2 if len(distance) else 1):
                piece = first - 1
                while piece < first or mesh[piece + 1] < right:
                    piece += 1
                    start, stop = max(left, mesh[piece]), min(right, mesh[piece + 1])
                    offsets = points * (stop - start)
                    z = (offsets + (start - mesh[piece])) * (1.0 / (mesh[piece + 1] - mesh[piece]))
                    value = jet(state, a, piece, z)[0]
                    z = (offsets + (start - left)) * (1.0 / (right - left))
                    if measuring:
                        change = max(change, abs(value - jet(result, a, c, z)[0]))
                        continue
                    old = (value - level) * weights * ((stop - start) / (right - left))
                    s, older = 2.0 * z - 1.0, repeated(0.0)
                    for j in range(width):
                        store(sums[j], load(sums[j]) + old)
                        older, old = old, s * old * ((2 * j + 1) / (j + 1)) - older * (j / (j + 1))
                if measuring:
                    distance[a, c] = largest(change, lanes)
                else:
                    from_moments(sums, level, result[a], c)
        for j in range(width):
            for c in range(count, room):
                result[a, j, c] = result[a, j, count - 1]


@helper
def from_moments(sums: Array, level: float, row: Array, c: int) -> None:
    """Fill in a cell from its Legendre moments above `level`, which are spread over lanes."""
    for j in range(len(sums) - 1, -1, -1):
        moment = 0.0
        for lane in range(LANES):
            moment += sums[j, lane]
        row[j, c] = (2 * j + 1) * moment + (row[j + 2, c] if j + 2 < len(sums) else 0.0)
    row[VALUE, c] += level - row[RISE, c]
    row[RISE, c] *= 2.0
