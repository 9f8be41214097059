"""What the Gauss points of a step have missed, in space or in time."""

import numpy as np

from ..jit import EPS, TINY, Array, lean, scratch
from ..lanes import LANES, load, store
from .arrays import CAPACITY, FLUX, RISE, SOURCE, VALUE
from .legendre import jet, piece_at

# The roundings that a term may collect.
_ROUNDINGS = 200 * EPS
# And a signal, of its size or of the solution's.
_ROUNDINGS_OF_SIZE = 16 * EPS
# A signal counts as at least this part of that size.
_FAINT = 1e-3
# Legendre terms fall fast if two more gain this much; those of a singularity do not.
_FALLING = 0.25
# Of pieces that are cubic to this part of their rise, it is enough to look at one in so many.
_CUBIC, _STRIDE = 1e-7, 8


@lean
def count_pieces(
    mesh: Array, state: Array, scale: Array, in_x: int, in_u: int, pieces: Array
) -> int:
    """Write how many pieces each cell needs, for so many across the domain and across ``u``."""
    total = 0
    for c in range(len(pieces)):
        wanted = max(in_x * (mesh[c + 1] - mesh[c]) / (mesh[-1] - mesh[0]), 0.0 if in_x else 1.0)
        for a in range(len(state)):
            change = abs(state[a, RISE, c]) + 3.0 * abs(state[a, 2, c])
            wanted = max(wanted, in_u * min(change / scale[a], 2.0))
        pieces[c] = 1 + int(wanted)
        total += pieces[c] + 1
    return total


@lean
def sample(
    mesh: Array,
    state: Array,
    rate: Array,
    speeds: Array,
    pieces: Array,
    rules: Array,
    powers: Array,
    jets: Array,
) -> None:
    """Write jets as ``(rows, pieces, LANES)``, and after them ``u_t`` and the weights.

    Each cell has its `pieces` under the first of the `rules`, and then itself under the second.
    `powers` takes its coefficients to those of the powers of ``s = 2 z - 1``, for Horner's rule.
    """
    (n, width, _), first = state.shape, 0
    series = scratch((2, width))
    for c in range(len(pieces)):
        h = mesh[c + 1] - mesh[c]
        for a in range(n):
            for i in range(width):
                series[0, i] = series[1, i] = 0.0
                for j in range(i, width):
                    series[0, i] += powers[i, j] * state[a, j, c]
                    series[1, i] += powers[i, j] * rate[a, j, c]
            for piece in range(pieces[c] + 1):
                at, own = first + piece, int(piece == pieces[c])
                part = 1.0 if own else 1.0 / pieces[c]
                z = (load(rules[own, 0]) + (0.0 if own else float(piece))) * part
                store(jets[0, at], mesh[c] + z * h)
                store(jets[-1, at], load(rules[own, 1]) * (-h if own else h * part))
                s, value, slope, bend = 2.0 * z - 1.0, z - z, z - z, z - z
                for i in range(width - 1, -1, -1):
                    bend = bend * s + slope
                    slope = slope * s + value
                    value = value * s + series[0, i]
                slope = slope * (2.0 / h)
                store(jets[1 + a, at], value)
                store(jets[1 + n + a, at], slope)
                if len(jets) > 2 + 3 * n:
                    store(jets[1 + 2 * n + a, at], bend * (8.0 / h / h))
                value = z - z
                for i in range(width - 1, -1, -1):
                    value = value * s + series[1, i]
                speed = speeds[c] + (speeds[c + 1] - speeds[c]) * z
                store(jets[a - n - 1, at], value - speed * slope)
        first += pieces[c] + 1


@lean
def misses(
    mesh: Array,
    pieces: Array,
    jets: Array,
    terms: Array,
    means: Array,
    scale: Array,
    span: float,
    errors: Array,
) -> float:
    """Write the error that each cell's miss would cause in each component, over a `span` of time.

    It is relative to `scale`, and has the sign of the miss in the source. Returns the largest.
    `means` are those of `jacobians.summarise`.
    """
    n, sums, whole = terms.shape[1], scratch((4, LANES)), mesh[-1] - mesh[0]
    worst = 0.0
    for a in range(n):
        at = 0
        for c in range(len(pieces)):
            sums[:] = 0.0
            for _ in range(pieces[c] + 1):
                weight = load(jets[-1, at])
                stored = load(terms[CAPACITY, a, at]) * load(jets[a - n - 1, at]) * weight
                source = load(terms[SOURCE, a, at]) * weight
                flux = load(terms[FLUX, a, at]) * weight
                store(sums[0], load(sums[0]) + (stored - source))
                store(sums[1], load(sums[1]) + abs(stored) + abs(source))
                store(sums[2], load(sums[2]) + flux)
                store(sums[3], load(sums[3]) + abs(flux))
                at += 1
            for lane in range(1, LANES):
                for row in range(4):
                    sums[row, 0] += sums[row, lane]
            h, k, capacity = mesh[c + 1] - mesh[c], means[0, a, c], means[2, a, c] / span
            blur = _ROUNDINGS + 4 * EPS * max(-mesh[c], mesh[c + 1]) / h
            source = max(abs(sums[0, 0]) - blur * sums[1, 0], 0.0)
            flux = max(abs(sums[2, 0]) - blur * sums[3, 0], 0.0)
            # A source stays in its cell, spreads by diffusion, or drains at the ends.
            sink = capacity + means[1, a, c]
            error = source / (sink * h + np.sqrt(sink * k) + k / whole) + flux / (k + sink * h * h)
            error = error / scale[a] if error < np.inf else 0.0
            errors[a, c], worst = np.copysign(error, sums[0, 0]), max(worst, error)
    return worst


@lean
def departure(
    mesh: Array,
    signals: Array,
    sizes: Array,
    earliest: float,
    latest: float,
    start: float,
    dt: float,
    steps: int,
    nodes: Array,
    series: Array,
) -> float:
    """Return the largest integral of a signal's distance from its interpolants in equal steps.

    It is relative to the integral of the signal from the `earliest` time to the `latest`.
    `series` takes the values at the `nodes` to Legendre terms. If those fall fast, a distance that
    the last one accounts for does not count.
    """
    stages = len(nodes)
    weights, values, basis = scratch((stages,)), scratch((stages,)), scratch((stages,))
    for s in range(stages):
        weights[s] = 1.0
        for other in range(stages):
            weights[s] /= nodes[s] - nodes[other] if other != s else 1.0
    worst = 0.0
    for a in range(len(signals)):
        missed, c = -_ROUNDINGS_OF_SIZE * dt * steps * sizes[a], piece_at(mesh, start)
        for k in range(steps):
            begin, first, distance, last, before = start + k * dt, c, 0.0, 0.0, 0.0
            for s in range(stages):
                t = begin + nodes[s] * dt * (1.0 - 1e-9)
                while c < len(mesh) - 2 and mesh[c + 1] <= t:
                    c += 1
                values[s] = jet(signals, a, c, (t - mesh[c]) / (mesh[c + 1] - mesh[c]))[0]
                last, before = last + series[-1, s] * values[s], before + series[-3, s] * values[s]
            since = mesh[first + 1]
            for i in range(first + 1, c):
                if i % _STRIDE and abs(signals[a, 4, i]) + abs(signals[a, 5, i]) <= _CUBIC * abs(
                    signals[a, RISE, i]
                ):
                    continue
                z, product = (mesh[i + 1] - begin) / (dt * (1.0 - 1e-9)), 1.0
                for s in range(stages):
                    basis[s], product = product, product * (z - nodes[s])
                miss, product = -signals[a, VALUE, i] - signals[a, RISE, i], 1.0
                for s in range(stages - 1, -1, -1):
                    miss += basis[s] * product * weights[s] * values[s]
                    product *= z - nodes[s]
                distance, since = distance + abs(miss) * (mesh[i + 1] - since), mesh[i + 1]
            smooth = abs(last) if abs(last) < _FALLING * abs(before) else 0.0
            missed += max(distance - dt * (smooth + _ROUNDINGS * abs(values[0])), 0.0)
        if missed > 0:
            total = _FAINT * sizes[a] * (latest - earliest) + TINY
            for c in range(piece_at(mesh, earliest), piece_at(mesh, latest) + 1):
                h = min(mesh[c + 1], latest) - max(mesh[c], earliest)
                total += abs(signals[a, VALUE, c] + signals[a, RISE, c] / 2) * h
            worst = max(worst, missed / total)
    return worst


@lean
def skipped(
    mesh: Array, fixed: Array, start: Array, end: Array, scale: Array, change: Array
) -> int:
    """Return a cell between two `fixed` nodes where the values at `start` and `end` do not overlap.

    Writes the `change` at its middle. Returns -1 if there is none.
    """
    found, widest = -1, 0.0
    for a in range(len(start)):
        first, piece = 0, 1
        low = high = least = most = 0.0
        for c in range(len(mesh) - 1):
            before, after = jet(start, a, c, 0.5)[0], jet(end, a, c, 0.5)[0]
            if c == first:
                low, high, least, most = before, before, after, after
            low, high = min(low, before), max(high, before)
            least, most = min(least, after), max(most, after)
            if mesh[c + 1] >= fixed[piece]:
                gap = max(least - high, low - most) / scale[a]
                if gap > widest:
                    found, widest = (first + c) // 2, gap
                first, piece = c + 1, min(piece + 1, len(fixed) - 1)
    for a in range(len(start) if found >= 0 else 0):
        change[a] = jet(end, a, found, 0.5)[0] - jet(start, a, found, 0.5)[0]
    return found
