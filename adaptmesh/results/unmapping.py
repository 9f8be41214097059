"""Reading a profile and a band in the coordinate of a `Map` as functions of ``x``.

Beyond the mesh, ``z`` stays at its last value, and so does its band.
"""

import numpy as np

from ..kernels.jit import EPS, Array
from ..mesh.infinite import Map
from ..mesh.mesh import subdivided
from ..mesh.piecewise import Piecewise
from ..posteriors.base import Band
from ..targets.quantity import Quantity

# Gauss points in each of these parts of a cell: the integrand is a polynomial times exp(t).
_POINTS, _PARTS = 8, 4
# A value is told from zero if it is so many times its band at this level.
_CLEAR, _LEVEL = 10.0, 0.95


def values(chart: Map, profile: Piecewise, x: Array, derivative: int) -> Array:
    """Return all rows, or a derivative."""
    t = chart.inward(x)
    held = t.clip(profile.mesh[0], profile.mesh[-1])
    with np.errstate(all="ignore"):
        factors = enumerate(chart.chain(t, len(profile.values), derivative))
        rows = sum(c * profile(held, order) * ((t == held) | (order == 0)) for order, c in factors)
        for row, sign, power, _ in chart.powers:
            if power > derivative:
                rows[row, x == sign * np.inf] *= np.inf  # type: ignore[index]
    return np.asarray(rows)


def offsets(
    chart: Map, profile: Piecewise, band: Band, x: Array, derivative: int, level: float
) -> tuple[Array, Array]:
    """Return the band's limits less the solution."""
    t = chart.inward(x)
    held, total = (
        t.clip(profile.mesh[0], profile.mesh[-1]),
        np.zeros((2, len(profile.values), len(t))),
    )
    with np.errstate(all="ignore"):
        chains = (chart.chain(each, len(profile.values), derivative) for each in (t, held))
        for order, c in enumerate(np.abs(list(chains)).max(axis=0)):  # no decay is taken on trust
            total += np.where(c == 0, 0.0, c * np.array(band.offsets(held, order, level)))
        if not derivative:  # the rounding of t, which the weights and a steep slope magnify
            w, dw = chart.weights(t, len(profile.values), 1)
            rounding = (
                2 * EPS * np.abs(t * (dw * profile(held) + w * profile(held, 1) * (t == held)))
            )
            total += [-rounding, rounding]
    return total[0], total[1]


def quantity(
    chart: Map, profile: Piecewise, band: Band, wanted: Quantity
) -> tuple[Quantity, float]:
    """Return a quantity in the coordinate of the map, and a bound on what its integral leaves out.

    An integral stops where the map is no longer trusted. It is taken to decay from there as it did
    where it could last be told from zero. Too slow a decay gives an infinite bound.
    """
    inner = wanted.mapped(chart)
    if inner.point is not None:
        return inner, 0.0
    mesh = np.unique(profile.mesh.clip(*chart.trusted))
    s, w = np.polynomial.legendre.leggauss(_POINTS)
    edges = subdivided(mesh, _PARTS)
    h = np.diff(edges)[:, None]
    t = (edges[:-1, None] + h * (s + 1) / 2).ravel()
    jets = inner.jets(profile, t)
    density = inner.values(t, jets, profile)
    moved = jets + [band.offsets(t, derivative, _LEVEL)[1] for derivative in range(len(jets))]
    clear = np.flatnonzero(
        np.abs(density) > _CLEAR * np.abs(inner.values(t, moved, profile) - density)
    )
    sizes, tail = np.abs(density).reshape(h.size, -1) @ w * h[:, 0] / 2, 0.0
    for side, inward in ((0, 1), (-1, -1)):
        if np.isinf(chart.domain[side]) and sizes[side]:
            tail += (
                _tail(edges, sizes, clear[side] // _POINTS - side, inward) if len(clear) else np.inf
            )
    return inner, tail


def _tail(edges: Array, sizes: Array, last: int, inward: int) -> float:
    """Bound what lies beyond the outermost edge, from two equal stretches before `last`."""
    total = np.r_[0.0, np.cumsum(sizes[:last][::-1] if inward < 0 else sizes[last:])]
    distance = np.abs((edges[: last + 1][::-1] if inward < 0 else edges[last:]) - edges[last])
    length = min(distance[min(_PARTS, len(total) - 1)], distance[-1] / 2)
    outer, both = np.interp([length, 2 * length], distance, total)
    ratio = outer / (both - outer) if both > outer else np.inf
    further = abs(edges[min(inward, 0)] - edges[last]) / length
    return 2 * outer * ratio ** (1 + further) / (1 - ratio) if ratio < 0.95 else np.inf
