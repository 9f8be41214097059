"""`follow`: from the steps along a branch to its solutions and its folds."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Unpack, cast

import numpy as np

from ..arguments import Request
from ..arguments import StationaryProblem as Problem
from ..errors import ConvergenceWarning, SolveError
from ..mesh.piecewise import Piecewise
from ..problems import checks
from ..problems.bvp import BVP
from ..refinement import SweepKeywords, fulfil
from ..restatements.conservative import shown
from ..results.branch import Branch, Fold, compared
from ..results.solution import Solution
from ..results.unproven import unproven
from ..schemes.base import NotFinite
from ..stationary.newton import Diverged
from .family import Family
from .steps import Stalled, Step, steps

# The branch has run off if the solution grows by this factor while the value stands still.
_RUNAWAY = 100.0
# A step this short, or one whose slope falls to this part, ends beside a singular point.
_CROWDED = 0.02
# A start that is singular moves this part of the way to `stop`.
_OFF_THE_FOLD = 1e-7
# The branch has closed if it ends this near its first solution.
_CLOSED = 1e-2
# A solve has kept to its start if it moved by less than this part, and so many of its half-widths.
_SAME, _BANDS = 1e-4, 3.0
# A fold costs little, so it is found to this tolerance even if the solutions need not be.
_FOLD_TOLERANCE = 1e-9
# The slope that is left at a fold is checked by the values at this distance to either side.
_BESIDE = 1e-5
# Newton's error in those values spoils that slope this many times as much as the tangent's.
_BESIDE_NOISE = 10.0
_AT_FOLD = "not converged: the value is at a fold, where two solutions meet and have no band"


def follow(  # type: ignore[misc]  # it takes all keywords of a sweep but `start`
    make_problem: Callable[[float], Problem],
    start: float,
    stop: float,
    budget: int | None = None,
    *,
    max_steps: int = 500,
    progress: bool = False,
    **refine_options: Unpack[SweepKeywords],
) -> Branch:
    """Follow a branch of solutions round its folds, by pseudo-arclength continuation.

    The branch sets out from `start` towards `stop`, and ends where its value leaves that interval,
    through either end. Where another branch crosses it, it goes straight on.

    Parameters
    ----------
    make_problem : callable
        Takes a number from `start` to `stop`, and returns a `BVP` or a `System` that depends
        smoothly on it. The domain and the breakpoints may move.
    start, stop : float
        The guess of ``make_problem(start)`` selects the branch.
    budget : int, optional
        As in `refine`.
    max_steps : int, optional
        The limit for a branch that winds for ever.
    progress : bool, optional
        Show a progress bar.
    **refine_options
        Passed to `refine`, for each solution.

    Returns
    -------
    Branch

    Raises
    ------
    SolveError
        If there is no solution at `start`.

    Warns
    -----
    ConvergenceWarning
        Once, if the branch stopped inside the interval, or a solution did not converge.
    """
    if not callable(make_problem):
        raise TypeError(f"make_problem must be a function of one value, not {make_problem!r}")
    start, stop = checks.number(start, "start"), checks.number(stop, "stop")
    if start == stop:
        raise ValueError(f"start and stop must differ, but both are {start}")
    max_steps = checks.whole(max_steps, "max_steps", 1, checks.MOST_POINTS)
    if unknown := refine_options.keys() - SweepKeywords.__optional_keys__:
        raise TypeError(f"follow got an unexpected keyword argument {min(unknown)!r}")
    tracer = _Tracer(
        make_problem, min(start, stop), max(start, stop), Request(budget, **refine_options)
    )
    with np.errstate(all="ignore"):
        branch = tracer.trace(start, stop, max_steps, progress)
    if not branch.converged:
        warnings.warn(branch.message, ConvergenceWarning, stacklevel=2)
    return branch


def _confirms(refined: Solution, start: Solution) -> bool:
    """Say whether a solve found the solution that it started from, and a band for it."""
    before, after = compared([start, refined])[1]
    bands = refined._half_width.max()
    apart = np.median(np.abs(after - before), axis=1).max()  # the two may differ at an interface
    return bool(bands < np.inf and apart <= _SAME * np.abs(after).max() + _BANDS * bands)


@dataclass(slots=True, eq=False)
class _Node:
    """A value and its solution, at this distance into a step. Between nodes there is no fold."""

    value: float
    solution: Solution
    step: Step | None = None
    distance: float = 0.0
    fold: Fold | None = None

    @property
    def extent(self) -> tuple[float, float]:
        """The values that cannot be told from this one."""
        if self.fold and self.fold.upper < math.inf:
            return self.fold.lower, self.fold.upper
        return self.value, self.value

    @property
    def spare(self) -> bool:
        """Whether it has no proper band as it is at, or very near, a fold or a branch point."""
        if self.step is None or self.solution.converged:
            return False
        slopes = abs(self.step.end.slope), abs(self.step.arc.origin.slope)
        return bool(self.fold) or self.step.length < _CROWDED or slopes[0] < _CROWDED * slopes[1]


@dataclass(slots=True)
class _Tracer:
    make_problem: Callable[[float], Problem]
    low: float
    high: float
    request: Request
    nodes: list[_Node] = field(default_factory=list)

    def trace(self, start: float, stop: float, max_steps: int, progress: bool) -> Branch:
        """Walk the branch, and sum it up."""
        first = self._first(start, stop)
        self.nodes.append(first)
        try:
            left, message = self._walk(math.copysign(1, stop - start), max_steps, progress)
        except Stalled:
            left = False
            message = (
                "no step leads on. The branch ends, has a corner, or runs off beyond floating point"
            )
        last = self.nodes[-1]
        folds = [node.fold for node in self.nodes if node.fold]
        kept = [node for node in self.nodes if not node.spare or (node is last and not node.fold)]
        where = f"at {last.value:.9g}, after {len(folds)} fold{'s' * (len(folds) != 1)}"
        message = f"{message} {where}" if left else f"stopped {where}: {message}"
        if short := [node for node in kept if not node.solution.converged]:
            message += (
                f". {len(short)} of {len(kept)} solutions did not converge; the first is at "
                f"{short[0].value:.9g}: {short[0].solution.message}"
            )
        results = {node: self._shown(node) for node in self.nodes}
        path = [(node.value, results[node], node.fold) for node in self.nodes]
        solved = [(node.value, results[node]) for node in kept]
        return Branch(solved, path, left and not short, message, self.at)

    def _first(self, start: float, stop: float) -> _Node:
        """Solve at the start, or just beside it if it is a fold."""
        try:
            return _Node(start, self._refined(start))
        except SolveError:
            with suppress(SolveError):
                beside = start + _OFF_THE_FOLD * (stop - start)
                return _Node(beside, self._refined(beside))
            raise

    def _problem(self, value: float) -> Problem:
        """Return the user's problem; in conservation form, its first-order system."""
        if not isinstance(problem := self.make_problem(value), Problem):
            raise TypeError(f"make_problem must return a BVP or a System, not {problem!r}")
        return problem._steady.system if isinstance(problem, BVP) and problem._steady else problem

    def _shown(self, node: _Node) -> Solution:
        problem = self.make_problem(min(max(node.value, self.low), self.high))
        if isinstance(problem, BVP) and problem._steady:
            return shown(problem._steady, node.solution, self.request)
        return node.solution

    def _refined(self, value: float, start: Solution | None = None) -> Solution:
        return cast(Solution, fulfil(self._problem(value), replace(self.request, start=start)))

    def _steps(self, heading: float) -> Iterator[Step]:
        """Yield steps from the last node, and afresh from any that outgrows a domain's cut."""
        while True:
            last = self.nodes[-1]
            family = Family(self._problem, (self.low, self.high), last.value, last.solution)
            for step in steps(family, heading):
                yield step
                if family.reach and not family.reach.holds(self.nodes[-1].solution):
                    heading = math.copysign(1, step.end.slope)
                    break

    def _walk(self, heading: float, max_steps: int, progress: bool) -> tuple[bool, str]:
        """Add nodes; return whether the branch left the interval, and how it ended."""
        walk, sizes = islice(self._steps(heading), max_steps), None
        if progress:
            from tqdm.auto import tqdm

            walk = tqdm(walk, total=max_steps, unit="step")
        for step in walk:
            if step.end.slope * heading < -step.noise:
                heading = -heading
                if ending := self._add(self._fold(step)):
                    return True, ending
            if ending := self._add(self._node(step, step.length, step.end.state, step.end.value)):
                return True, ending
            if sizes is None or abs(step.end.slope) > step.noise:
                sizes = step.arc.units
            elif (step.arc.units > _RUNAWAY * sizes).any():
                return False, (
                    f"the branch runs off. The solution grew {_RUNAWAY:.0f}-fold "
                    "while the value stood still"
                )
        return False, (
            f"the branch runs off or winds on beyond the limit of {max_steps} steps. "
            "Raise max_steps to go further"
        )

    def _add(self, node: _Node) -> str:
        """Add a node, or the end of the interval if that comes first; say how the branch ended."""
        (lower, upper), low, high = node.extent, self.low, self.high
        if outside := not (low < upper and lower < high):
            node = self._between(self.nodes[-1], node, low if upper <= low else high)
        self.nodes.append(node)
        if (outside or node.fold) and self._closed():
            return "closed"
        return "left the interval" if outside else ""

    def _closed(self) -> bool:
        """Say whether the last node is back at the first, in its value and its solution."""
        _, rows = compared([node.solution for node in self.nodes])
        values = np.array([node.value for node in self.nodes])
        distances = np.abs(values - values[0]), np.abs(rows - rows[0]).max(axis=(1, 2))
        return all(each[-1] < _CLOSED * each.max() for each in distances)

    def _node(self, step: Step, distance: float, state: Piecewise, value: float) -> _Node:
        """Give a state its band, by solving the user's own problem from there."""
        doubt = "not converged: the value alone does not determine the solution here"
        solution = step.arc.family.unproven(state, value, self.request.level, doubt)
        if self.low <= value <= self.high:
            with suppress(SolveError):
                refined = self._refined(value, start=solution)
                solution = refined if _confirms(refined, solution) else solution
        return _Node(value, solution, step, distance)

    def _between(self, before: _Node, after: _Node, value: float) -> _Node:
        """Return the node at a value that lies between those of two neighbours."""
        step, far = after.step, after.distance
        assert step is not None
        near = before.distance if before.step is step else 0.0
        distance, point = step.root(lambda point: point.value - value, near, far)
        return self._node(step, distance, point.state, value)

    def _fold(self, step: Step) -> _Node:
        """Find the fold within a step, and refine Keller's equations there.

        The value is stationary there, so an error in the distance reaches it only squared.
        """
        arc, level = step.arc, self.request.level
        distance, point = step.root(lambda point: point.slope, 0.0, step.length)
        state, system = point.state, arc.system(distance, arc.mesh)
        tol = min(self.request.tol or _FOLD_TOLERANCE, _FOLD_TOLERANCE)
        start = unproven(arc.extended(state), system._layout, level, "")
        request = Request(tol=tol, level=level, start=start, may_search=False)
        value, lower, upper = state.values.item(-1, 0), -math.inf, math.inf
        with suppress(SolveError, Diverged, NotFinite):
            found = cast(Solution, fulfil(system, request))
            profile = found._profile
            state = Piecewise(profile.mesh, profile.coefficients[1:])
            before, after = (
                arc.point(distance + each, state).value for each in (-_BESIDE, _BESIDE)
            )
            slope = abs(after - before) / (2 * _BESIDE) + _BESIDE_NOISE * step.noise
            bend = (step.end.slope - arc.origin.slope) / step.length
            rest = slope * min(slope / abs(bend), step.length)
            below, above = (each.item(-1) for each in found._limits(profile.mesh[:1], 0, level))
            value = profile.values.item(-1, 0)
            # The solutions beside it have shown that a cut changes less than their tolerance.
            cut = (self.request.tol or tol) * step.scale if arc.family.reach else 0.0
            lower, upper = below - cut - rest * (bend > 0), above + cut + rest * (bend < 0)
        solution = step.arc.family.unproven(state, value, level, _AT_FOLD)
        return _Node(value, solution, step, distance, Fold(value, lower, upper))

    def at(self, value: float) -> list[Solution]:
        """See `Branch.at`."""
        found, before, met = [], self.nodes[0], True
        with np.errstate(all="ignore"):
            for node in self.nodes:
                lower, upper = node.extent
                if meets := lower <= value <= upper:
                    found.append(self._shown(node))
                elif not met and (before.value < value) != (node.value < value):
                    found.append(self._shown(self._between(before, node, value)))
                before, met = node, meets
        return found
