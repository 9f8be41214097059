"""The arguments of ``f(x, u, du)`` at the Gauss points, and difference quotients of its values."""

import numpy as np

from ..differences import DIFFERENCE_STEP, LEAST_SIZE, LONG_STEP, perturbed
from ..jit import EPS, TINY, Array, helper, lean, scratch
from ..lanes import LANES, load, store
from ..mesh.polynomials import jet

# Rows of the samples.
X, U, DU, F = range(4)

# The roundings that f may collect.
_ROUNDINGS = 32 * EPS


@lean
def sample(
    mesh: Array,
    coefficients: Array,
    first: int,
    t: Array,
    scale: float,
    samples: Array,
    bends: Array,
) -> None:
    """Write the arguments of ``f`` at the Gauss points of the cells from `first`, and ``u''``.

    With room for three copies (see `perturb`), one call of ``f`` gives its derivatives too; with
    four, it also shows whether ``f`` is linear (see `long_differences`).
    `scale` is the size of ``u``.
    """
    k, places, jets = len(t), scratch((LANES,)), scratch((3, LANES))
    stop, copies = first + len(bends) // k, samples.shape[1] // len(bends)
    for lane in range(LANES):
        places[lane] = t[min(lane, k - 1)]
    for c in range(first, stop):
        h = mesh[c + 1] - mesh[c]
        per = 1.0 / h
        value, slope, bend = jet(coefficients, 0, c, load(places))
        store(jets[0], value)
        store(jets[1], slope * per)
        store(jets[2], bend * per * per)
        for i in range(k):
            at = (c - first) * k + i
            samples[X, at], samples[U, at] = mesh[c] + h * t[i], jets[0, i]
            samples[DU, at], bends[at] = jets[1, i], jets[2, i]
    if copies == 3:
        perturb(samples, scale, mesh[-1] - mesh[0])
    elif copies == 4:
        _stride(samples, scale, mesh[-1] - mesh[0])


@helper
def _stride(samples: Array, scale: float, length: float) -> None:
    """Like `perturb` with longer steps, and fill in a fourth copy with twice both."""
    size = samples.shape[1] // 4
    for at in range(size):
        x, u, du = samples[X, at], samples[U, at], samples[DU, at]
        up, steeper = perturbed(u, scale, LONG_STEP), perturbed(du, scale / length, LONG_STEP)
        samples[X, size + at] = samples[X, 2 * size + at] = samples[X, 3 * size + at] = x
        samples[U, size + at], samples[DU, size + at] = up, du
        samples[U, 2 * size + at], samples[DU, 2 * size + at] = u, steeper
        samples[U, 3 * size + at], samples[DU, 3 * size + at] = 2 * up - u, 2 * steeper - du


@lean
def long_differences(samples: Array, jacobian: Array) -> float:
    """Write ``f_u`` and ``f_du`` from four copies; return the curvature of ``f`` in roundings."""
    size = samples.shape[1] // 4
    u, du, f = samples[U], samples[DU], samples[F]
    total = 0.0
    for at in range(size):
        jacobian[0, at] = (f[size + at] - f[at]) / (u[size + at] - u[at])
        jacobian[1, at] = (f[2 * size + at] - f[at]) / (du[2 * size + at] - du[at])
        miss, terms = _mismatch(samples, jacobian, at)
        total += terms + miss
    worst = 0.0
    for at in range(size):
        miss, terms = _mismatch(samples, jacobian, at)
        worst = max(worst, miss / (_ROUNDINGS * max(terms, total / size) + TINY))
    return worst if total < np.inf else np.inf


@helper
def _mismatch(samples: Array, jacobian: Array, at: int) -> tuple[float, float]:
    """Return how far the fourth copy is off the plane of the others, and the size of its terms."""
    far, by_value, by_slope = samples.shape[1] // 4 * 3 + at, jacobian[0, at], jacobian[1, at]
    u, du, f = samples[U, far], samples[DU, far], samples[F, far]
    miss = f - samples[F, at] - by_value * (u - samples[U, at]) - by_slope * (du - samples[DU, at])
    return abs(miss), abs(f) + abs(by_value * u) + abs(by_slope * du)


@lean
def perturb(samples: Array, scale: float, length: float) -> None:
    """Fill in the second copy with ``u`` perturbed away from zero, and the third with ``u'``."""
    size = samples.shape[1] // 3
    for at in range(size):
        x, u, du = samples[X, at], samples[U, at], samples[DU, at]
        samples[X, size + at] = samples[X, 2 * size + at] = x
        samples[U, size + at] = perturbed(u, LEAST_SIZE * scale, DIFFERENCE_STEP)
        samples[DU, 2 * size + at] = perturbed(du, scale / length, DIFFERENCE_STEP)
        samples[U, 2 * size + at], samples[DU, size + at] = u, du


@lean
def differentiate(samples: Array, offset: int, jacobian: Array) -> bool:
    """Write ``f_u`` and ``f_du`` from three copies into `jacobian`; say whether all is finite."""
    size = samples.shape[1] // 3
    u, du, f = samples[U], samples[DU], samples[F]
    by_value, by_slope = jacobian[0, offset:], jacobian[1, offset:]
    finite = True
    for at in range(size):
        by_value[at] = (f[size + at] - f[at]) / (u[size + at] - u[at])
        by_slope[at] = (f[2 * size + at] - f[at]) / (du[2 * size + at] - du[at])
        finite &= abs(by_value[at]) + abs(by_slope[at]) < np.inf
    return finite
