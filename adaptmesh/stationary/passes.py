"""One pass on a stationary problem, and what to try when Newton's method fails."""

from dataclasses import replace

import numpy as np

from ..errors import SolveError
from ..kernels.jit import Array
from ..mesh.mesh import UNGRADED
from ..mesh.piecewise import Piecewise
from ..posteriors.base import UNRESOLVED, Estimate, Obstacle
from ..posteriors.calibrated import Calibrated, unknown
from ..posteriors.functionals import sources
from ..posteriors.gaussian import GaussianBand, biased
from ..posteriors.spread import Spread
from ..results.solution import Solution
from ..schemes.base import NotFinite, Regression
from ..stopping import Verdict
from ..strategies.widths import Widths
from ..targets.quantity import Quantity
from ..task import Options
from . import aiming
from .barriers import Barrier, crossed_barriers, find_barriers, limits, narrowed, with_chords
from .breakpoints import Breakpoints, Relocated, Spurious, breakpoints
from .homotopy import shape_widths
from .linear import first_solution
from .newton import LEAST_DAMPING, MOST_STEPS, Diverged, Newton
from .search import (
    Problem,
    Search,
    components,
    first_mesh,
    refuted,
    require_inside,
    require_regular,
)
from .watchdog import cheaply, dwarfs, watchdog_steps

# Newton's error, as a part of the tolerance: the band holds it, and has room for it.
_NEWTON_PART = 0.1
# Unresolved passes before continuation. A guess gets more, as continuation may leave its branch.
_PATIENCE, _PATIENCE_WITH_GUESS = 2, 4
# A rough pass counts as unresolved if its band is wide, and still this part of the last.
_STUCK = 0.8
# Without a guess, Newton's method gives way to continuation after so many steps or so much damping.
_FEW_STEPS, _LITTLE_DAMPING = 12, 0.05
# A smooth problem is done in fewer passes than this; after them, every pass is audited.
_PASSES_BEFORE_WARY = 4
# A profile with tails below this is resolved, so a singular matrix there is not the mesh's fault.
_RESOLVED_TAIL = 1e-7
# Undamped steps have converged once they are this small.
_ITERATE_TOLERANCE = 1e-11
# A solution is outside its bounds if it is so by this many half-widths of its band.
_OUTSIDE = 3.0
# A rough solution that comes within this part of its size of zero may have a dead core.
_CORE = 1e-4
# Solves in one pass that may end by finding breakpoints. Those that move with the solution settle.
_MOST_RELOCATIONS = 3
_DIVERGED = "Newton's method did not converge on this mesh"


class Stationary:
    """The `Task` of a boundary value problem."""

    def __init__(self, problem: Problem, options: Options) -> None:
        if options.stepper is not None:
            raise ValueError("stepper applies only to a Parabolic")
        self.problem, self.overall = problem, aiming.overall(options.goal)
        self.goal, self.posterior = options.goal, options.posterior
        self.scheme, self.breakpoints = options.scheme, Breakpoints(problem._fixed, self.goal.tol)
        if isinstance(self.posterior, Calibrated):
            self.posterior = replace(self.posterior, inspect=self.breakpoints.inspect)
        self.bounds = [problem._bounds] if problem._bounds else []
        self.bias: Array | None = None
        """Once ``f`` is continued past barriers: the error that this causes, by row."""
        self.spurious: Spurious | None = None
        self.equations = options.scheme._discretise(problem, options.goal.tol)
        self.newton = Newton(self.equations)
        self.tolerance = _NEWTON_PART * min(options.goal.tol or 0.0, UNRESOLVED)
        self.given = None if options.start is None else problem._layout.adopt(options.start)
        self.guided = problem._guided or self.given is not None
        self.last: Estimate | None = None
        self.started: Piecewise | None = None
        """The guess, on the mesh where it was last taken."""
        self.guide: Piecewise | None = None
        """The last solution that was good enough to start from."""
        self.may_search, self.passes, self.unresolved = options.may_search, 0, 0
        self.searched = self.suspicious = self.cored = self.wary = self.linear = False
        self.failure: SolveError | None = None
        """Why the search found nothing, if the passes went on regardless."""

    def attempt(self, mesh: Array) -> Estimate:
        if self.posterior._iterations is not None:
            return self._iterate(mesh, self.posterior._iterations)
        searches = (self.bias is None, self.suspicious)
        estimate = None if self._lost() else self._solve(mesh)
        if not self.searched and (estimate is None or estimate.obstacle is Obstacle.SINGULAR):
            estimate = self._search(mesh, estimate)
        if self.spurious and not self.suspicious and self.bias is None:
            estimate = self._search(mesh, None)  # the first search was taken in too
        if estimate is not None and estimate.checked and self.bias is None:
            estimate = self._positive(mesh, estimate)
        if self.spurious and self.bias is None:
            raise refuted(self.spurious)
        if estimate is None:
            profile = self.equations.represent(self.guide or self._start(mesh), mesh)
            estimate = unknown(self.equations, profile, self.overall, _DIVERGED)
            estimate.obstacle = Obstacle.DIVERGED
        resolved = estimate.relative <= UNRESOLVED or estimate.rough
        if resolved or not (self.searched or estimate.doubt):
            self.guide = estimate.profile
        self.linear = self.newton.linear
        if not resolved:  # perhaps because an equation that looked linear is not
            self.newton.forget(linearity=True)
        stuck = self.last is not None and estimate.relative > max(
            UNRESOLVED, _STUCK * self.last.relative
        )
        waves = estimate.obstacle is Obstacle.WAVES
        self.unresolved = 0 if (resolved and not stuck) or waves else self.unresolved + 1
        estimate.afresh = searches != (self.bias is None, self.suspicious)
        self.last, self.passes = estimate, self.passes + 1
        self.wary |= estimate.rough or self.passes >= _PASSES_BEFORE_WARY
        return estimate

    def _lost(self) -> bool:
        """Say whether more passes are unlikely to find what the mesh is missing."""
        patience = _PATIENCE_WITH_GUESS if self.guided else _PATIENCE
        if self.last is not None and self.last.doubt and not (self.guided or self.linear):
            patience = 1
        return self.unresolved >= patience and not self.searched

    def _start(self, mesh: Array) -> Piecewise:
        bubbles = self.equations.coarse_model().bubbles
        start = self.given.on(mesh, bubbles) if self.given else self.problem._start(mesh, bubbles)
        self.started = self.problem._bounds.moved_inside(start) if self.problem._bounds else start
        return self.started

    def _solve(self, mesh: Array) -> Estimate | None:
        """Solve from the best start there is; None if Newton's method fails or goes astray."""
        self.spurious = None
        for left in range(_MOST_RELOCATIONS, -1, -1):
            may_move = left and not self.goal.fixed_mesh
            self.breakpoints.room = self.goal.budget - 1 if may_move else 0
            try:
                profile = self._newton(mesh)
                self.newton.last = None
                if self.goal.target:
                    profile = aiming.polished(self.equations, profile, self.goal.target)
                return self._infer(profile)
            except Relocated:
                self.guide, self.wary = profile, True
                mesh = self.breakpoints.mesh(profile.mesh, self.goal)
            except (Diverged, NotFinite):
                break
            except Spurious as why:
                self.spurious = why
                break
        return None

    def _newton(self, mesh: Array) -> Piecewise:
        if self.last is None and not (self.guided or self.searched or self.guide):
            given = (mesh, self.problem._fixed, self.overall, self.tolerance, self._limits())
            return first_solution(self.newton, self._start, *given)
        profile = self.equations.represent(self.guide or self._start(mesh), mesh)
        profile, regression = self._approach(profile)
        return self.newton.solve(profile, self.tolerance, 1.0, *self._limits(), regression)

    def _infer(self, profile: Piecewise) -> Estimate:
        estimate = self.posterior._infer(self.equations, profile, self.overall, self.wary)
        if self.bias is not None and self.bias.any():
            estimate = biased(estimate, self.bias, self.overall)
        if self.breakpoints.bias:
            x, doubts = self.breakpoints.doubts
            bias = self.breakpoints.bias * profile.magnitudes()
            estimate = biased(estimate, bias, self.overall, (x, doubts))
        self._vouch(profile, estimate.half_width if self.posterior._tracks_error else None)
        if self.goal.target and isinstance(estimate.band, GaussianBand):
            if estimate.checked and not self.newton.linear and len(estimate.band.spreads) == 1:
                aiming.with_second_step(self.equations, profile, estimate.band)
            self._aim(estimate, self.goal.target, estimate.band.spreads)
        return estimate

    def _aim(self, estimate: Estimate, target: Quantity, spreads: tuple[Spread, ...]) -> None:
        """Judge a pass by the target. Cells that are rough for it alone may hold breakpoints."""
        parts = target.linearised(estimate.profile)
        found = [sources(spreads, part) for part in parts]
        mesh, rate = self.widths(estimate)._mesh, self.equations.nodal_rate
        aiming.aim(estimate, parts, found, mesh, rate, self.goal)
        for each in found:
            if each.findings and each.hidden > max(each.truncation / 2, each.rounding):
                better = estimate.profile.plus(spreads[0].shift.coefficients)
                # In units of the target's rounding, no kink passes for harmless.
                rough = replace(each.findings, potentials=each.findings.potentials / each.rounding)
                self.breakpoints.inspect(self.equations.richer(), better, rough, True)

    def _vouch(self, profile: Piecewise, error: Array | None = None) -> None:
        """Raise `Spurious` if need be. Without a band on the `error`, there was no audit."""
        if error is None:
            breakpoints(self.equations.coarse_model(), profile, np.arange(len(profile.mesh) - 1))
            error = UNRESOLVED * profile.magnitudes()
        for bounds in self.bounds:
            require_inside(bounds, profile, _OUTSIDE * error)

    def _limits(self) -> tuple[int, float]:
        """Return the most steps and the least damping for Newton's method."""
        patient = self.guided or self.searched
        return (MOST_STEPS, LEAST_DAMPING) if patient else (_FEW_STEPS, _LITTLE_DAMPING)

    def _approach(self, profile: Piecewise) -> tuple[Piecewise, Regression | None]:
        """Return where the damped iteration should start: nearer than a system's crude guess."""
        if len(profile.coefficients) == 1 or self.guide or self.given:
            return profile, None
        if near := cheaply(self.newton, profile):
            return near, None
        first = self.equations.linearise(profile)
        near, regression = watchdog_steps(self.newton, profile, first)
        if regression is first and dwarfs(first, profile) and not np.ptp(profile.values, 1).any():
            self.guided = False  # constants so far from any solution choose none
        return near, regression

    def _iterate(self, mesh: Array, steps: int) -> Estimate:
        """Infer from wherever so many undamped steps end."""
        profile = self.equations.represent(self._start(mesh), mesh)
        try:
            profile, solved = self.newton.iterate(profile, steps, _ITERATE_TOLERANCE)
            estimate = self.posterior._infer(self.equations, profile, self.goal, False)
        except (Diverged, NotFinite) as error:
            raise SolveError(
                f"no iterate to offer: {str(error) or 'the matrix is singular'}. "
                "Take fewer iterations, or give another guess."
            ) from None
        if solved:
            try:
                self._vouch(profile)
            except Spurious as why:
                estimate.doubt = f"the iterate {why}"
        else:
            estimate.doubt = f"Newton's method had not converged after {steps} steps"
        return estimate

    def _search(self, mesh: Array, estimate: Estimate | None) -> Estimate | None:
        """Look for the solution on meshes of our own, then return to the user's terms."""
        if not self.may_search:
            raise SolveError("no solution found near the start")
        self.searched, self.breakpoints.fixed = True, self.problem._fixed
        self.suspicious = self.spurious is not None
        search = Search(self.problem, self.equations.coarse_model(), self.suspicious)
        try:
            found = self._behind() or search.run(self._start, self.guided)
        except SolveError as failure:
            if self.spurious:
                raise refuted(self.spurious) from None
            if self.last is None or (
                estimate is not None and estimate.obstacle is Obstacle.SINGULAR
            ):
                raise
            self.failure = failure
            return self._solve(mesh)  # the passes so far may be coarse solutions
        return self._resume(found, mesh)

    def _positive(self, mesh: Array, estimate: Estimate) -> Estimate | None:
        """Prefer a solution that stays positive, if the start was, and ``f`` allows one."""
        bent = self.newton.bent or self.searched or self.wary or self.breakpoints.inspected
        if (self.newton.linear and not bent) or self.given or not self.started:
            return estimate
        coarse, slack = self.equations.coarse_model(), estimate.half_width
        if estimate.rough and estimate.excess > 1 and not self.cored:  # perhaps at a dead core
            self.cored, slack = True, -_CORE * estimate.profile.magnitudes()
        barriers = crossed_barriers(coarse, self.started, estimate.profile, slack)
        if barriers and (found := self._behind(barriers)):
            self.searched, self.breakpoints.fixed = True, self.problem._fixed
            return self._resume(found, mesh)
        return estimate

    def _resume(self, found: Piecewise, mesh: Array) -> Estimate | None:
        """Solve from what a search found, on a mesh like its own if the mesh is ours to choose."""
        self.guide, coarse = found, self.equations.coarse_model()
        if not self.goal.fixed_mesh and self.posterior._tracks_error:
            points, aim = self.goal.budget, self.overall.tol or 1.0
            widths = shape_widths(found, coarse, self.problem._fixed, aim)
            if self.goal.tol is not None:
                points = min(points, max(widths._needed(), len(found.mesh)))
            widths._slope = self.equations.slope
            keep = self.bias is not None and self.goal.tol and points >= len(found.mesh)
            mesh = found.mesh if keep else widths._placed(points)
        self.newton.forget()
        estimate = self._solve(mesh)
        if estimate is None and self.goal.tol is not None and len(found.mesh) <= self.goal.budget:
            estimate = self._solve(found.mesh)  # Newton's method is known to converge there
        if estimate is None or estimate.obstacle is Obstacle.SINGULAR:
            require_regular(coarse, found)
        return estimate

    def _behind(self, barriers: list[Barrier] | None = None) -> Piecewise | None:
        """Solve with ``f`` continued past barriers, by default its own; then keep to that ``f``."""
        coarse, fixed = self.equations.coarse_model(), self.problem._fixed
        start = self._start(first_mesh(fixed))
        try:
            if not (barriers := barriers or find_barriers(coarse, start, components(self.problem))):
                return None
            problem = with_chords(self.problem, barriers, coarse.derivatives)
            equations = self.scheme._discretise(problem, self.goal.tol)
            found, bias = narrowed(
                Newton(equations.coarse_model()), barriers, start, fixed, self.goal
            )
            require_inside(self.problem._bounds, found, UNRESOLVED * found.magnitudes())
        except (Diverged, NotFinite, Spurious):
            return None
        self.equations, self.newton, self.bias = equations, Newton(equations), bias
        self.bounds.append(limits(barriers, len(bias)))
        return found

    def widths(self, estimate: Estimate) -> Widths:
        slope = self.equations.slope if estimate.order else UNGRADED
        return Widths(
            estimate.profile.mesh,
            estimate.width,
            estimate.shares,
            estimate.order,
            self.breakpoints.fixed,
            slope,
            self.equations.origin,
        )

    def result(self, best: Estimate, passes: list[Estimate], verdict: Verdict) -> Solution:
        if self.failure is not None and passes[-1].obstacle is Obstacle.DIVERGED and best.doubt:
            raise self.failure  # they were artefacts of coarse meshes
        if best.doubt and self.posterior._tracks_error:
            coarse = self.equations.coarse_model()
            for each in passes[-3:]:
                if each.profile.tail_shares(_RESOLVED_TAIL)[1] < 1:
                    require_regular(coarse, coarse.represent(each.profile, each.profile.mesh))
        shown = self.problem._layout, self.goal.level, verdict.converged, verdict.message
        return Solution(best, *shown, passes)
