"""The start and the end of a step, and whole steps of a linear equation."""

from ..direct import direct
from ..jit import Array, lean
from ..lanes import LANES, load, repeated, store
from .arrays import LEFT, LENGTH, RISE, SHIFT, SOURCE, SPACE, STRETCH, TIME, Factors, Step, Tables
from .residuals import join, residuals, sample
from .shifted import correct


@lean
def place(mesh: Array, moved: Array, cells: Array) -> None:
    """Write the `cells` of a step in which the nodes go from `mesh` to `moved`."""
    for at in range(cells.shape[1] * LANES):
        c, (g, lane) = min(at, len(mesh) - 2), divmod(at, LANES)
        cells[LEFT, g, lane], cells[LENGTH, g, lane] = mesh[c], mesh[c + 1] - mesh[c]
        cells[SHIFT, g, lane] = moved[c] - mesh[c]
        cells[STRETCH, g, lane] = (moved[c + 1] - mesh[c + 1]) - (moved[c] - mesh[c])


@direct
def predict(tables: Tables, step: Step, taylor: Array, dt: float) -> None:
    """Guess the stages from a state for each derivative in time."""
    stages, n, width, groups, _ = step.increments.shape
    for s in range(stages):
        for a in range(n):
            for j in range(width):
                for g in range(groups):
                    total = repeated(0.0)
                    for d in range(len(taylor), 0, -1):
                        term = load(taylor[d - 1, a, j, g * LANES :])
                        total = (total + term) * (dt * tables.nodes[s] / d)
                    store(step.increments[s, a, j, g], total)


@direct
def finish(
    tables: Tables, step: Step, dt: float, afresh: bool, tails: Array, taylor: Array, end: Array
) -> None:
    """Write the state at the `end` and its derivatives in time, and raise or replace the `tails`.

    These are ``(2, n, cells)``, and the others too have their cells on one axis.
    """
    stages, n, width, groups, _ = step.increments.shape
    kept = 0.0 if afresh else 1.0
    for a in range(n):
        for g in range(groups):
            c = g * LANES
            space, time = load(tails[SPACE, a, c:]) * kept, repeated(0.0)
            for s in range(stages):
                total = repeated(0.0)
                for j in range(width - 2, width):
                    total += abs(load(step.start[a, j, g]) + load(step.increments[s, a, j, g]))
                space = max(space, total)
            for j in range(width):
                per = 1.0
                for row in range(len(tables.summaries)):
                    total = repeated(0.0)
                    for s in range(stages):
                        total += load(step.increments[s, a, j, g]) * tables.summaries[row, s]
                    if row:
                        per /= dt
                        store(taylor[row - 1, a, j, c:], total * per)
                    else:
                        time += abs(total) * (0.5 if j == RISE else 1.0)
                known = step.known[a, j, g]
                store(known, (load(taylor[0, a, j, c:]) - load(known)) * tables.explicit)
                store(end[a, j, c:], load(step.start[a, j, g]) + load(step.increments[-1, a, j, g]))
            store(tails[SPACE, a, c:], space)
            store(tails[TIME, a, c:], max(time, load(tails[TIME, a, c:]) * kept))


@direct
def affine_steps(
    tables: Tables,
    step: Step,
    factors: Factors,
    dt: float,
    values: Array,
    fields: Array,
    iterations: int,
    judged: int,
    tails: Array,
    taylor: Array,
    end: Array,
) -> float:
    """Take a step of a linear equation for each row of `values`; the tails count from `judged`.

    `fields` holds the factors on ``u``, ``u'`` and ``u''``, and the source.
    """
    stages, (points, groups) = len(tables.nodes), step.jets.shape[2:4]
    size = 0.0
    for k in range(len(values)):
        step.increments[:] = 0.0
        join(tables, step, factors)
        for _ in range(iterations):
            sample(tables, step)
            for s in range(stages):
                for q in range(points):
                    for g in range(groups):
                        total = load(fields[3, q, g])
                        for d in range(3):
                            total += load(fields[d, q, g]) * load(step.jets[1 + d, s, q, g])
                        store(step.terms[SOURCE, 0, s, q, g], total)
            residuals(tables, step, dt, values[k])
            size += correct(tables, step, factors)
        finish(tables, step, dt, k <= judged, tails, taylor, end)
        for j in range(end.shape[1] if k + 1 < len(values) else 0):
            for g in range(groups):
                store(step.start[0, j, g], load(end[0, j, g * LANES :]))
    return size
