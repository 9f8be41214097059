"""How long a step along a branch may be, and what it passes on the way."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..kernels.jit import Array
from ..mesh.piecewise import Piecewise
from ..schemes.base import NotFinite
from ..stationary.newton import Diverged
from .arc import Arc, Point, mesh_for
from .family import POINTS, Family

# Step lengths, as parts of the solution's size. The first is short, as no scale is known yet.
_FIRST, _LONGEST, _SHORTEST = 0.005, 0.2, 1e-8
# Two branches, or two folds, that a step of this length cannot tell apart are taken to meet.
_RESOLUTION = 2e-4
# So many such meetings in one place are rounding error.
_MOST_DOUBTS = 4
# Radians that the tangent should turn in a step, and that it may.
_AIMED_TURN, _MOST_TURN = 0.15, 0.3
# The value's scale is the interval's length; away from zero, within these multiples of the value.
_LEAST_SCALE, _MOST_SCALE = 0.003, 2.0
# Difference quotients leave this much in the value's slope, against the terms that it balances.
_NOISE = 1e-7
# Those terms are taken to be up to this many times the value's working size.
_TERMS = 10.0
# The last step to a bound goes this part of the way.
_WITHIN = 0.99
# Distances are found to this.
_TOLERANCE = 1e-12
# The value's slope may depart from its chord by this part of what would hide two folds.
_MOST_BULGE = 0.2


class DeadEnd(Exception):
    """No step from the last point, however short, stays on a smooth branch."""


@dataclass(slots=True)
class Step:
    """A step of this `length` along an arc, and the point at its `end`."""

    arc: Arc
    length: float
    end: Point
    scale: float
    """The size of the terms that the value balances."""

    @property
    def noise(self) -> float:
        """The slope of the value that cannot be told from zero."""
        return _NOISE * self.scale

    def root(
        self, function: Callable[[Point], float], near: float, far: float
    ) -> tuple[float, Point]:
        """Return the distance and point at which a function changes sign, or comes nearest."""
        from scipy.optimize import brentq

        points = {0.0: self.arc.origin, self.length: self.end}

        def at(distance: float) -> float:
            if distance not in points:
                points[distance] = self.arc.point(distance)
            return function(points[distance])

        with suppress(Diverged, NotFinite):  # as at a branch point
            if at(near) * at(far) < 0:
                brentq(at, near, far, xtol=_TOLERANCE, disp=False)
        return min(points.items(), key=lambda each: (not near <= each[0] <= far, abs(at(each[0]))))

    def bounded(self) -> "Step":
        """Return the step; if it leaves the problem's bounds, one that stops just short."""
        overshoot = self.arc.family.overshoot
        if overshoot(self.end.state) < 0:
            return self
        length = _WITHIN * self.root(lambda point: overshoot(point.state), 0.0, self.length)[0]
        try:
            return replace(self, length=length, end=self.arc.point(length))
        except (Diverged, NotFinite):
            raise DeadEnd from None


def steps(family: Family, heading: float) -> Iterator[Step]:
    """Yield steps along the branch for ever, setting out where the value moves with `heading`."""
    here, scales = _first_point(family, heading)
    length, doubts = _FIRST, 0
    while doubts < _MOST_DOUBTS:
        arc = Arc(family, here, scales, mesh_for(here.state, scales, family.fixed))
        size = max(abs(here.value), min(scales[-1], _TERMS * here.sizes[-1]))
        step, turn, doubtful = _step(arc, length, size)
        doubts = 0 if step.length > _FIRST else doubts + doubtful
        yield step
        here = step.end
        length = min(step.length * _AIMED_TURN / max(turn, _AIMED_TURN / 2), _LONGEST)
        # Scales fall only so fast, or a row could never pass through zero.
        scales = np.maximum(here.sizes, scales * math.exp(-step.length / 2))
        scales[-1] = _value_scale(family, here.value)
    raise DeadEnd


def _value_scale(family: Family, value: float) -> float:
    span = family.high - family.low
    if family.low <= 0 <= family.high:
        return span
    return min(max(span, _LEAST_SCALE * abs(value)), _MOST_SCALE * abs(value))


def _first_point(family: Family, heading: float) -> tuple[Point, Array]:
    """Return the start with its tangent, from an arc along the value alone; and the scales."""
    state = family.first
    scales, along = np.ones(len(state.values)), np.zeros(state.values.shape)
    scales[-1] = _value_scale(family, state.values.item(-1, 0))
    along[-1] = heading
    guess = Point(state, Piecewise.through(state.mesh, along, POINTS - 1), scales)
    arc = Arc(family, guess, scales, state.mesh)
    try:
        point = arc.point(0.0)
    except (Diverged, NotFinite):
        raise DeadEnd from None
    scales[:-1] = point.sizes[:-1]
    with suppress(Diverged, NotFinite):  # a row that starts from zero takes its scale from ahead
        ahead = arc.point(_FIRST).state.plus(-point.state.coefficients).magnitudes()
        scales[:-1] = np.maximum(point.sizes, _LONGEST / _FIRST * ahead)[:-1]
    return point, scales


def _step(arc: Arc, length: float, scale: float) -> tuple[Step, float, bool]:
    """Halve `length` until the step is sound, or too short to tell.

    Return the step, how far its tangent turned, and whether it is in doubt.
    """
    ahead = arc.vector(arc.origin.tangent)
    while length > _SHORTEST:
        with suppress(Diverged, NotFinite):
            predicted = arc.predicted(length)
            end, regression = arc.corrected(length, predicted)
            # On a parabola, the corrector's move over the length is half of the turn.
            moved = np.linalg.norm(arc.vector(end.state) - arc.vector(predicted)) / length
            turn = float(np.maximum(np.linalg.norm(arc.vector(end.tangent) - ahead), 2 * moved))
            step = Step(arc, length, end, scale)
            if turn < _MOST_TURN:
                doubtful = _may_hide_folds(step) or arc.turned_singular(regression)
                if not doubtful or length < _RESOLUTION:
                    return step, turn, doubtful
        length /= 2
    raise DeadEnd


def _may_hide_folds(step: Step) -> bool:
    """Say whether the value's slope may change sign more often than the ends of a step show."""
    points = [step.arc.origin, step.end]
    if points[0].slope * points[1].slope < 0:  # three folds can look like one from both ends
        points.insert(1, step.arc.point(step.length / 2))
    for near, far in pairwise(points):
        mean = (far.value - near.value) / step.length * (len(points) - 1)
        bulge = 6 * abs(mean - (near.slope + far.slope) / 2)
        # The slope is a chord plus bulge * t * (1 - t), which must be small beside that chord.
        room = (abs(near.slope) ** 0.5 + abs(far.slope) ** 0.5) ** 2
        if near.slope * far.slope < 0:
            room = abs(far.slope - near.slope)
        if bulge > max(_MOST_BULGE * room, 4 * step.noise):
            return True
    return False
