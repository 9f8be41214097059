"""The end conditions of a system at an iterate, and their derivatives."""

from functools import cache

import numpy as np

from ..kernels import borders
from ..kernels.cells import DIFFERENCE_STEP
from ..kernels.jit import Array
from ..problems.system import System
from ..profile import Profile
from .base import NotFinite

# Most conditions are linear, and this step gives their derivatives twelve digits.
_LONG_STEP = 2.0**-10
# Derivatives are kept while they predict this well a nudge of all arguments by about that step.
_STILL_GOOD = 1e-10


@cache
def _nudges(count: int) -> tuple[Array, Array]:
    """Return relative nudges of so many arguments, after none: all at once, and one by one."""
    together = np.outer([0, _LONG_STEP], 1.5 + np.cos(np.arange(1, count + 1)))
    return together, np.eye(count + 1, count, -1)


class Ends:
    """Evaluates and differentiates ``bc``, which is not vectorised, with few calls."""

    def __init__(self, problem: System) -> None:
        self.problem, layout = problem, problem._layout
        self._together, self._each = _nudges(layout.rows + layout.all_rows)
        self._slopes: Array | None = None
        self.linear = True
        """Whether the conditions were linear at the last iterate."""

    def misses(self, profile: Profile, sizes: Array) -> Array:
        """Return the residuals."""
        points = borders.arguments(profile.coefficients, sizes, self._each[:1])
        return self._finite(self.problem._misses(points), points)[0]

    def linearise(self, profile: Profile, sizes: Array) -> tuple[Array, Array]:
        """Return the residuals, and ``[Ba, Bb]`` in units of `sizes`."""
        points = borders.arguments(profile.coefficients, sizes, self._together)
        misses = self.problem._misses(points)
        for step in (0.0, _LONG_STEP, DIFFERENCE_STEP):
            if step == DIFFERENCE_STEP or (step and self.linear):
                self._slopes = self._quotients(profile, sizes, step)
            if self._slopes is not None:
                ends, good = borders.predicts(self._slopes, sizes, points, misses, _STILL_GOOD)
                if good:
                    break
        self.linear = good
        if not good:
            self._finite(ends, points)
        return misses[0], ends

    def _quotients(self, profile: Profile, sizes: Array, step: float) -> Array:
        """Return the derivatives by argument and condition."""
        points = borders.arguments(profile.coefficients, sizes, step * self._each)
        misses = self.problem._misses(points)
        if not np.isfinite(misses.sum()):  # nudge the other way where bc is not defined
            points = np.where(np.isfinite(misses.sum(1))[:, None], points, 2 * points[0] - points)
            misses = self.problem._misses(points)
        return (misses[1:] - misses[0]) / (points.diagonal(-1) - points[0])[:, None]

    def _finite(self, values: Array, points: Array) -> Array:
        if not np.isfinite(values).all():
            layout = self.problem._layout
            ya, yb = layout.shown(points[0, : layout.rows]), layout.shown(points[0, -layout.rows :])
            raise NotFinite(f"bc is not finite at ya = {ya}, yb = {yb}")
        return values
