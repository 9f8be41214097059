"""A march through time in legs, each of equal steps on one mesh.

Two tracks go side by side. The *base* is the result. Its *companion* has two more Gauss points
and halves every step, so their difference is the base's error, with all that was carried in.

A leg is first tried from the companion's state at the base's steps. The tails of this *probe*
judge the mesh, and its distance from the companion judges the steps. Both are taken where the leg
ends, so no work goes into the layers of rough data that diffusion has wiped out by then.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..goal import Goal
from ..kernels.jit import EPS, TINY, Array
from ..kernels.polynomials import magnitudes
from ..profile import Profile
from ..schemes.base import NotFinite
from ..schemes.pieces import lowering, project
from ..schemes.spaces import GaussSpace
from ..schemes.steppers import Method
from . import oversight
from .mover import Mover
from .newton import Diverged
from .stepping import Leg, Stepper, stopped
from .survey import Survey
from .timed import Report

# No leg is asked for a smaller relative error: its estimates would be rounding.
LEAST_AIM = 30 * EPS
# Steps in a leg. A compiled step is cheap beside its set-up; Newton's are dear, and so a rejected
# leg is too, except at the start, where only many steps can damp rough data.
_MOST_STEPS, _MOST_FIRST_STEPS, _NEWTON_STEPS = 48, 12, 2
# Each Radau step damps the roughest modes about this much at least, which sizes a first leg.
_DAMPING = 0.05
# A leg may make its part of the time error, by its length, but no less than this part.
_LEAST_PART = 0.02
# The time error is held to this part of a space error that the budget cannot lower.
_TIME_PART = 0.3
# Before this part of the way to an output, errors count less, as diffusion will spread them.
_EARLY = 0.01
# Newton's error in the base, as a part of the time error allowed; and the companion's, of that.
_NEWTON_PART = 0.02
# Limits on the change of the step from one try to the next, and the margin it keeps.
_MOST_GROWTH, _MOST_SHRINKING, _SAFETY = 3.0, 0.1, 0.85
# A leg has collapsed below this part of its start time, or at t = 0 of the whole span.
_COLLAPSED, _COLLAPSED_AT_START = 1e-13, 1e-60
# A solution that has grown this much when its steps collapse has blown up.
_BLOWN_UP = 10.0
# Every so many tries the pace is checked, and the aim eased if the whole would take this many.
_PACE_TRIES, _MOST_TRIES = 400, 100_000
# Tails above this part of the solution: the march no longer follows it.
_HOPELESS = 0.1


class Starved(Exception):
    """The mesh cannot hold the solution, so nothing can be learnt by marching on."""


@dataclass(slots=True)
class Snapshot:
    """The two tracks at an output time."""

    base: Profile
    companion: Profile
    tails: Array
    rounding: float
    lost: bool
    """Whether the base failed on the way, and was set back on the companion."""
    blind: bool
    """Whether a mesh on the way stepped over more of the equation than the tracks can know."""
    coarsest: float
    """The largest relative error of a leg so far that the budget forced."""


class March:
    """One pass through time, which keeps the relative error of each leg below `aim`."""

    def __init__(
        self, survey: Survey, mover: Mover, method: Method, goal: Goal, aim: float, care: float
    ) -> None:
        self.survey, self.mover, self.method, self.goal = survey, mover, method, goal
        self.aim, self.care, self.k = aim, care, mover.k
        self.problem, self.boundary = survey.problem, survey.boundary
        self.end, self.stages = float(self.problem.times[-1]), len(method.nodes)
        self.compiled = self.problem._terms is not None and not self.boundary.nonlinear
        self.audited = survey.equation is not None and (survey.general or survey.equation.narrow)
        self.companion = self.base = survey.initial.profile
        self.t = self.restart = self.paced = 0.0
        self.dt = self.span = math.inf
        self.size = self.first_size = self.peak = self.companion.magnitudes().item()
        self.steps = self.tries = 0
        self.lost = self.blind = self.eased = False
        self.coarsest = self.used = 0.0
        self.fault: Exception | None = None
        self.meshes: list[tuple[float, Array]] = []

    def run(self, mesh: Array, report: Report) -> Iterator[Snapshot]:
        """Yield the tracks at each output time after zero; raise `Starved` or `SolveError`."""
        self._settle(mesh)
        events = self.survey.events[::-1]
        for output in self.problem.times[self.problem.times > 0].tolist():
            while self.t < output:
                near = 1e3 * EPS * self.end
                while events and events[-1] < self.t + near:
                    self.restart = self.t
                    events.pop()
                event = events[-1] if events and events[-1] < output + near else math.inf
                stop = output if event > output - near else event
                if self._leg(stop, output, event < math.inf):
                    report(self.t)
            yield self._snapshot()

    def _settle(self, mesh: Array) -> None:
        """Put both tracks on `mesh`; until a leg is accepted, they keep their old states too."""
        self.mesh = mesh
        self.rich, self.plain = (
            Stepper(self.problem, self.boundary, GaussSpace(mesh, k), self.method)
            for k in (self.k + 2, self.k)
        )
        same = mesh is self.companion.mesh
        self.start = self.companion if same else project(self.companion, mesh, self.k + 2)

    def _leg(self, stop: float, output: float, event: bool) -> bool:
        """Try a leg towards `stop`, and say whether it was accepted; if not, plan a better one."""
        self._keep_pace()
        fresh = self.t == self.restart
        steps, until = self._plan(stop, fresh)
        span = until - self.t
        # The last stage must stay on this side of a jump in time.
        reach = until - min(1e3 * EPS * self.end, span / 2) if event and until == stop else until
        try:
            outcome = self._attempt(steps, reach, output, fresh)
        except (Diverged, NotFinite) as fault:
            self.fault, outcome = fault, False
            self.dt, self.span = span / steps / 4, span / 4
        if outcome:
            self.t, self.fault, self.steps = until, None, self.steps + steps
        if min(self.span, self.dt) < _COLLAPSED * self.t + _COLLAPSED_AT_START * self.end:
            raise self._collapse()
        return outcome

    def _plan(self, stop: float, fresh: bool) -> tuple[int, float]:
        """Return the steps of the next leg, and its end."""
        most = _MOST_STEPS if self.compiled else _MOST_FIRST_STEPS if fresh else _NEWTON_STEPS
        left = stop - self.t
        span = left / max(1, math.ceil(0.95 * left / min(self.span, most * self.dt)))
        least = math.ceil(math.log(0.1 * self.aim) / math.log(_DAMPING)) if fresh else 1
        steps = min(most, max(least, math.ceil(0.99 * span / self.dt), 1))
        return steps, stop if span == left else self.t + span

    def _attempt(self, steps: int, until: float, output: float, fresh: bool) -> bool:
        t, span, rich = self.t, until - self.t, self.rich
        early = max(1.0, math.sqrt(_EARLY * (output - self.restart) / (until - self.restart)))
        part = self.care * max(span / output, _LEAST_PART)
        weights = np.ones(steps)
        if fresh:
            weights[: max(steps - 2, 0)] = 0.0
        loose = max(part * max(self.aim, self.mover.level * _TIME_PART), LEAST_AIM)
        tolerance = _NEWTON_PART * loose
        probe = rich.advance(self.start.coefficients, t, until, weights, tolerance)
        size = magnitudes(probe.state).item()
        scale = max(size, 0.01 * self.size) + TINY
        noise = LEAST_AIM * max(size, self.size) / scale
        aim = max(early * self.aim * self._slack(scale), noise)
        tails = probe.tails / scale
        if not fresh:
            np.maximum(tails[0], self.start.tails()[0] / scale, out=tails[0])
        unseen = 0.0
        if self.audited:
            state = Profile(self.mesh, probe.state)
            hidden = oversight.in_space(self.survey, rich, state, until, span) / scale
            np.maximum(tails, hidden, out=tails)
            unseen = hidden.max()
        mesh = self.mover.better(self.mesh, tails[0], aim)
        if mesh is not None:
            self._settle(mesh)
            return False
        worst = tails[0].max()
        if worst > aim and self.mover.smeared(self.mesh, tails, self.care):
            self.span = span / 2
            return False
        guesses = _halved(probe, self.method)
        given = (np.zeros(2 * steps), _NEWTON_PART * tolerance, guesses)
        fine = rich.advance(self.start.coefficients, t, until, *given)
        error = magnitudes(fine.state - probe.state).item() / scale
        if self.survey.signals:
            times = np.linspace(t, until, 2 * steps + 1)
            error = max(error, oversight.in_time(self.survey, times, self.stages) * span / output)
        allowed = max(part * max(aim, _TIME_PART * worst), noise)
        change = _SAFETY * (allowed / (error + TINY)) ** (1 / (self.stages + 2))
        self.dt = span / steps * min(max(change, _MOST_SHRINKING), _MOST_GROWTH)
        if not error <= allowed:
            return False
        base = self._follow(probe, steps, until, tolerance)
        companion = Profile(self.mesh, fine.state)
        if fresh and not t and base is not None:
            # The first steps' tails were not counted; this shows whether that was right.
            apart = base.plus(-fine.state).magnitudes().item() / scale
            if apart > 5 * max(aim, worst) and span > 1e-9 * output:
                self.span = span / 4
                return False
        self.lost |= base is None
        self.base, self.companion = base or project(companion, self.mesh, self.k), companion
        self.start, self.size, self.peak = companion, size, max(self.peak, size)
        self.tails, self.span = probe.tails[1], span * (1.3 if worst > aim else 2 * _MOST_GROWTH)
        self.used = max(self.used, max(worst, error / part) / early)
        if worst > aim:
            self.coarsest = max(self.coarsest, worst / early)
            self.blind |= unseen > 0.3 * worst
            if worst > _HOPELESS * early:
                raise Starved
        self._note_mesh()
        self.mover.accept(worst / early if worst > aim else 0.0)
        return True

    def _slack(self, scale: float) -> float:
        """Return how much `atol` adds to the tolerance at this size."""
        goal = self.goal
        return min(1 + goal.atol / scale / (goal.tol or self.aim), max(1.0, 1e-3 / self.aim))

    def _follow(self, probe: Leg, steps: int, until: float, tolerance: float) -> Profile | None:
        """Take the base over an accepted leg; None if it fails."""
        base = self.base if self.steps else self.start
        if not (self.steps and base.mesh is self.mesh):
            base = project(base, self.mesh, self.k)
        guesses = [each @ lowering(self.k + 2, self.k) for each in probe.increments]
        try:
            given = (self.t, until, np.zeros(steps), tolerance, guesses)
            return Profile(self.mesh, self.plain.advance(base.coefficients, *given).state)
        except (Diverged, NotFinite):
            return None

    def _note_mesh(self) -> None:
        if not self.meshes or self.meshes[-1][1] is not self.mesh:
            if len(self.meshes) > 1 and self.t - self.meshes[-2][0] < self.end / 200:
                self.meshes.pop()  # too brief to be seen in a plot
            self.meshes.append((self.t, self.mesh))

    def _keep_pace(self) -> None:
        """Ease the aim if noise or roughness in ``f`` would make the march endless."""
        self.tries += 1
        if self.tries % _PACE_TRIES == 0:
            if (
                self.t - self.paced
            ) * _MOST_TRIES < _PACE_TRIES * self.end and self.t < 2 * self.paced:
                self.aim, self.eased = 30 * max(self.aim, self.mover.level), True
            if self.aim > 1:
                raise self._collapse()
            self.paced = self.t

    def _collapse(self) -> Exception:
        """Return why no step can be taken."""
        if self.coarsest > 1e-3:
            return Starved()
        nodal = np.abs(self.companion.values[0])
        place = f"|u| = {nodal.max():.3g} at x = {self.companion.mesh[nodal.argmax()]:.6g}"
        if self.steps and self.size > _BLOWN_UP * self.first_size > 0:
            return stopped(self.t, f"the solution blows up, and has reached {place}")
        if isinstance(self.fault, NotFinite):
            return stopped(self.t, self.fault)
        return stopped(
            self.t, f"the time step collapsed where u or u' changes without bound; {place}"
        )

    def _snapshot(self) -> Snapshot:
        mesh, rises = self.mesh, self.base.coefficients[0, :-1, 1]
        blur = np.abs(rises * mesh[1:] / self.rich.space.h).max()
        rounding = EPS * ((8 + 2 * math.sqrt(self.steps)) * self.peak + blur)
        rounding += self.survey.initial.noise
        flags = self.lost, self.blind, self.coarsest
        return Snapshot(self.base, self.companion, self.tails, rounding, *flags)


def _halved(probe: Leg, method: Method) -> list[Array]:
    """Return the increments that the probe's polynomials in time predict for steps half as long."""
    guesses = []
    for increments in probe.increments:
        both = (method.halves @ increments.reshape(len(increments), -1)).reshape(
            2, *increments.shape
        )
        guesses += [both[0], both[1] - both[0, -1]]
    return guesses
