"""Interfaces and inner conditions: the pieces of the domain, stacked into one two-point system.

Piece ``j`` becomes the ``j``-th block of rows on ``0 <= s <= 1``, so every condition is at an end.
The result is laid out along ``x`` again.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ... import arguments
from ...arguments import Request
from ...errors import relocated, relocating
from ...kernels.jit import EPS, Array
from ...kernels.mesh.density import FINEST
from ...kernels.mesh.polynomials import RISE, VALUE
from ...mesh.piecewise import Piecewise
from ...posteriors.base import Band, Estimate
from ...problems import checks, tables
from ...problems.bvp import BVP
from ...problems.system import System
from ...results.solution import Solution
from ...schemes.base import Equations, Scheme
from ...schemes.collocation import Collocation
from ...schemes.first_order import SystemEquations
from ...schemes.sizes import Sizes, Solved
from ...strategies.base import thinned
from ...targets.quantity import Functional, Quantity

# The node before an interface at zero, where the next float would underflow.
_BEFORE_ZERO = 1e-200
_ROUNDING = 2 * EPS


@dataclass(frozen=True)
class Pieces:
    """The pieces between `edges`, each with so many real `rows`; the parameters' rows follow."""

    edges: Array
    rows: int
    jumps: tuple[float, ...]

    @classmethod
    def of(cls, problem: System) -> "Pieces":
        edges = np.unique(np.r_[problem.domain, problem._bc_points, list(problem._interfaces)])
        return cls(edges, problem._layout.rows, tuple(problem._interfaces))

    def __len__(self) -> int:
        return len(self.edges) - 1

    def outward(self, s: Array) -> Array:
        """Return ``x`` by piece, strictly inside it so that a test such as ``x < c`` is safe."""
        left, right = self.edges[:-1, None], self.edges[1:, None]
        return (left + (right - left) * s).clip(
            np.nextafter(left, right), np.nextafter(right, left)
        )

    def inward(self, x: Array) -> tuple[Array, Array]:
        """Return the piece and the ``s`` of each point; an edge belongs to the piece after it."""
        piece = (np.searchsorted(self.edges, x, side="right") - 1).clip(0, len(self) - 1)
        return piece, (x - self.edges[piece]) / np.diff(self.edges)[piece]

    def shared(self, x: Array) -> Array:
        """Return the mesh of ``s`` that holds all these points; those within rounding are one."""
        s = np.unique(np.r_[0.0, self.inward(x)[1], 1.0])
        gap = FINEST * (1 + (np.abs(self.edges[:-1]) / np.diff(self.edges)).max())
        return np.r_[0.0, s[1:][(np.diff(s) > gap) & (s[1:] < 1 - gap)], 1.0]

    def picked(self, stacked: Array, piece: Array) -> Array:
        """Return each point's own rows, from an array whose last two axes are rows and points."""
        own = self.rows * piece + np.arange(self.rows)[:, None]
        parameters = stacked[..., self.rows * len(self) :, :]
        return np.concatenate([stacked[..., own, np.arange(len(piece))], parameters], axis=-2)

    def largest(self, stacked: Array) -> Array:
        """Return each row's greatest value over the pieces."""
        own, parameters = np.split(stacked, [self.rows * len(self)])
        return np.r_[own.reshape(len(self), -1).max(axis=0), parameters]

    def stacked(self, quantity: Quantity) -> Quantity:
        """Return a quantity along ``x`` as one of the stacked rows."""
        lengths, point = np.diff(self.edges), quantity.point

        def on(piece: int, x: Array, jets: Array) -> Array:
            own = self.picked(jets, np.full(len(x), piece))
            return quantity.g(x, own / lengths[piece] ** np.arange(len(jets))[:, None, None])

        def total(s: Array, jets: Array) -> Array:
            (a, b), places = quantity.span, enumerate(self.outward(s))
            terms = [np.where((a < x) & (x < b), on(j, x, jets), 0.0) for j, x in places]
            return lengths @ np.array(terms)

        if point is None:
            return Quantity(total, quantity.order)
        piece, s = (each.item() for each in self.inward(np.array([point])))
        while self.edges[piece] + lengths[piece] * s > point:  # a node there must not pass it
            s = max(s - EPS, 0.0)
        return Quantity(lambda s, jets: on(piece, 0 * s + point, jets), quantity.order, s)

    def laid_out(self, stacked: Piecewise) -> Piecewise:
        """Return a profile along ``x``. An interface gets a cell one rounding long."""
        s, meshes, blocks = stacked.mesh, [], []
        for j, (left, right) in enumerate(zip(self.edges[:-1], self.edges[1:], strict=True)):
            rows = np.r_[
                self.rows * j : self.rows * (j + 1), self.rows * len(self) : len(stacked.values)
            ]
            mesh, block = np.r_[left + (right - left) * s[:-1], right], stacked.coefficients[rows]
            if right in self.jumps:
                gap = max(right - np.nextafter(right, left), _BEFORE_ZERO)
                mesh[-1], block[:, -1, VALUE + 1 :] = right - gap, 0.0
                block[:, -1, RISE] = stacked(s[-1:], 1)[rows, 0] * (gap / (right - left))
            keep = slice(None if right in self.jumps or j == len(self) - 1 else -1)
            meshes.append(mesh[keep])
            blocks.append(block[:, keep])
        return Piecewise(np.concatenate(meshes), np.concatenate(blocks, axis=1))


@dataclass(slots=True)
class StackedBand:
    """The band of the stacked system, along ``x``; see `Band`."""

    pieces: Pieces
    band: Band
    profile: Piecewise
    """The stacked solution, which is the best start even if the interfaces move."""

    def offsets(self, x: Array, derivative: int, level: float) -> tuple[Array, Array]:
        piece, s = self.pieces.inward(x)
        per = np.diff(self.pieces.edges)[piece] ** -derivative
        below, above = self.band.offsets(s, derivative, level)
        below, above = (
            self.pieces.picked(below, piece) * per,
            self.pieces.picked(above, piece) * per,
        )
        if derivative:
            return below, above
        # The stacked system does not know that x is rounded more coarsely than s.
        slopes = self.pieces.picked(self.profile(s, 1), piece) / np.diff(self.pieces.edges)[piece]
        blur = _ROUNDING * np.abs(x * slopes)
        return below - blur, above + blur

    def half_width(self, functional: Functional, level: float) -> float:
        stacked = Functional(self.pieces.stacked(functional.quantity), self.profile)
        # The two differ by the rounding of x, which the stacked system does not know of.
        return self.band.half_width(stacked, level) + abs(stacked.value - functional.value)

    def draw(self, count: int, x: Array, generator: np.random.Generator) -> Array:
        piece, s = self.pieces.inward(x)
        return self.pieces.picked(self.band.draw(count, s, generator), piece)


class _SharedSizes(Sizes):
    """Sizes under which each component is measured over the whole domain, as the tolerance is.

    On its own, a piece in which the solution is tiny would ask its neighbour for as many digits.
    """

    def __init__(self, problem: System, pieces: Pieces) -> None:
        super().__init__(problem)
        own = np.tile(np.arange(pieces.rows), len(pieces))
        self.pieces, self.index = pieces, np.r_[own, pieces.rows + np.arange(self.m - len(own))]

    def settled(self, regress: Callable[..., Solved], *given: Any) -> Solved:  # noqa: ANN401
        def shared(equations: Equations, profile: Piecewise, *rest: Array) -> Solved:
            sizes = rest[-1]
            np.maximum(sizes, self.pieces.largest(profile.magnitudes())[self.index], out=sizes)
            return regress(equations, profile, *rest)

        regression = super().settled(shared, *given)
        regression.scale = self.pieces.largest(regression.scale)[self.index]
        return regression


@dataclass(frozen=True)
class _SharingScheme:
    """A scheme with `_SharedSizes`; see `Scheme`."""

    scheme: Scheme
    pieces: Pieces

    def _discretise(self, problem: BVP | System, tol: float | None) -> Equations:
        equations = self.scheme._discretise(problem, tol)
        cast(SystemEquations, equations).sizes = _SharedSizes(cast(System, problem), self.pieces)
        return equations


def refine_multipoint(
    problem: System, request: Request, solver: Callable[[System, Request], Solution]
) -> Solution:
    """Solve with interfaces or inner conditions, given a `solver` for two-point problems."""
    pieces = Pieces.of(problem)
    system = _stacked(problem, pieces)

    def laid_out(estimate: Estimate) -> Estimate:
        profile, half_width = pieces.laid_out(estimate.profile), pieces.largest(estimate.half_width)
        band = StackedBand(pieces, estimate.band, estimate.profile)
        return replace(estimate, profile=profile, band=band, half_width=half_width)

    with relocating(pieces.outward):
        solution = solver(system, _request(problem, system, pieces, request))
    passes = [laid_out(each) for each in solution._passes]
    best = next(
        b for a, b in zip(solution._passes, passes, strict=True) if a.profile is solution._profile
    )
    message = relocated(solution.message, pieces.outward)
    message = re.sub(r"on \d+ points", f"on {len(best.profile.mesh)} points", message)
    return Solution(best, problem._layout, solution.level, solution.converged, message, passes)


def _request(problem: System, system: System, pieces: Pieces, request: Request) -> Request:
    """Return the request in terms of ``s``."""
    budget, start, mesh, extra = request.budget, request.start, request.mesh, 1 + len(pieces.jumps)
    scheme, _ = arguments.methods(request.scheme, request.posterior)
    if isinstance(scheme, Collocation):  # any other is refused, and should be so by its own name
        scheme = _SharingScheme(scheme, pieces)
    if budget is not None:
        least = (max(len(system._fixed), 3) - 1) * len(pieces) + extra
        budget = (checks.whole(budget, "budget", least, checks.MOST_POINTS) - extra) // len(
            pieces
        ) + 1

    def shared(x: object, name: str) -> Array:
        s = pieces.shared(checks.mesh(x, problem._fixed, name))
        return s if len(s) > 2 else np.linspace(0, 1, 3)

    if (earlier := arguments.solution_of(start)) is not None:
        problem._layout.adopt(earlier)
        band = earlier._band
        if isinstance(band, StackedBand) and len(band.pieces) == len(pieces) and not earlier._map:
            profile = band.profile
        else:
            along = earlier._over(*problem.domain)._profile

            def rows(s: Array) -> Array:
                y = along(pieces.outward(s).ravel()).reshape(-1, len(pieces), len(s))
                own = y[: pieces.rows].swapaxes(0, 1).reshape(-1, len(s))
                return np.r_[own, y[pieces.rows :, 0]]

            # The pieces' meshes may all differ; their union would grow from solve to solve.
            s, most = shared(along.mesh, "start"), np.bincount(pieces.inward(along.mesh)[0]).max()
            if len(s) > most + 2:
                s = np.union1d(system._fixed, thinned(s, system._fixed, most + len(system._fixed)))
            profile = Piecewise.of(rows, s, along.bubbles)
        start = earlier._restarted(profile, system._layout)
    elif start is not None:
        start = shared(start, "start")
    return replace(
        request,
        scheme=scheme,
        budget=budget,
        start=start,
        target=request.quantity and pieces.stacked(request.quantity),
        mesh=None if mesh is None else shared(mesh, "mesh"),
    )


def _stacked(problem: System, pieces: Pieces) -> System:
    layout, m, lengths = problem._layout, len(pieces), np.diff(pieces.edges)[:, None]
    n, k = layout.equations, layout.parameters
    edges = np.searchsorted(pieces.edges, problem._bc_points).tolist()
    joints = [problem._interfaces.get(edge) for edge in pieces.edges[1:-1].tolist()]

    def along(y: Array) -> Array:
        return y.reshape(m, n, -1).swapaxes(0, 1).reshape(n, -1)

    def stack(y: Array, factors: Array | float = 1.0) -> Array:
        return (y.reshape(n, m, -1) * factors).swapaxes(0, 1).reshape(m * n, -1)

    def f(s: Array, y: Array, *p: Array) -> Array:
        x = pieces.outward(s).ravel()
        return stack(tables.table(problem._f.raw(x, along(y), *p), "f", (n, len(x))), lengths)

    def jacobian(s: Array, y: Array, *p: Array) -> Array | tuple[Array, Array]:
        given = problem._given_jacobian(pieces.outward(s).ravel(), along(y), *p)
        given = given.reshape(n, n + k, m, -1) * lengths
        by_y = np.einsum("abjs,ji->jaibs", given[:, :n], np.eye(m)).reshape(m * n, m * n, -1)
        return (by_y, given[:, n:].transpose(2, 0, 1, 3).reshape(m * n, k, -1)) if k else by_y

    def bc(ya: Array, yb: Array, *p: Array) -> Array:
        starts, stops = ya.reshape(m, n), yb.reshape(m, n)
        states = [(starts[edge] if edge < m else stops[-1]).copy() for edge in edges]
        misses = [tables.residuals(problem._bc.raw(*states, *p), n, k)]
        for g, before, after in zip(joints, stops, starts[1:], strict=False):
            misses.append(after - before if g is None else problem._jump(g, before, after, *p))
        return np.concatenate(misses)

    def guess(s: Array) -> Array:
        x = pieces.outward(s).ravel()
        y = stack(tables.table(problem._guess.raw(x), "guess", (n, len(x))))
        return y.astype(complex) if layout.is_complex else y

    limits = problem._bounds
    return System(
        f,
        bc,
        (0, 1),
        guess,
        params=problem._params if k else None,
        breakpoints=pieces.shared(problem._fixed),
        jacobian=None if problem._jacobian is None else jacobian,
        bounds=(np.tile(limits.lower[:n], m), np.tile(limits.upper[:n], m)) if limits else None,
        param_bounds=(limits.lower[n:], limits.upper[n:]) if limits and k else None,
    )
