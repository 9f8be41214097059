"""A problem on an infinite domain, restated in the coordinate of a `Map` and cut far out."""

import math
from collections.abc import Callable
from operator import mul
from typing import Any

import numpy as np

from ..kernels.jit import Array
from ..mesh.infinite import Map
from ..problems import tables
from ..problems.bounds import Limits
from ..problems.bvp import BVP
from ..problems.conditions import Condition, End, Robin
from ..problems.layout import SystemLayout
from ..problems.system import System

Span = tuple[float, float]


class _Restated(System):
    """A system whose layout is known, so that its callbacks need no trial."""

    def __init__(self, layout: SystemLayout, *arguments: Any, **options: Any) -> None:  # noqa: ANN401
        self._layout = layout
        super().__init__(*arguments, **options)

    def _find_layout(self) -> SystemLayout:
        return self._layout


def mapped(
    problem: BVP | System, chart: Map, cut: Span, span: Span, breakpoints: Array
) -> BVP | System:
    """Return the problem for ``z(t)`` on `span`, with the limits imposed at the `cut`.

    Between the cut and the ends of `span`, rows that grow go on by their own equations and the
    others stay as they are. A scalar problem goes on in a straight line.
    """
    inside = breakpoints[(span[0] < breakpoints) & (breakpoints < span[1])]
    if isinstance(problem, BVP):
        return _scalar(problem, chart, cut, span, inside)
    return _system(problem, chart, cut, span, inside)


def _scalar(problem: BVP, chart: Map, cut: Span, span: Span, breakpoints: Array) -> BVP:
    def state(t: Array, z: Array, dz: Array) -> tuple[Array, Array, Array, Array, list[Array]]:
        x, slope = chart.outward(t)
        if not chart.powers:
            return x, z, dz / slope, slope, []
        w = [each[0] for each in chart.weights(t, 1, 2)]
        return x, w[0] * z, (w[1] * z + w[0] * dz) / slope, slope, w

    def within(t: Array, values: Array) -> Array:
        return values if cut == span else np.where((cut[0] < t) & (t < cut[1]), values, 0.0)

    def f(t: Array, z: Array, dz: Array) -> Array:
        x, u, du, slope, w = state(t, z, dz)
        drift = np.tanh(t) * slope * du
        bend = within(t, problem._f(x.shape, x, u, du)) * slope * slope + drift
        return (bend - 2 * w[1] * dz - w[2] * z) / w[0] if w else bend

    def jacobian(t: Array, z: Array, dz: Array) -> tuple[Array, Array]:
        x, u, du, slope, w = state(t, z, dz)
        by_u, by_du = (within(t, each) for each in problem._derivatives(x, u, du))
        by_z, by_dz = by_u * slope * slope, by_du * slope + np.tanh(t)
        return (
            (by_z + (by_dz * w[1] - w[2]) / w[0], by_dz - 2 * w[1] / w[0]) if w else (by_z, by_dz)
        )

    def guess(t: Array) -> Array:
        assert problem._guess is not None
        return problem._guess.finite(chart.nodes(t)) / chart.weights(t, 1)[0][0]

    return BVP(
        f,
        span,
        _end(problem._ends[0], chart, span[0]),
        _end(problem._ends[1], chart, span[1]),
        guess=guess if problem._guided else None,
        breakpoints=breakpoints,
        jacobian=None if problem._jacobian is None else jacobian,
        bounds=_bounds(problem, chart, slice(1)),  # type: ignore[arg-type]
    )


def _end(end: End, chart: Map, t: float) -> End:
    """Return a condition on ``u`` and ``u'`` as one on ``z`` and its slope."""
    w, dw = (each.item() for each in chart.weights(np.array([t]), 1, 1))
    per = 1 / (chart.scale * math.cosh(t))
    on_z, on_dz = dw * per, w * per
    if isinstance(end, Condition):
        return Condition(lambda z, dz: end._miss(w * z, on_z * z + on_dz * dz))
    a, b, value = end._line()
    a, b = a * w + b * on_z, b * on_dz
    size = max(abs(a), abs(b))
    return Robin(a / size, b / size, value / size)


def _bounds(problem: BVP | System, chart: Map, rows: slice) -> Limits | None:
    """Return bounds that ``z`` obeys; of a row with a weight, only the sign is kept."""
    if problem._bounds is None or not len(problem._bounds.lower[rows]):
        return None
    lower, upper = problem._bounds.lower.copy(), problem._bounds.upper.copy()
    for row, _, _, _ in chart.powers:
        lower[row], upper[row] = (
            0.0 if lower[row] >= 0 else -np.inf,
            0.0 if upper[row] <= 0 else np.inf,
        )
    return lower[rows], upper[rows]


def _system(problem: System, chart: Map, cut: Span, span: Span, breakpoints: Array) -> System:
    layout = problem._layout
    n, k = layout.equations, layout.parameters
    powers = [
        (each.row // layout.parts, each) for each in chart.powers if not each.row % layout.parts
    ]
    stops = np.array(cut).repeat(n).reshape(2, n, 1)
    for row, sign, power, _ in chart.powers:
        if power > 0:
            stops[max(sign, 0), row // layout.parts] = sign * np.inf

    def weights(t: Array, derivatives: int = 0) -> list[Array]:
        return [each[:: layout.parts] for each in chart.weights(t, layout.rows, derivatives)]

    def live(t: Array) -> Array:
        return (stops[0] < t) & (t < stops[1])

    def f(t: Array, z: Array, *p: Array) -> Array:
        x, slope = chart.outward(t)
        if not chart.powers:
            return tables.table(problem._f.raw(x, z, *p), "f", z.shape) * slope
        y, factors = z.copy(), [(row, chart.factor(each, t, 1)) for row, each in powers]
        for row, (factor, _) in factors:
            y[row] *= factor
        slopes = tables.table(problem._f.raw(x, y, *p), "f", z.shape) * slope
        for row, (factor, _) in factors:
            slopes[row] /= factor
        for row, (_, rate) in factors:
            slopes[row] -= rate * z[row]
        return slopes if cut == span else np.where(live(t), slopes, 0.0)

    def jacobian(t: Array, z: Array, *p: Array) -> Array | tuple[Array, Array]:
        (x, slope), (w, dw) = chart.outward(t), weights(t, 1)
        whole = problem._given_jacobian(x, w * z, *p) * (slope / w)[:, None]
        whole[:, :n] = whole[:, :n] * w - np.eye(n)[:, :, None] * dw / w
        whole = np.where(live(t)[:, None], whole, 0.0)
        return (whole[:, :n], whole[:, n:]) if k else whole

    def weighted(condition: Callable[..., Any], t: Array) -> Callable[..., Any]:
        """Return a condition on the states at `t` as one on their ``z``."""
        if not chart.powers:
            return condition
        w = list(weights(t)[0].T)
        return lambda *z: condition(*map(mul, w, z), *z[len(w) :])

    def guess(t: Array) -> Array:
        return (
            tables.table(problem._guess.raw(chart.nodes(t)), "guess", (n, len(t))) / weights(t)[0]
        )

    places = chart.inward(problem._bc_points).clip(*span)
    jumps = [chart.inward(np.array([c])).item() for c in problem._interfaces]
    return _Restated(
        layout,
        f,
        weighted(problem._bc.raw, places.clip(*cut)),
        span,
        guess,
        params=problem._params if k else None,
        breakpoints=breakpoints,
        jacobian=None if problem._jacobian is None else jacobian,
        bounds=_bounds(problem, chart, slice(n)),
        param_bounds=_bounds(problem, chart, slice(n, None)),
        bc_points=places if problem._is_multipoint else None,
        interfaces={
            t: weighted(g.raw, np.array([t, t]))
            for t, g in zip(jumps, problem._interfaces.values(), strict=True)
        },
    )
