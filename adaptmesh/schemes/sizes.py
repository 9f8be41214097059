"""How large the rows of a system are, even those that are zero.

Each row has a *magnitude*, and a *natural size*: how far it would move if every term of the
equations changed by its own size. A row far below its natural size is what cancellation has left.
Rounding is in proportion to the natural size, and so difference quotients must be too.
"""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from ..kernels import sizing
from ..kernels.jit import EPS, Array
from ..problems.system import System
from ..profile import Profile
from .base import NotFinite

# A row within this part of its natural size is rounding alone.
_ROUNDING = 1e3 * EPS
# A row is truncation error alone if the richer scheme shrinks it this much; its scale is then
# this part of its natural size.
_VANISHES, _VANISHED_SCALE = 0.1, 1e-3
# A linearisation is repeated, at most so often, if its working sizes were far off.
_MOST_REPEATS = 4
# Factors on the first size of a row that is zero, tried until there is a step.
_LADDER = (1.0, 1e-9, 1e9, 1e-18, 1e18, 1e-27, 1e27)


class Sized(Protocol):
    """A regression that takes its scale from `Sizes`."""

    step: Array
    natural: Array
    scale: Array


Solved = TypeVar("Solved", bound=Sized)


class Sizes:
    """Finds working sizes that agree with the regression that they lead to."""

    def __init__(self, problem: System) -> None:
        self.parts = problem._layout.parts
        self.floors = np.zeros(problem._layout.all_rows)
        """The least working sizes, as the last regression found them."""

    def settled(self, profile: Profile, solve: Callable[[Array], Solved]) -> Solved:
        """Return ``solve(sizes)`` at the right sizes, with its scale filled in."""
        now, sizes = sizing.working(profile.coefficients, self.floors, self.parts)
        sizes, regression = (
            self._first(now, solve) if 0 in sizes.tolist() else (sizes, solve(sizes))
        )
        for repeats in range(_MOST_REPEATS + 1):
            floors, regression.scale, fitting, finite = sizing.judge(
                now, regression.step, regression.natural, sizes, self.parts
            )
            if fitting or repeats == _MOST_REPEATS:
                break
            sizes = np.maximum(now, floors)
            regression = solve(sizes)
        if finite:
            self.floors = floors
        if profile.coefficients.shape != regression.step.shape:  # the step estimates an error
            self._spare_zeros(profile, regression, now, floors / sizing.LEAST_SIZE)
        return regression

    def _first(self, now: Array, solve: Callable[[Array], Solved]) -> tuple[Array, Solved]:
        """Solve for the first time, when nothing says how large the rows that are zero will be."""
        first: tuple[Array, Solved] | None = None
        failure = None
        largest = max(now.tolist()) or 1.0
        for factor in _LADDER:
            sizes = np.array([each or factor * largest for each in now.tolist()])
            try:
                regression = solve(sizes)
            except NotFinite as where:
                failure = failure or where
                continue
            if math.isfinite(regression.step.sum()):
                return sizes, regression
            first = first or (sizes, regression)
        if first is None:
            assert failure is not None
            raise failure
        return first

    def _spare_zeros(self, profile: Profile, regression: Sized, now: Array, natural: Array) -> None:
        """Measure a row that cannot be told from zero against its natural size."""
        faint = now < _VANISHED_SCALE * natural
        if True in faint.tolist():
            better, _ = sizing.working(profile.plus(regression.step).coefficients, now, self.parts)
            vanishes = _VANISHED_SCALE * (better < _VANISHES * now)
            part = np.where(better < _ROUNDING * natural, 1.0, vanishes) * (regression.scale > 0)
            regression.scale = np.maximum(regression.scale, faint * part * natural)
