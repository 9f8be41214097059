"""A mode as a `System`: the coarse model gives its guess and first mesh, and checks the result."""

import math
import re
from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from ... import arguments
from ...arguments import Request, StationaryProblem
from ...errors import SolveError, relocated
from ...kernels.jit import TINY, Array
from ...mesh.infinite import Map
from ...mesh.mesh import Mesh
from ...posteriors.base import AIM
from ...posteriors.gaussian import GaussianBand, quantile
from ...problems import checks
from ...problems.sturm_liouville import SturmLiouville
from ...problems.system import System
from ...results.solution import Solution
from ...results.unproven import unproven
from ...schemes.collocation import TIGHT_FOR_SYSTEMS, Collocation
from ..mapped import mapped
from .cuts import FAINT, GONE, Cut, cuts, map_for
from .grid import joined, surveyed
from .pruess import Mode, locate, require_gap

Solver = Callable[[StationaryProblem, Request], Solution]
Factor = Callable[[Array], tuple[Array | float, Array | float]]

# The mode is the model's if its eigenvalue's interval is within this part of the gap from that one.
_SAME = 0.4
# The first mesh is at least this accurate, or Newton's method might be drawn to another mode.
_LOOSEST = 1e-4
# A sinusoid that turns by `phase` in a cell has an error of about (_WAVE phase / order) ** order.
_WAVE = 0.68
# At a turning point, Airy's function is as hard as a wave of this many radians in its length.
_AIRY = 1.6
# A rate below this over the distance from an end is that of a power, which is often a polynomial.
_POWER = 1.5
# That misses what the coefficients add, and so many more points cost less than a second pass.
_SPARE_POINTS = 14
# How fast the cell size may change with x.
_GRADING = 0.5
_HALF_WIDTH = re.compile(r"half-width \d\.\d+e[-+]\d+")


def refine_mode(problem: SturmLiouville, request: Request, solver: Solver) -> Solution:
    """Solve for a mode, given a `solver` for systems on a finite domain."""
    arguments.tolerances(request)
    if arguments.solution_of(request.start) is not None:  # the index alone says where to start
        request = replace(request, start=None)
    problem, grid = surveyed(problem)
    for _ in range(2):
        mode = locate(problem, grid)
        solution = _refined(problem, mode, request, solver)
        if solution.max_half_width == math.inf:
            return solution
        lower, upper = (each.item(-1) for each in solution._limits(solution.x[:1].copy(), 0, 0.95))
        if max(mode.value - lower, upper - mode.value) < _SAME * mode.gap:
            return solution
        # The solver may have found a feature that the model stepped over.
        grid = joined(problem, grid[[0, -1]], grid, solution.x)
    message = (
        f"not converged: the mesh does not tell the mode of index {problem.index} from its "
        "neighbours. Raise the budget, or lower tol."
    )
    return unproven(solution._profile, problem._layout, solution.level, message)._mapped(
        solution._map
    )


def _refined(problem: SturmLiouville, mode: Mode, request: Request, solver: Solver) -> Solution:
    """Solve from the model's mode, whichever mode that leads to."""
    factor = _flux_factor(problem, mode)
    mode.rows[1] = np.nan_to_num(mode.rows[1] * factor(mode.x)[0], posinf=0.0, neginf=0.0)
    first, last = cuts(problem, mode)
    system: StationaryProblem = _system(problem, mode, factor, first, last)
    if chart := map_for(problem, mode, first.x, last.x):
        a, b = chart.inward(np.array([first.x, last.x])).tolist()
        system = mapped(system, chart, (a, b), (a, b), chart.inward(problem._fixed[1:-1]))
    fixed, name = system._fixed, "start" if request.mesh is None else "mesh"
    (model, sizes), nodes = (
        _wishes(mode, chart, fixed, request),
        chart.nodes if chart else np.asarray,
    )
    points = needed = model.needed(sizes) + _SPARE_POINTS
    if request.budget is not None:
        budget = checks.whole(request.budget, "budget", max(3, len(fixed)), checks.MOST_POINTS)
        points = min(points, budget) if request.tol or request.atol else budget
    if (mesh := getattr(request, name)) is None:
        mesh = model.placed(sizes, points)
    elif chart:
        t = chart.inward(checks.points(mesh, problem.domain, name))
        mesh = np.r_[fixed[0], t[(fixed[0] < t) & (t < fixed[-1])], fixed[-1]]
    request = replace(request, start=mesh) if request.mesh is None else replace(request, mesh=mesh)
    target = request.quantity.mapped(chart) if chart and request.quantity else request.quantity
    try:
        solution = copy(solver(system, replace(request, target=target, may_search=True)))
    except SolveError as error:
        mesh = checks.mesh(mesh, fixed, name)
        if len(mesh) >= needed and request.mesh is None:
            require_gap(problem.index, mode.value, mode.gap)
            raise type(error)(relocated(str(error), nodes)) from None
        message = (
            f"not converged: {len(mesh)} points do not resolve the mode of index {problem.index}. "
            f"It needs about {needed}."
        )
        guess = system._start(mesh, 1)
        solution = unproven(guess, problem._layout, request.level, message)
    solution._layout = problem._layout
    solution = _with_errors(solution, np.maximum(first.errors, last.errors), request)
    # The solver's message gives the widest of all rows, and only u is shown.
    message = _HALF_WIDTH.sub(f"half-width {solution.max_half_width:.2e}", solution.message)
    solution = solution._mapped(chart, relocated(message, nodes))
    return _with_target(solution, request)


def _with_target(solution: Solution, request: Request) -> Solution:
    """Hold the target, with what the cuts may change in it, to the tolerance."""
    if not (request.quantity and solution.converged):
        return solution
    solution, size, half = solution._judged(request.quantity)
    tol, atol = arguments.tolerances(request)
    if tol is None or half <= tol * size + atol + TINY:
        return solution
    failure = (
        "not converged: the target depends on where the mode is lost in rounding; "
        f"half-width {half:.2e}. Raise tol or atol."
    )
    return solution._widened(solution._band, solution._half_width, failure)


def _with_errors(solution: Solution, errors: Array, request: Request) -> Solution:
    """Widen the band by what the cuts may change in ``u`` and in the eigenvalue."""
    if not (errors.any() and isinstance(band := solution._band, GaussianBand)):
        return solution
    floor, first = np.array([errors[0], 0.0, 0.0, errors[1]]), band.spreads[0]
    band = GaussianBand((first.biased(floor), *band.spreads[1:]))
    half_width = solution._half_width + quantile(solution.level) * floor
    tol, atol = arguments.tolerances(request)
    failure = None
    tol = None if request.quantity else tol
    if tol is not None and (half_width > tol * solution._profile.magnitudes() + atol)[::3].any():
        failure = (
            f"not converged: floating point ran out of points beside a singular end; half-width "
            f"{half_width[0]:.2e}. Raise tol, or move that end to x = 0."
        )
    return solution._widened(band, half_width, failure)


def _flux_factor(problem: SturmLiouville, mode: Mode) -> Factor:
    """Return a factor that keeps the flux of the size of ``u`` beside a singular end.

    Rounding in either would otherwise be magnified in the other. The factor comes with its
    logarithmic derivative, and levels off where the mode is large.
    """
    large = mode.x[1:-1][np.abs(mode.rows[0, 1:-1]) > FAINT * np.abs(mode.rows[0]).max()]
    terms = [
        (at, end.flux_power, large[len(large) // 2] - at)
        for at, end in zip(problem.domain, problem._ends, strict=True)
        if end.flux_power
    ]

    def factor(x: Array) -> tuple[Array | float, Array | float]:
        value: Array | float = 1.0
        rate: Array | float = 0.0
        for at, power, length in terms:
            value = value * ((x - at) / (x - at + length)) ** power
            rate = rate + power * length / ((x - at) * (x - at + length))
        return value, rate

    return factor


def _system(problem: SturmLiouville, mode: Mode, factor: Factor, *ends: Cut) -> System:
    """Return the equations of ``u``, ``p u'`` times the `factor`, and the integral of ``w u^2``."""
    (left_u, left_v), (right_u, right_v) = (
        (end.u, end.v * factor(np.array(end.x))[0] if end.u and end.v else end.v) for end in ends
    )

    def f(x: Array, y: Array, value: Array) -> Array:
        (p, q, w), (m, rate), (u, v, _) = problem._coefficients(x), factor(x), y
        return np.array([v / (m * p), m * (q - value[0] * w) * u + rate * v, w * u * u])

    def jacobian(x: Array, y: Array, value: Array) -> tuple[Array, Array]:
        (p, q, w), (m, rate), whole = problem._coefficients(x), factor(x), np.zeros((3, 4, len(x)))
        whole[0, 1], whole[2, 0] = 1 / (m * p), 2 * w * y[0]
        whole[1, 0], whole[1, 1], whole[1, 3] = m * (q - value[0] * w), rate, -m * w * y[0]
        return whole[:, :3], whole[:, 3:]

    def bc(a: Array, b: Array, value: Array) -> Array:
        left, right = left_v * a[0] - left_u * a[1], right_v * b[0] - right_u * b[1]
        return np.array([left, right, a[2], b[2] - 1])

    def guess(x: Array) -> Array:
        return np.array([np.interp(x, mode.x, row) for row in mode.rows])

    inner = problem._fixed[1:-1]
    return System(
        f, bc, problem.domain, guess, params=[mode.value], breakpoints=inner, jacobian=jacobian
    )


def _wishes(mode: Mode, chart: Map | None, fixed: Array, request: Request) -> tuple[Mesh, Array]:
    """Return the cell sizes that suit the mode's local wave number and amplitude."""
    tol = request.tol or request.atol or None
    scheme = request.scheme if isinstance(request.scheme, Collocation) else Collocation()
    power = 0.5 if request.quantity else 1.0  # a target converges at about twice the order
    order, aim = (
        scheme._points(tol, TIGHT_FOR_SYSTEMS) + 1,
        AIM * min((tol or 1.0) ** power, _LOOSEST),
    )
    u, v = np.abs(mode.rows[:2]) / np.abs(mode.rows[:2]).max(axis=1, keepdims=True).clip(1e-300)
    envelope = np.maximum(np.hypot(u, v)[:-1], np.hypot(u, v)[1:]).clip(GONE, 1)
    t, middles = mode.x, (mode.x[:-1] + mode.x[1:]) / 2
    airy = _AIRY * np.cbrt(np.abs(np.gradient(mode.squares) / np.gradient(middles)))
    rates = np.maximum(np.sqrt(np.abs(mode.squares)), airy)
    sizes = order / _WAVE * (max(aim, GONE) / envelope) ** (1 / order) / rates
    sizes[rates * np.minimum(middles - t[0], t[-1] - middles) < _POWER] = np.inf
    sizes[envelope < AIM * aim] = np.inf  # the error is no larger than the mode
    if chart:
        t = chart.inward(t)
        sizes /= chart.outward(t[1:])[1]
    nodes = np.union1d(t.clip(fixed[0], fixed[-1]), fixed)
    sizes = sizes[np.searchsorted(t[1:-1], nodes[:-1], side="right")]
    return Mesh(nodes, fixed, _GRADING), np.fmin(sizes, np.ptp(fixed))
