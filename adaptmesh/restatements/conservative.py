"""`BVP.conservative`: solve its first-order system, and show the user's components alone."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .. import arguments
from ..arguments import Request
from ..errors import SolveError
from ..kernels.jit import EPS, TINY, Array
from ..kernels.mesh.polynomials import RISE, VALUE
from ..mesh.piecewise import Piecewise, locate
from ..posteriors.base import UNRESOLVED, Estimate, enclosing
from ..posteriors.gaussian import quantile
from ..problems.steady.problem import Steady
from ..problems.system import System
from ..results.solution import Solution
from ..results.unproven import blank
from ..schemes.central import Central
from ..schemes.gauss import gauss
from ..targets.quantity import Functional, Quantity

# A component that is no row of the system is fitted with so many more terms than the rows have,
# and checked against a fit with as many more again.
_MORE_TERMS = 2
# Such a component may magnify the error of the rows. They are then solved again, at most so often,
# for this part of the tolerance.
_MOST_SOLVES, _AIM = 3, 0.2
_ROUNDING = 16 * EPS
# Towards infinity it is looked at once more, this much further out in the logarithm of x.
_BEYOND = 14.0


@dataclass(slots=True)
class SteadyBand:
    """The band of the user's components; see `Band`."""

    whole: Solution
    """That of the system, which is also the best start."""
    diffuses: Array
    """Which components are its first rows."""
    deviations: Array
    """Those of the others by cell, and in two more columns beyond the right and left ends."""

    def offsets(self, x: Array, derivative: int, level: float) -> tuple[Array, Array]:
        limits = np.empty((2, len(self.diffuses), len(x)))
        own = self.whole._band.offsets(x, derivative, level)
        limits[:, self.diffuses] = np.array(own)[:, : self.diffuses.sum()]
        half = quantile(level) * self._deviation(x, derivative)
        limits[:, ~self.diffuses] = -half, half
        return limits[0], limits[1]

    @property
    def nearer(self) -> tuple[float, float] | None:
        """See `CutBand`."""
        return getattr(self.whole._band, "nearer", None)

    def half_width(self, functional: Functional, level: float) -> float:
        if not self.diffuses.all():
            return enclosing(self, functional, level)
        quantity = _of_first(functional.quantity, len(self.diffuses))
        return self.whole._band.half_width(Functional(quantity, self.whole._profile), level)

    def draw(self, count: int, x: Array, generator: np.random.Generator) -> Array:
        draws = np.empty((count, len(self.diffuses), len(x)))
        own = self.whole._band.draw(count, x, generator)
        draws[:, self.diffuses] = own[:, : self.diffuses.sum()]
        shared = generator.standard_normal((count, len(self.deviations), 1))
        draws[:, ~self.diffuses] = shared * self._deviation(x, 0)
        return draws

    def _deviation(self, x: Array, derivative: int) -> Array:
        mesh, degree = self.whole._profile.mesh, self.whole._profile.bubbles + 1
        cell, _ = locate(mesh, x)
        column = np.select([x >= mesh[-1], x <= mesh[0]], [-2, -1], cell)
        markov = 2 * degree**2 / np.diff(mesh)[cell]
        return self.deviations[:, column] * markov**derivative


def _of_first(quantity: Quantity, rows: int) -> Quantity:
    return replace(quantity, g=lambda x, jets: quantity.g(x, jets[:, :rows]))


def refine_steady(
    steady: Steady, request: Request, solver: Callable[[System, Request], Solution]
) -> Solution:
    """Solve a problem in conservation form, given a `solver` for systems."""
    if isinstance(arguments.methods(request.scheme, request.posterior)[0], Central):
        raise ValueError(
            "scheme 'central' and posterior 'john-wu' do not apply to conservation form"
        )
    inner = _restated(steady, request)
    for _ in range(_MOST_SOLVES):
        whole = solver(steady.system, inner)
        result, excess = _judged(steady, whole, request)
        if (
            not (whole.converged and 1 < excess < np.inf)
            or steady.diffuses.all()
            or request.mesh is not None
        ):
            break
        part = _AIM / excess * _excess(whole, inner)
        inner = replace(inner, tol=part * (inner.tol or 0), atol=part * inner.atol, start=whole)
    return result


def _restated(steady: Steady, request: Request) -> Request:
    """Return the request for the system. A target guides it only if all components are rows."""
    target, earlier = request.quantity, arguments.solution_of(request.start)
    return replace(
        request,
        target=_of_first(target, steady.n) if target and steady.diffuses.all() else None,
        start=request.start if earlier is None else _lifted(steady, earlier),
    )


def shown(steady: Steady, whole: Solution, request: Request) -> Solution:
    """Return a solution of the system as one of the user's problem."""
    return _judged(steady, whole, request)[0]


def _excess(solution: Solution, request: Request) -> float:
    """Return the widest band over what the tolerance allows."""
    tol, atol = arguments.tolerances(request)
    if tol is None:
        return 0.0 if solution.max_half_width < np.inf else np.inf
    if request.quantity:
        value, half = solution._measure(request.quantity)
        return half / (tol * abs(value) + atol + TINY)
    return float(
        (solution._half_width / (tol * solution._profile.magnitudes() + atol + TINY)).max()
    )


def _judged(steady: Steady, whole: Solution, request: Request) -> tuple[Solution, float]:
    """Return the user's solution, and its `_excess`. The tolerance is not for the fluxes."""
    best, *passes = (_projected(steady, each) for each in (whole, *whole.history))
    state = f"half-width {best.half_width.max():.2e} on {len(best.profile.mesh)} points"
    chart = whole._map
    if chart:
        rows = np.flatnonzero(steady.diffuses).tolist()
        own = (each._replace(row=rows[each.row]) for each in chart.powers if each.row < len(rows))
        chart = replace(chart, powers=tuple(own))
    message = re.sub(r"half-width \S+ on \d+ points", state, whole.message)
    result = Solution(best, steady.layout, whole.level, whole.converged, message, passes)
    result, others = result._mapped(chart), ~steady.diffuses
    excess = _excess(result, request)
    if excess <= 1 and not whole.converged and (request.tol or request.atol):
        result._converged, result._message = True, f"converged: {state}"
    elif excess > 1 and whole.converged and others.any():
        result._converged = False
        result._message = (
            f"not converged: {state}. A component without diffusion is singular, has no limit at "
            "infinity, or magnifies rounding. Raise tol, or declare breakpoints."
        )
    if steady.bounds and (steady.bounds.excess(best.profile) > 3 * best.half_width)[others].any():
        raise SolveError(
            "no solution found: a component without diffusion leaves its bounds. "
            "The problem may have no solution; if it has one, give a guess close to it."
        )
    return result, excess


def _projected(steady: Steady, whole: Solution) -> Estimate:
    """Drop the fluxes, and fit the components that are no rows of the system."""
    rows, own, mesh = steady.diffuses, whole._profile, whole._profile.mesh
    coefficients, half_width = own.coefficients[: steady.values], np.empty(steady.n)
    half_width[rows], deviations = whole._half_width[: steady.values], np.empty((0, len(mesh) + 1))
    if not rows.all():
        fitted, deviations = _fitted(steady, whole)
        half_width[~rows] = quantile(whole.level) * deviations.max(axis=1)
        given, coefficients = coefficients, np.zeros((steady.n, *fitted.shape[1:]))
        coefficients[rows, :, : given.shape[2]], coefficients[~rows] = given, fitted
    band = SteadyBand(whole, rows, deviations)
    return replace(blank(Piecewise(mesh, coefficients)), band=band, half_width=half_width)


def _fitted(steady: Steady, whole: Solution) -> tuple[Array, Array]:
    """Return the coefficients and deviations of those components. They may jump at a node."""
    mesh, chart = whole._profile.mesh, whole._map

    def sampled(t: Array) -> tuple[Array, Array]:
        """Return their values, and the deviation that the rows' bands give them."""
        x = (chart.nodes(t) if chart else t).clip(steady.end(0), steady.end(1))
        y, half = whole._values(x, 0), whole._offsets(x, 0, whole.level)[1]
        moves = np.eye(len(y) + 1, len(y), -1)[: 1 + steady.values + steady.fluxes, :, None] > 0
        values = np.array([steady.jets(x, np.where(each, y + half, y))[0] for each in moves])
        values = values[:, ~steady.diffuses]
        return values[0], np.abs(values[1:] - values[0]).sum(axis=0) / quantile(whole.level)

    def cells(s: Array) -> Array:
        return (mesh[:-1, None] + np.diff(mesh)[:, None] * s).ravel()

    terms = whole._profile.coefficients.shape[2] + _MORE_TERMS
    s, basis = gauss(terms)
    values = sampled(cells(s))[0].reshape(-1, len(mesh) - 1, terms)
    fit = np.linalg.inv(np.c_[np.ones(terms), s, basis[0, :, :-2]])
    coefficients = np.zeros((len(values), len(mesh), terms))
    coefficients[:, :-1] = values @ fit.T
    coefficients[:, -1, VALUE] = coefficients[:, -2, VALUE] + coefficients[:, -2, RISE]
    profile = Piecewise(mesh, coefficients)
    t = cells(np.r_[1e-6, gauss(terms + _MORE_TERMS)[0], 1 - 1e-6])
    t = np.minimum(t, np.nextafter(mesh[1:], -np.inf).repeat(len(t) // (len(mesh) - 1)))
    values, carried = sampled(t)
    errors = (np.abs(values - profile(t)) + carried).reshape(len(values), len(mesh) - 1, -1)
    deviations = errors.max(axis=2)[:, [*range(len(mesh) - 1), -1, 0]]
    sizes = profile.magnitudes()[:, None]
    if chart:
        infinite, ends = np.isinf(chart.domain)[::-1], mesh[[-1, 0]]
        drift = np.abs(sampled(ends + [_BEYOND, -_BEYOND])[0] - profile(ends))
        deviations[:, -2:] += np.where(
            infinite, np.where(drift < UNRESOLVED * sizes, drift, np.inf), 0
        )
    return coefficients, np.fmin(deviations + _ROUNDING * sizes, np.inf)


def _lifted(steady: Steady, earlier: Solution) -> Solution:
    """Return an earlier result, of any kind of problem, as a start for the system."""
    if earlier._layout != steady.layout:
        raise ValueError("start must be the result of a problem with the same components")
    band, layout = earlier._band, steady.system._layout
    if isinstance(band, SteadyBand) and band.whole._layout == layout:
        return band.whole
    known = earlier._over(*steady.domain) if steady.finite else earlier

    def rows(x: Array) -> Array:
        x = x.clip(steady.end(0), steady.end(1))
        return steady.lifted(x, known._values(x, 0), known._values(x, 1))

    return earlier._restarted(Piecewise.of(rows, known.x.copy(), known._profile.bubbles), layout)
