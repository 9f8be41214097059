"""Solving one problem on cuts of its infinite domain, and choosing the next cut."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ... import arguments
from ...arguments import Request, StationaryProblem
from ...errors import SolveError, relocated, relocating
from ...goal import Goal
from ...kernels.jit import Array
from ...mesh.infinite import Map
from ...mesh.piecewise import Piecewise
from ...posteriors.base import Estimate
from ...posteriors.gaussian import quantile
from ...problems import checks
from ...problems.bvp import BVP
from ...results.solution import Solution
from ...results.unproven import blank
from ...schemes.base import Equations
from ..mapped import Span, mapped
from .band import CutBand
from .reading import Reading, is_conditioned
from .scales import scales

Solver = Callable[[StationaryProblem, Request], Solution]

_ROUGH = 1e-3
# A longer cut may take so many times the points of the first, or so many in any case. One that
# needs more is oscillating.
_MORE_POINTS, _ROUGH_BUDGET = 20, 2000
# If the first cut has no solution, these multiples of it are tried.
_OTHER_CUTS = (0.25, 1e-3, 1e-6, 1e-9, 1e3)
# In t: the first step to a longer cut when no tail says how far, and its growth each time.
_FIRST_STEP, _STEP_GROWTH = 1.0, 1.5
# A step that fails is tried again, this many times shorter.
_RETREAT = 5.0
# A tail is trusted to foretell a step of this many times the reach. Towards a longer one there
# is one leap, at a tolerance that lets the next tail be read.
_TRUSTED, _LEAP_TOLERANCE = 1.5, 1e-6
# Under a stiff equation a cut that is too short makes a thin layer, and one too long does no harm.
_AMPLE = 1.3
# A solution that has shown no sign of a limit this far beyond the first cut, in t, has none.
HOPELESS = 36.0
# The far cut is twice as far in x, and this part of the way from the rough cut besides.
_MARGIN = 0.1
# Rows that grow are followed beyond the cut for so many e-folds, which makes z constant.
_FOLLOWED = 36.0
# A weight stays below the exponential of this, so that its square is finite.
_LARGEST = 300.0
# Cells in a new stretch are at most this long in t, at first, and grow by this factor.
_NEW_CELLS = np.cumsum(0.3 * 1.3 ** np.arange(24))
# A row whose z changes by this factor while it is followed does not grow as its weight does.
_MISWEIGHED = 10.0


class _NoBand:
    """The `Posterior` of a solve that is only compared with another."""

    _tracks_error, _iterations = True, None

    def _infer(self, equations: Equations, profile: Piecewise, goal: Goal, wary: bool) -> Estimate:
        return blank(profile)


class Cuts:
    """Solves one problem on cuts of its domain. A cut's *reach* is its greatest ``|t|``."""

    def __init__(self, problem: StationaryProblem, solver: Solver, aim: float) -> None:
        self.problem, self.solver, self.rows = problem, solver, problem._layout.all_rows
        self.scales = found = scales(problem)
        pins = problem._fixed[1:-1]
        self.chart = Map(problem.domain, found.centre, found.length, tuple(pins.tolist()))
        self.marks = np.union1d(pins, found.features)
        self.budget: int | None = None
        """That of a rough solve."""
        self.reach = math.asinh(found.extent / found.length)
        """That of the last solve."""
        self.leap, self.longest = (self.reach, 0.0), math.inf
        """The last step to a longer cut, as its start and length, and a limit on the next."""
        self.aim = aim
        """How near its limit the solution should be at the nearer cut, relative to its size."""
        self.reading = Reading()
        self.core = math.inf
        """That of the first solve to have settled."""

    def span(self, reach: float) -> Span:
        left, right = (math.asinh(limit / self.chart.scale) for limit in self.scales.limits)
        return -min(reach, left), min(reach, right)

    @property
    def at_limit(self) -> bool:
        """Whether ``f`` would overflow on a longer cut."""
        return self.span(self.reach + 1) == self.span(self.reach)

    def further(self) -> float:
        """Return how much longer a cut the tails ask for; infinity if one does not decay."""
        further = max((tail.further(self.aim) for tail in self.reading.tails), default=0.0)
        if self.reading.stiff and further > _FIRST_STEP:
            return _AMPLE * further
        return min(further, 2 * _TRUSTED * self.reach) if further < math.inf else further

    def reaches(self) -> Iterator[float]:
        """Yield ever longer nearer cuts: where the tails ask, and after the first a step on."""
        step, least = _FIRST_STEP, 0.0
        while not (least and self.at_limit):
            further = self.further()
            further = min(max(further, least) if further < math.inf else step, self.longest)
            self.leap, self.longest = (self.reach, further), math.inf
            yield self.reach + further
            least, step = step, step * _STEP_GROWTH

    def retreat(self) -> bool:
        """Take back a step that failed, and say whether a much shorter one is worth a try."""
        self.reach, further = self.leap
        self.longest = further / _RETREAT
        return self.longest > _FIRST_STEP / 2 and not self.at_limit

    def outgrown(self, far: Solution) -> bool:
        """Say whether a row stopped growing as its weight does beyond the cut; if so, go there."""
        mesh, cut = far._profile.mesh, self.span(self.reach)
        for row, sign, _ in self.chart.growths:
            side = max(sign, 0)
            at_cut, at_end = np.abs(far._profile(np.array([cut[side], mesh[-side]]))[row])
            if not at_cut / _MISWEIGHED <= at_end <= at_cut * _MISWEIGHED:
                self.reach = abs(mesh.item(-side))
                return True
        return False

    def solve(self, request: Request, cut: Span, span: Span, *extra: float) -> Solution:
        """Solve on `span`, with `extra` breakpoints, and return to the user's ``x``."""
        chart = self.chart
        problem = mapped(self.problem, chart, cut, span, np.append(chart.inward(self.marks), extra))
        with relocating(chart.nodes):
            solution = self.solver(problem, request)
        return solution._mapped(chart, relocated(solution.message, chart.nodes))

    def roughly(
        self, known: Solution | None, tol: float = _ROUGH, may_search: bool = True
    ) -> Solution:
        span = self.span(self.reach)
        start = known and self.start(known, span)
        return self.solve(Request(self.budget, tol, start=start, may_search=may_search), span, span)

    def first(self, request: Request) -> Solution:
        """Return a rough solution, from the start if that is a result, or else from the guess."""
        if request.budget is not None:
            self.budget = max(
                _ROUGH_BUDGET, checks.whole(request.budget, "budget", 3, checks.MOST_POINTS)
            )
        if (earlier := arguments.solution_of(request.start)) is not None:
            self.problem._layout.adopt(earlier)
            return self.roughly(earlier, may_search=request.may_search)
        failure, chart = None, self.chart
        least = 2 * max((abs(pin - chart.centre) for pin in chart.pins), default=0.0)
        for factor in (1.0, *_OTHER_CUTS):
            self.chart = replace(chart, scale=chart.scale * min(factor, 1.0))
            self.reach = math.asinh(max(factor * self.scales.extent, least) / self.chart.scale)
            try:
                if (rough := self.roughly(None)).max_half_width < math.inf:
                    return rough
            except SolveError as error:
                failure = failure or error
        raise failure or no_limit(rough)

    def settled(self, known: Solution) -> Solution:
        """Lengthen the cut until each row is flat at its ends, or grows like a power."""
        step, hopeless = _FIRST_STEP, self.reach + HOPELESS
        self.budget = min(max(_ROUGH_BUDGET, _MORE_POINTS * len(known.x)), checks.MOST_POINTS)
        while not self.read(known):
            if self.reach > hopeless or self.at_limit:
                raise no_limit(known)
            self.reach, step = self.reach + step, step * _STEP_GROWTH
            known = self.longer(known)
        self.core = min(self.core, self.reach)
        return known

    def foreseen(self, known: Solution) -> Solution:
        """Lengthen the cut, if the one that is needed is too far off to foretell."""
        if (
            self.at_limit
            or self.reading.stiff
            or not _TRUSTED * self.reach < self.further() < math.inf
        ):
            return known
        self.reach *= 1 + _TRUSTED
        return self.settled(self.longer(known, max(self.aim, _LEAP_TOLERANCE)))

    def longer(self, known: Solution, tol: float = _ROUGH) -> Solution:
        """Solve roughly at the present reach, which is beyond that of `known`."""
        try:
            longer = self.roughly(known, tol)
        except SolveError as error:
            raise no_limit(known, error) from None
        if longer.max_half_width == math.inf:
            raise no_limit(known)
        return longer

    def runs_away(self, known: Solution) -> bool:
        """Say whether a cut a little beyond that of `known` changes it everywhere."""
        reach = np.abs(known._profile.mesh).max()
        self.reach = reach + _FIRST_STEP
        x = known.x[np.abs(known._profile.mesh) < reach / 2]
        before, after = (each._values(x, 0) for each in (known, self.longer(known)))
        return bool((np.abs(after - before).max(axis=1) > np.abs(before).max(axis=1)).any())

    def pair(
        self, known: Solution, nearer: float, request: Request, given: Array | None
    ) -> tuple[Solution, CutBand | None, Array]:
        """Solve on a far cut, and again on the same mesh with a `nearer` one.

        Return the first, its band with their difference, and each row's half-width from that
        difference alone. If either solve fails, the first comes with an infinite band.
        """
        if given is not None:
            nearer = max(nearer, np.abs(self.chart.inward(given)).max() + math.log(2))
        target = request.quantity
        if target and target.point is not None and math.isfinite(target.point):
            nearer = max(nearer, abs(self.chart.inward(np.array([target.point]))[0]) + math.log(2))
        self.reach = nearer + math.log(2) + _MARGIN * (nearer - self.core)
        cut, chart = self.span(self.reach), self.chart
        # Where f would overflow, the far cut comes in, and the nearer one with it.
        short = (cut[0] * nearer / self.reach, cut[1] * nearer / self.reach)
        span, marks = self.followed(cut), (*cut, *short)
        request = replace(request, target=target and target.mapped(chart, short))
        start = self.start(known, span, marks, given)
        mesh = None if request.mesh is None else start._profile.mesh
        far = self.solve(replace(request, start=start, mesh=mesh), cut, span, *marks)
        if far.max_half_width == math.inf:
            return far, None, far._half_width
        a, b = (
            end if end != stop else near for end, stop, near in zip(span, cut, short, strict=True)
        )
        mesh = np.unique(far._profile.mesh.clip(a, b))
        mesh = mesh if len(mesh) > 2 else np.linspace(a, b, 3)
        start = far._restarted(far._profile.on(mesh, far._profile.bubbles))
        scheme, _ = arguments.methods(request.scheme, request.posterior)
        request = replace(request, scheme=scheme, posterior=_NoBand(), target=None)
        near = self.solve(replace(request, mesh=mesh, start=start), short, (a, b), *marks)
        if not near.converged:
            return far._widened(near._band, near._half_width, near.message), None, near._half_width
        band = CutBand.between(far._band, far._profile, near._profile, chart, short, cut)
        widest = band.widest(self.span(self.core), self.excused(far, band.adrift))
        return far, band, quantile(far.level) * widest

    def followed(self, cut: Span) -> Span:
        """Return `cut`, lengthened on a side where rows grow, and can go on alone."""
        ends, limits = list(cut), self.span(math.inf)
        for _, sign, power, _ in self.chart.powers:
            side = max(sign, 0)
            if power == 1 or (power > 0 and not isinstance(self.problem, BVP)):
                far = min(
                    abs(cut[side]) + _FOLLOWED / min(power, 1), abs(limits[side]), _LARGEST / power
                )
                ends[side] = sign * max(abs(ends[side]), far)
        return ends[0], ends[1]

    def start(
        self, known: Solution, span: Span, marks: tuple[float, ...] = (), given: Array | None = None
    ) -> Solution:
        """Return `known` as a start on `span`, continued with ``z`` constant."""
        chart, x = self.chart, known.x
        old = chart.inward(x).clip(*span)
        nodes = old if given is None else chart.inward(given).clip(*span)
        fixed = np.concatenate([span, marks, chart.inward(self.marks)])
        new = np.concatenate([nodes[0] - _NEW_CELLS, nodes[-1] + _NEW_CELLS])
        new = new[np.abs(new[:, None] - fixed).min(axis=1) > _NEW_CELLS[0] / 2]
        mesh = np.unique(np.concatenate([nodes, new, fixed]).clip(*span))
        mesh = mesh if len(mesh) > 2 else np.linspace(*span, 3)

        def z(t: Array) -> Array:
            t = t.clip(old[0], old[-1])
            y = known._values(chart.nodes(t).clip(x[0], x[-1]), 0)
            return y / chart.weights(t, self.rows)[0]

        return known._restarted(Piecewise.of(z, mesh, max(known._profile.bubbles, 1)))

    def read(self, known: Solution) -> bool:
        """Read the tails of the last solve. If they have settled, weigh the rows, and say so."""
        ends, old = self.span(self.reach), self.chart
        self.reading = Reading.of(self.problem, known, ends, self.core, self.aim, self.reading)
        new = replace(old, powers=self.reading.weights)
        settled = all(tail.is_flat for tail in self.reading.tails)
        if settled and (len(new.powers) > len(old.powers) or new.growths != old.growths):
            self.chart = new
        return settled

    def excused(self, known: Solution, adrift: Array) -> Array:
        """Return the rows that have no limit, and of which no condition asks for one."""
        excused = adrift[0] | adrift[1]
        for side, row in zip(*adrift.nonzero(), strict=True):
            excused[row] &= not is_conditioned(self.problem, known, -side, row)
        return excused


def finite_points(domain: Span, request: Request) -> Array | None:
    """Return the finite points of the user's mesh, if there is one."""
    given = request.mesh if request.mesh is not None else request.start
    if given is None or arguments.solution_of(given) is not None:
        return None
    name = "start" if request.mesh is None else "mesh"
    x = checks.points(given, domain, name)
    if x.ndim != 1 or len(x) < 3 or not (x[1:] > x[:-1]).all():
        raise ValueError(f"{name} must be a list of 3 or more increasing points")
    return x[np.isfinite(x)]


def no_limit(known: Solution, failure: SolveError | None = None) -> SolveError:
    """Return the refusal of a problem whose last solution on a cut is `known`."""
    x, ends = known.x, " or ".join(f"x = {end}" for end in known._domain if math.isinf(end))
    return SolveError(
        f"the condition at {ends} cannot hold: the solution does not settle at infinity, but "
        f"keeps changing as the domain is lengthened, up to [{x[0]:.3g}, {x[-1]:.3g}]. It may "
        "oscillate, or grow like a logarithm or an exponential, or the equation may force "
        "another limit. Check the condition, or use a finite domain."
        + (f" A longer cut ended thus: {failure}" if failure else "")
    )
