"""A march on an infinite domain: one march, cut beyond the reach of its data, and then checked.

Between that reach and the cut the solution should be level. Whatever it varies there goes into the
band; if that is too much, the cut moves out.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import arguments
from ...arguments import Request
from ...errors import SolveError, relocated, relocating
from ...kernels.jit import TINY, Array
from ...mesh.infinite import Map
from ...posteriors.base import UNRESOLVED, Band, Estimate
from ...problems.conditions import Neumann
from ...problems.parabolic import Parabolic
from ...results.evolution import Evolution
from ...results.solution import Solution
from ...targets.quantity import Functional
from ..mapped import Span
from .cuts import finite_points
from .parabolic import mapped
from .reach import influence

# Parts of the tolerance: what the reach aims at, what the tails may take, and what the march may.
_AIM, _TAIL_PART, _MARCH_PART = 0.03, 0.1, 0.9
# The aim without a tolerance, and the finest with one.
_FIRST_AIM, _FINEST_AIM = 1e-10, 1e-13
# The cut lies this much beyond the reach, in the logarithm of x.
_ZONE = 1.5
_SAMPLES = np.linspace(0, _ZONE, 25)
# The outputs at which that zone is looked at.
_MOST_CHECKED = 24
# A longer cut is at least and at most this much further out, and there are so many at most.
_LEAST_STEP, _MOST_STEP, _MOST_CUTS = 2.0, 25.0, 6
# The step when the tails say nothing, and the least and greatest power that they are trusted with.
_BLIND_STEP, _RATES = 4.0, (0.05, 6.0)
# The first cells beyond the core, or beyond a given mesh, end this far from it.
_NEW_CELLS = np.cumsum(0.4 * 1.4 ** np.arange(16))


@dataclass(slots=True)
class TailBand:
    """The band of a march, with what its tails may add; see `Band`."""

    solved: Band
    inside: Array
    """By row, the error that the cut may cause anywhere."""
    beyond: Array
    """By side and row, that of continuing as a constant."""
    span: Span

    def _added(self, x: Array, derivative: int) -> Array:
        outside = np.array([x <= self.span[0], x >= self.span[1]])
        return np.maximum(self.inside[:, None], self.beyond.T @ outside)

    def offsets(self, x: Array, derivative: int, level: float) -> tuple[Array, Array]:
        (below, above), added = (
            self.solved.offsets(x, derivative, level),
            self._added(x, derivative),
        )
        return below - added, above + added

    def half_width(self, functional: Functional, level: float) -> float:
        added = float(functional.bound(self._added).sum())
        return self.solved.half_width(functional, level) + added

    def draw(self, count: int, x: Array, generator: np.random.Generator) -> Array:
        shared = generator.standard_normal((count, 1, 1)) * self._added(x, 0) / 2
        return self.solved.draw(count, x, generator) + shared


@dataclass(slots=True)
class _Widened(Sequence[Estimate]):
    """Outputs with their tails, which are relative to each one's size; made when asked for."""

    outputs: Sequence[Estimate]
    tails: Array
    """By row: inside, and beyond either end."""

    def __len__(self) -> int:
        return len(self.outputs)

    def __getitem__(self, index: Any) -> Any:  # noqa: ANN401
        own = self.outputs[index]
        tails, mesh = self.tails * own.profile.magnitudes(), own.profile.mesh
        band = TailBand(own.band, tails[0], tails[1:], (mesh.item(0), mesh.item(-1)))
        return replace(own, band=band, half_width=own.half_width + tails.max(axis=0))


def refine_march(
    problem: Parabolic, request: Request, solver: Callable[[Parabolic, Request], Any]
) -> Evolution:
    """March on an infinite domain, given a `solver` for finite ones."""
    tol, atol = arguments.tolerances(request)
    aim = max(_AIM * tol, _FINEST_AIM) if tol else _FIRST_AIM
    found, given = influence(problem, aim), _given_mesh(problem, request)
    chart, reaches = found.chart, found.reaches
    pins, errors = chart.inward(np.r_[problem._fixed[1:-1], found.bumps]), []
    if given is not None:
        given = chart.inward(given)
        reaches = np.maximum(reaches, [-given[0] - _ZONE, given[-1] - _ZONE])
    target = request.quantity
    if target and target.point is not None and math.isfinite(target.point):
        reaches = np.maximum(reaches, chart.inward(np.array([target.point])) * [-1, 1])
    for _ in range(_MOST_CUTS):
        cuts = np.minimum(reaches + _ZONE, found.limits)
        span = -cuts.item(0), cuts.item(1)
        inner = _request(request, chart, span, found.core, given)
        with relocating(chart.nodes):
            evolution = solver(mapped(problem, chart, span, pins), inner)
        tails, excess, rates = _tails(problem, evolution, chart, tol or 0.0, atol)
        outputs, own = _Widened(evolution._outputs, tails), evolution.final
        shown = own._layout, own.level, own.converged, relocated(own.message, chart.nodes)
        final = Solution(outputs[len(outputs) - 1], *shown, own._passes)._mapped(chart)
        if target and tol is not None and final.converged:
            final, size, half = final._judged(target)
            over = half / (tol * size + atol + TINY)
            excess = np.isinf(chart.domain) * (over / _TAIL_PART if over > 1 else 0.0)
        errors.append(tails.max())
        stuck = len(errors) > 1 and errors[-1] >= errors[-2] / 2
        if stuck or (cuts == found.limits)[excess > 1].all():
            break
        steps = (np.log(excess * _TAIL_PART / _AIM) / rates).clip(_LEAST_STEP, _MOST_STEP)
        reaches = reaches + (excess > 1) * (_BLIND_STEP if errors[-1] > UNRESOLVED else steps)
    if excess.max() > 1 and errors[-1] > UNRESOLVED:
        raise SolveError(
            f"the condition at x = {problem.domain[excess.argmax()]} cannot hold: the solution "
            "does not tend to it, however long the domain. Far away, the initial data, the "
            "source and the resets alone decide the limit."
        )
    if excess.max() > 1 and tol is not None:
        failure = (
            "not converged: the solution nears its limit too slowly, even with a cut at "
            f"x = {np.abs(final.x).max():.0e}. Raise tol or atol."
        )
        final = final._widened(final._band, final._half_width, failure)
    paths = [(t, u, chart.nodes(a), chart.nodes(b)) for t, u, a, b in evolution._paths]
    return Evolution(problem.times, outputs, final, paths, evolution._initial)


def _given_mesh(problem: Parabolic, request: Request) -> Array | None:
    """Return the finite points of the user's mesh or start, if there is one."""
    if (earlier := arguments.solution_of(request.start)) is not None:
        x = earlier.x[(problem.domain[0] <= earlier.x) & (earlier.x <= problem.domain[1])]
        return x if len(x) else None
    return finite_points(problem.domain, request)


def _request(request: Request, chart: Map, span: Span, core: Array, given: Array | None) -> Request:
    """Return the request on a cut, with a first mesh whose cells grow towards it."""
    mesh = np.linspace(-core[0], core[1], arguments.FIRST_POINTS) if given is None else given
    more = np.r_[mesh[0] - _NEW_CELLS, mesh[-1] + _NEW_CELLS]
    more = more[np.abs(more[:, None] - span).min(axis=1) > _NEW_CELLS[0]]
    mesh = np.unique(np.r_[mesh, more, span].clip(*span))
    tol, atol = arguments.tolerances(request)
    fixed = request.mesh is not None
    # At its knee a weight is twice what it stands for.
    part = _MARCH_PART / (2 if chart.powers else 1)
    return replace(
        request,
        tol=tol and part * tol,
        atol=part * atol,
        mesh=mesh if fixed else None,
        start=None if fixed or (tol is None and given is None) else mesh,
        target=request.quantity and request.quantity.mapped(chart, span),
    )


def _tails(
    problem: Parabolic, evolution: Evolution, chart: Map, tol: float, atol: float
) -> tuple[Array, Array, Array]:
    """Return the `tails` of `_Widened`; by side, their excess and the power of their decay."""
    tails, allowed = np.zeros((3, problem._initial.count)), np.inf
    count, rates = len(evolution._outputs), np.ones(2)
    for index in np.linspace(count - 1, 0, min(count, _MOST_CHECKED)).round().astype(int).tolist():
        output = evolution._outputs[index]
        sizes = output.profile.magnitudes() + TINY
        own = _TAIL_PART * (tol + atol / sizes) if tol or atol else output.half_width / sizes
        allowed = np.minimum(allowed, np.maximum(own, _FINEST_AIM))
        for side in np.flatnonzero(np.isinf(chart.domain)).tolist():
            inside, beyond, rate = _zone(problem, output, chart, side)
            if (beyond / sizes).max() > tails[1 + side].max():
                rates[side] = rate
            tails[[0, 1 + side]] = np.maximum(
                tails[[0, 1 + side]], [inside / sizes, beyond / sizes]
            )
    return tails, (tails[1:] / allowed).max(axis=1), rates


def _zone(
    problem: Parabolic, output: Estimate, chart: Map, side: int
) -> tuple[Array, Array, float]:
    """Return the errors inside and beyond a cut, and the power of ``x`` at which they fall."""
    profile, band = output.profile, output.band
    s = profile.mesh[-side] - (2 * side - 1) * _SAMPLES

    def change(values: Array, noise: Array) -> Array:
        return np.fmax((np.abs(values - values[:, :1]) - noise - noise[:, :1]).max(axis=1), 0.0)

    z = profile(s)
    if not (beyond := change(z, band.offsets(s, 0, 0.95)[1])).any():
        return beyond, beyond, 1.0
    outer, inner = np.abs(
        np.diff(z[(beyond / (profile.magnitudes() + TINY)).argmax(), :: len(s) // 2])
    )
    rate = np.clip(2 / _ZONE * np.log((inner + TINY) / (outer + TINY)), *_RATES)
    beyond *= max(1.0, 2 / math.expm1(rate * _ZONE))  # a slow power has most of its way to go
    ends = problem._ends[side] if problem._ends else None
    sloped = [isinstance(end, Neumann) for end in ends] if isinstance(ends, list) else False
    # A condition on the slope does no harm where the slope is level, though the value is not.
    on_z, on_dz = (each / chart.chain(s[:1], len(z), 1)[1] for each in chart.chain(s, len(z), 1))
    turned = change(on_z * z + on_dz * profile(s, 1), on_dz * band.offsets(s, 1, 0.95)[1])
    return np.where(sloped, np.fmin(beyond, turned), beyond), beyond, rate
