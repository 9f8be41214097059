"""The equations of a step above a floor ``g``.

Cells in contact with it have none. At an edge of the contact set, the free cell's polynomial is
given the floor's value at a point near its node. Where ``u - g`` also has no slope, that point is
the free boundary. An error in it costs only its square, so one correction is nearly always enough.

An edge that runs fast into the free part leaves a layer too thin to matter. It is an *outflow*: its
cell is given no value but has no last term, and the edge is where ``u`` crosses the floor.

Here a state is ``(1, width, cells)``; see `arrays`.
"""

import math
from typing import NamedTuple

from ..direct import direct
from ..jit import TINY, Array, helper, lean, scratch
from ..lanes import LANES, Lanes, load, store
from .arrays import LEFT, LENGTH, RISE, SHIFT, STRETCH, VALUE, Step, Tables
from .legendre import from_moments, jet, piece_at

# Rows of `Contact.points`: where the value is given, and that value; where the edge then seems
# to be, and how much lower u - g would be there.
PLACE, HEIGHT, FOUND, MISS = range(4)
# Steps of Newton's method for the least of u - g on a piece of the floor.
_SEARCH_STEPS = 3
# Places at which a dip beside an edge is sought; one counts if it is this much deeper.
_PROBES, _DEEPER = 6, 1.2
# A point this part of the domain from a jump in the floor is on it.
_ON_JUMP = 1e-14
# Pieces of the floor that differ by less than this part meet without one.
_SLIGHT = 1e-8


class Contact(NamedTuple):
    """A floor, and where a mesh lies on it."""

    mesh: Array
    floor: Array
    """A state on `mesh`, which has a node at each of its jumps and kinks."""
    held: Array
    """Which cells of the step are in contact."""
    edges: Array
    """A row for each: its free cell, the side of that on which it is, and if it is an outflow."""
    points: Array
    """``(4, edges, stages)``."""


@helper
def _between(x: Array, values: Array, at: float) -> float:
    i = piece_at(x, at)
    return values[i] + (values[i + 1] - values[i]) * (at - x[i]) / (x[i + 1] - x[i])


@helper
def _floor(contact: Contact, piece: int, x: float) -> tuple[float, float, float]:
    """Return ``g`` and two derivatives."""
    h = contact.mesh[piece + 1] - contact.mesh[piece]
    g, dg, d2g = jet(contact.floor, 0, piece, (x - contact.mesh[piece]) / h)
    return g, dg / h, d2g / (h * h)


@helper
def _under(contact: Contact, x: float, side: int) -> int:
    """Return the piece of the floor at an edge, which at a jump is that on the side of contact."""
    mesh = contact.mesh
    return piece_at(mesh, x + (2 * side - 1) * _ON_JUMP * (mesh[-1] - mesh[0]))


@helper
def _span(step: Step, s: int, c: int) -> tuple[float, float]:
    """Return the left node and the length of a cell at a stage."""
    cell, part = step.cells[:, c // LANES, c % LANES], step.progress[0, s]
    return cell[LEFT] + part * cell[SHIFT], cell[LENGTH] + part * cell[STRETCH]


@helper
def _free(step: Step, s: int, c: int, x: float, cell: Array) -> tuple[float, float]:
    """Return ``u`` and ``u'`` of a cell at a stage; `cell` is room for a state of one."""
    (g, lane), (left, h) = divmod(c, LANES), _span(step, s, c)
    for j in range(cell.shape[1]):
        cell[0, j, 0] = step.start[0, j, g, lane] + step.increments[s, 0, j, g, lane]
    u, du, _ = jet(cell, 0, 0, (x - left) / h)
    return u, du / h


@direct
def place(step: Step, contact: Contact, middle: int, reach: Array) -> float:
    """Give the values where the edges were found, or as near as is safe.

    `reach` is how far inside and outside of the free cell, as parts of it. All stages share the
    `middle` one's Jacobian, so but at an outflow they also stay within the third `reach` of that
    one's offset. Returns the largest part of either limit that an edge wants.
    """
    points, mesh, wanted = contact.points, contact.mesh, 0.0
    for e in range(len(contact.edges)):
        c, side = contact.edges[e, 0], contact.edges[e, 1]
        left, h = _span(step, middle, c)
        before, after = h * reach[1 - side], h * reach[side]
        layer = math.inf if contact.edges[e, 2] else h * reach[2]
        common = points[FOUND, e, middle] - (left + side * h)
        wanted = max(wanted, max(-common / before, common / after))
        common = min(max(common, -before), after)
        for s in range(points.shape[2]):
            left, h = _span(step, s, c)
            offset = points[FOUND, e, s] - (left + side * h)
            wanted = max(wanted, abs(offset - common) / layer, -offset / before, offset / after)
            offset = min(max(offset, max(common - layer, -before)), min(common + layer, after))
            x = points[PLACE, e, s] = min(max(left + side * h + offset, mesh[0]), mesh[-1])
            points[HEIGHT, e, s] = _floor(contact, _under(contact, x, side), x)[0]
    return wanted


@direct
def locate(
    step: Step, contact: Contact, x: Array, curvatures: Array, spreads: Array, negligible: float
) -> float:
    """Find the edges, each within its spread of where the value is given; return the worst miss.

    ``u - g`` is continued by its slope and by the curvature that the equation gives it at an edge,
    which is tabulated at `x` for each stage or for all, and is followed downhill. Where it is flat,
    an edge goes its whole spread only for a gain that is not `negligible`.
    """
    points, mesh, worst = contact.points, contact.mesh, 0.0
    cell = scratch((1, step.start.shape[1], 1))
    for e in range(len(contact.edges)):
        for s in range(points.shape[2]):
            start = at = found = points[PLACE, e, s]
            piece = _under(contact, start, contact.edges[e, 1])
            height, dg, bend = _floor(contact, piece, start)
            curvature = _between(x, curvatures[min(s, len(curvatures) - 1)], start)
            u, du = _free(step, s, contact.edges[e, 0], start, cell)
            if contact.edges[e, 2]:
                distance = (height - u) / (abs(du - dg) * (1 - 2 * contact.edges[e, 1]) + TINY)
                distance = min(max(distance, -spreads[e]), spreads[e])
                miss = (du - dg) ** 2 / curvature + max(u - height, 0.0)
                points[FOUND, e, s], points[MISS, e, s] = start + distance, miss
                worst = max(worst, u - height)
                continue
            bend += max(curvature, negligible / spreads[e] ** 2)
            width, h = cell.shape[1], _span(step, s, contact.edges[e, 0])[1]
            least, way, top = 0.0, 0, height
            # A slope that the last terms alone could make says little.
            noise = 4 * width * (abs(cell[0, width - 1, 0]) + abs(cell[0, width - 2, 0])) / h
            du -= (du - dg) * noise**2 / (noise**2 + (du - dg) ** 2 + TINY)
            while 0 <= piece < len(mesh) - 1:
                a = max(mesh[piece], start - spreads[e])
                b = min(mesh[piece + 1], start + spreads[e])
                if _floor(contact, piece, at)[0] < top - _SLIGHT * abs(top):  # off a jump
                    break
                for _ in range(_SEARCH_STEPS):
                    _, dg, d2g = _floor(contact, piece, at)
                    slope = du + bend * (at - start) - dg
                    at = min(max(at - slope / max(bend - d2g, TINY), a), b)
                rise = (at - start) * (du + bend * (at - start) / 2)
                top = _floor(contact, piece, at)[0]
                gap = rise + (height - top)
                least, found = min(gap, least), at
                onward = (at == mesh[piece + 1]) - (at == mesh[piece])
                if not onward or onward == -way:
                    break
                piece, way = piece + onward, onward
            # An edge that has run too far into the set leaves a dip, which its slope understates.
            inward = (1 - 2 * contact.edges[e, 1]) * min(spreads[e], h) / _PROBES
            for k in range(1, _PROBES + 1 if (found - start) * inward > 0 else 0):
                at = start + k * inward
                gap = _free(step, s, contact.edges[e, 0], at, cell)[0] + noise * h / (4 * width)
                gap -= _floor(contact, piece_at(mesh, at), at)[0]
                least, found = (gap, at) if gap < _DEEPER * least else (least, found)
            points[FOUND, e, s], points[MISS, e, s], worst = found, -least, max(worst, -least)
    return worst


@direct
def hold(step: Step, contact: Contact) -> None:
    """Put the nodes of the cells in contact on the floor, in a guess of the stages."""
    for c in range(step.used):
        g, lane = divmod(c, LANES)
        for s in range(len(step.increments) if contact.held[c] else 0):
            left, h = _span(step, s, c)
            value = _floor(contact, _under(contact, left, 1), left)[0]
            rise = _floor(contact, _under(contact, left + h, 0), left + h)[0] - value
            step.increments[s, 0, VALUE, g, lane] = value - step.start[0, VALUE, g, lane]
            step.increments[s, 0, RISE, g, lane] = rise - step.start[0, RISE, g, lane]


@direct
def constrain(tables: Tables, step: Step, contact: Contact, s: int, matrices: Array) -> None:
    """Turn the cells' matrices at a stage into those above the floor."""
    width, held = step.start.shape[1], contact.held
    for c in range(step.used):
        g, lane = divmod(c, LANES)
        for i in range(width if held[c] else 0):
            row, beside = tables.place[0, i], min(max(c + 2 * i - 1, 0), step.used - 1)
            for j in range(width):
                matrices[g, 0, row, j, lane] = matrices[g, 1, row, j, lane] = 0.0
            matrices[g, 0, row, row, lane] = i > RISE or held[beside]
    unit = scratch((1, width, 1))
    for e in range(len(contact.edges)):
        (g, lane), row = divmod(contact.edges[e, 0], LANES), tables.place[0, contact.edges[e, 1]]
        left, h = _span(step, s, contact.edges[e, 0])
        for j in range(width):
            for k in range(width):  # the unknowns are the values at both nodes
                unit[0, k, 0] = (k == j) - (j == VALUE and k == RISE)
            shape = jet(unit, 0, 0, (contact.points[PLACE, e, s] - left) / h)[0]
            shape = 1.0 * (j == width - 1) if contact.edges[e, 2] else shape
            matrices[g, 0, row, tables.place[0, j], lane] = shape
            matrices[g, 1, row, tables.place[0, j], lane] = 0.0


@direct
def impose(tables: Tables, step: Step, contact: Contact) -> None:
    """Turn the residuals into those above the floor."""
    cell, points = scratch((1, step.start.shape[1], 1)), contact.points
    for s in range(len(step.residual)):
        for c in range(step.used):
            for i in range(cell.shape[1] if contact.held[c] else 0):
                step.residual[s, i, c // LANES, c % LANES] = 0.0
        for e in range(len(contact.edges)):
            c, row = contact.edges[e, 0], tables.place[0, contact.edges[e, 1]]
            gap = _free(step, s, c, points[PLACE, e, s], cell)[0] - points[HEIGHT, e, s]
            g, lane = divmod(c, LANES)
            step.residual[s, row, g, lane] = cell[0, -1, 0] if contact.edges[e, 2] else gap


@direct
def deepest(
    step: Step, contact: Contact, noise: Array, x: Array, rates: Array, depths: Array
) -> None:
    """Write how far each stage is below the floor, beyond the `noise` of a cell.

    That counts only where the floor's rate is negative. It is tabulated at `x`, for each stage or
    for all.
    """
    depths[:] = 0.0
    for c in range(step.used):
        g, lane = divmod(c, LANES)
        for s in range(0 if contact.held[c] else len(depths)):
            piece = piece_at(contact.mesh, step.jets[0, s, 0, g, lane])
            for q in range(step.jets.shape[2]):
                at = step.jets[0, s, q, g, lane]
                while piece < len(contact.mesh) - 2 and contact.mesh[piece + 1] <= at:
                    piece += 1
                depth = _floor(contact, piece, at)[0] - step.jets[1, s, q, g, lane] - noise[c]
                if depth > depths[s] and _between(x, rates[min(s, len(rates) - 1)], at) < 0:
                    depths[s] = depth


@direct
def history(step: Step, c: int, x: float, values: Array) -> None:
    """Write a cell's value at `x` in each stage."""
    cell = scratch((1, step.start.shape[1], 1))
    for s in range(len(values)):
        values[s] = _free(step, s, c, x, cell)[0]


@lean
def survey(
    tables: Tables,
    contact: Contact,
    mesh: Array,
    state: Array,
    noise: Array,
    x: Array,
    heights: Array,
    rates: Array,
    samples: Array,
) -> tuple[int, float]:
    """Write places, the depth of a state there, the `noise` of their cells, and the floor's rate.

    The places are `x`, at which the floor has these `heights` and `rates`, and the Gauss points of
    the free cells. Returns their count, and the largest depth that has a negative rate.
    """
    count, i, worst = 0, 0, 0.0
    for c in range(len(mesh) - 1):
        h, q = mesh[c + 1] - mesh[c], len(tables.points) * contact.held[c]
        while q < len(tables.points) or (i < len(x) and x[i] <= mesh[c + 1]):
            at = mesh[c] + h * tables.points[q] if q < len(tables.points) else mesh[c + 1]
            if x[i] <= at:
                at, height, rate, i = x[i], heights[i], rates[i], i + 1
            else:
                height = _floor(contact, piece_at(contact.mesh, at), at)[0]
                rate, q = _between(x, rates, at), q + 1
            depth = 0.0 if contact.held[c] else height - jet(state, 0, c, (at - mesh[c]) / h)[0]
            samples[0, count], samples[1, count] = at, depth
            samples[2, count], samples[3, count] = noise[c], rate
            count += 1
    for i in range(count):
        if 0 < i < count - 1 and samples[1, i - 1] < samples[1, i] > samples[1, i + 1]:
            _deepen(contact, mesh, state, samples[:, i - 1 : i + 2])
        worst = max(worst, (samples[1, i] - samples[2, i]) * (samples[3, i] < 0))
    return count, worst


@helper
def _deepen(contact: Contact, mesh: Array, state: Array, samples: Array) -> None:
    """Move the middle of three samples to the greatest depth between the others."""
    at = samples[0, 1]
    for _ in range(_SEARCH_STEPS):
        c = piece_at(mesh, at)
        h = mesh[c + 1] - mesh[c]
        u, du, d2u = jet(state, 0, c, (at - mesh[c]) / h)
        g, dg, d2g = _floor(contact, piece_at(contact.mesh, at), at)
        if contact.held[c] or not samples[0, 0] < at < samples[0, 2]:
            return
        if g - u > samples[1, 1]:
            samples[0, 1], samples[1, 1] = at, g - u
        at -= (du / h - dg) / (d2u / (h * h) - d2g)


@lean
def restrict(state: Array, c: int, start: float, stop: float, rule: Array) -> None:
    """Give a cell the polynomial that it now has from ``z = start`` to `stop`, even beyond it."""
    values = jet(state, 0, c, start + (stop - start) * load(rule[0]))[0]
    _fit(values, rule, state, c)


@lean
def lift(contact: Contact, mesh: Array, state: Array, rule: Array) -> None:
    """Raise the edges' free cells to the floor: a jump at an edge would drive it on."""
    values = scratch((LANES,))
    for e in range(len(contact.edges)):
        c, raised = contact.edges[e, 0], False
        store(values, jet(state, 0, c, load(rule[0]))[0])
        for q in range(LANES):
            at = mesh[c] + (mesh[c + 1] - mesh[c]) * rule[0, q]
            height = _floor(contact, piece_at(contact.mesh, at), at)[0]
            values[q], raised = max(values[q], height), raised or values[q] < height
        if raised:
            _fit(load(values), rule, state, c)


@helper
def _fit(values: Lanes, rule: Array, state: Array, c: int) -> None:
    """Give a cell the moments of some `values` at the points of the `rule`."""
    level, sums, s = state[0, VALUE, c], scratch((state.shape[1], LANES)), 2.0 * load(rule[0]) - 1.0
    old, older = (values - level) * load(rule[1]), s - s
    for j in range(len(sums)):
        store(sums[j], old)
        older, old = old, s * old * ((2 * j + 1) / (j + 1)) - older * (j / (j + 1))
    from_moments(sums, level, state[0], c)
