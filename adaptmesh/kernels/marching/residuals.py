"""The stages of a step: their jets, and the residuals of their equations.

The nodes move at a speed ``v`` during a step, so ``u_t`` is the stages' rate less ``v u'``.
"""

from ..direct import direct
from ..jit import Array, helper, scratch
from ..lanes import LANES, Lanes, load, repeated, store
from ..linalg.dense import combined
from .arrays import (
    CAPACITY,
    FLUX,
    LEFT,
    LENGTH,
    ON_FLUX,
    ON_RESIDUAL,
    ON_SLOPE,
    ON_VALUE,
    RISE,
    SHIFT,
    SOURCE,
    STRETCH,
    VALUE,
    Factors,
    Step,
    Tables,
)


@helper
def length(cells: Array, g: int, part: float) -> Lanes:
    """Return the lengths of a group of cells after this `part` of the step."""
    return load(cells[LENGTH, g]) + part * load(cells[STRETCH, g])


@helper
def area(x: Lanes, power: int) -> Lanes:
    """Return ``x ** power``."""
    result = repeated(1.0)
    for _ in range(power):
        result = result * x
    return result


@direct
def sample(tables: Tables, step: Step) -> None:
    """Write the jets of every stage."""
    stages, n, width, groups, _ = step.increments.shape
    cells, jets, state = step.cells, step.jets, scratch((width, LANES))
    for s in range(stages):
        for g in range(groups):
            h = length(cells, g, step.progress[0, s])
            left = load(cells[LEFT, g]) + step.progress[0, s] * load(cells[SHIFT, g])
            for q in range(len(tables.points)):
                store(jets[0, s, q, g], left + h * tables.points[q])
            for a in range(n):
                for j in range(width):
                    store(state[j], load(step.start[a, j, g]) + load(step.increments[s, a, j, g]))
                unit = repeated(1.0)
                for d in range((len(jets) - 1) // n):
                    for q in range(len(tables.points)):
                        jet = combined(tables.trial[d, q], state) * unit
                        store(jets[1 + d * n + a, s, q, g], jet)
                    unit = unit / h


@helper
def stage_rate(tables: Tables, step: Step, s: int, a: int, g: int, dt: float, out: Array) -> None:
    """Write ``u_t`` of one stage and component at the Gauss points."""
    stages, n, width, _, _ = step.increments.shape
    rate = out[len(tables.points) :]
    for j in range(width):
        total = repeated(0.0)
        for other in range(stages):
            total += load(step.increments[other, a, j, g]) * tables.rates[s, other]
        store(rate[j], total * (1.0 / dt) - load(step.known[a, j, g]))
    for q in range(len(tables.points)):
        moved = load(step.cells[SHIFT, g]) + load(step.cells[STRETCH, g]) * tables.points[q]
        carried = moved * (step.progress[1, s] / dt) * load(step.jets[1 + n + a, s, q, g])
        store(out[q], combined(tables.trial[0, q], rate) - carried)


@helper
def end_jet(tables: Tables, step: Step, s: int, a: int, side: int) -> tuple[float, float]:
    """Return ``u`` and ``u'`` of a stage at an end of the domain."""
    g, lane = divmod(side * (step.used - 1), LANES)
    value = slope = 0.0
    for j in range(step.start.shape[1]):
        coefficient = step.start[a, j, g, lane] + step.increments[s, a, j, g, lane]
        value += tables.trial[0, side - 2, j] * coefficient
        slope += tables.trial[1, side - 2, j] * coefficient
    h = step.cells[LENGTH, g, lane] + step.progress[0, s] * step.cells[STRETCH, g, lane]
    return value, slope / h


@direct
def end_jets(tables: Tables, step: Step, jets: Array) -> None:
    """Write ``u`` and ``u'`` at the ends, as ``(sides, stages, 2, n)``."""
    for side in range(2):
        for s in range(jets.shape[1]):
            for a in range(jets.shape[3]):
                jets[side, s, 0, a], jets[side, s, 1, a] = end_jet(tables, step, s, a, side)


@direct
def residuals(tables: Tables, step: Step, dt: float, values: Array) -> None:
    """Write the residuals. `values` are the right sides of the ends, as ``(stages, 2, n)``."""
    stages, n, width, groups, _ = step.increments.shape
    points, collocated = len(tables.points), len(step.jets) > 1 + 2 * n
    rest, flux = scratch((points + width, LANES)), scratch((points, LANES))
    edges, row = scratch((2, 4, n)), scratch((LANES,))
    edges[:] = 0.0
    for s in range(stages):
        for g in range(groups):
            h = length(step.cells, g, step.progress[0, s])
            for a in range(n):
                stage_rate(tables, step, s, a, g, dt, rest)
                for q in range(points):
                    weight = area(load(step.jets[0, s, q, g]), tables.power)
                    stored = load(step.terms[CAPACITY, a, s, q, g]) * load(rest[q])
                    store(rest[q], (stored - load(step.terms[SOURCE, a, s, q, g])) * h * weight)
                    store(flux[q], load(step.terms[FLUX, a, s, q, g]) * weight)
                for i in range(width + 2 * (g == 0 or g == groups - 1) * (not collocated)):
                    total = combined(tables.test[0, i], rest)
                    if not collocated:
                        total += combined(tables.test[1, i], flux)
                    elif i < 2:
                        for j in range(RISE, width):
                            state = load(step.start[a, j, g]) + load(step.increments[s, a, j, g])
                            total += state * (tables.trial[1, i - 2, j] * (2 * i - 1))
                        total = total / h
                    store(step.residual[s, tables.place[a, i], g] if i < width else row, total)
                    last = (i - width) * (step.used - 1)
                    if i >= width and last // LANES == g:
                        edges[i - width, ON_FLUX, a] = row[last % LANES]
        for side in range(2):
            g, lane = divmod(side * (step.used - 1), LANES)
            for a in range(n):
                edges[side, ON_RESIDUAL, a] = step.residual[s, tables.place[a, side], g, lane]
                value, slope = end_jet(tables, step, s, a, side)
                edges[side, ON_VALUE, a], edges[side, ON_SLOPE, a] = value, slope
            for a in range(n):
                miss = -values[s, side, a]
                for kind in range(4):
                    for b in range(n):
                        miss += step.ends[side, kind, a, b] * edges[side, kind, b]
                step.residual[s, tables.place[a, side], g, lane] = miss


@direct
def join(tables: Tables, step: Step, factors: Factors) -> None:
    """Make the stages continuous: a start may jump at the nodes, and so may a guess."""
    stages, n, width, groups, _ = step.increments.shape
    slots, shared = factors.slots, factors.shared
    count, first = step.used, step.start.reshape(n, width, -1)
    increments = step.increments.reshape(stages, n, width, -1)
    for a in range(n):
        if tables.place[a, VALUE] < n * width - 2 * shared:
            continue
        for s in range(stages):
            added = increments[s, a]
            for c in range(0 if slots[0] == slots[count] else 1, count):
                before = c - 1 if c else count - 1
                gap = (first[a, VALUE, c] - first[a, VALUE, before]) - first[a, RISE, before]
                gap += added[VALUE, c] - added[VALUE, before] - added[RISE, before]
                # The longer cell closes more of the gap: it gains less slope by doing so.
                own = step.cells[LENGTH, c // LANES, c % LANES]
                part = own / (own + step.cells[LENGTH, before // LANES, before % LANES])
                added[VALUE, c] -= part * gap
                added[RISE, c] += part * gap
                added[RISE, before] += (1.0 - part) * gap
            for c in range(count, groups * LANES):
                added[VALUE, c], added[RISE, c] = added[VALUE, count - 1], added[RISE, count - 1]
