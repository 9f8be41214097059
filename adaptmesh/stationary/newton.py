"""Damped Newton iteration, with Deuflhard's test of progress."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.jit import EPS, Array
from ..kernels.mesh.polynomials import magnitudes, relative_size, relative_sizes
from ..mesh.piecewise import Piecewise
from ..problems.bounds import Bounds
from ..schemes.base import Equations, NotFinite, Regression

# A step this many times the iterate is a leap: it leaves behind whatever the iterate stood for.
FAR = 4.0
# A step this small that fails to shrink is rounding; the band will hold what is left.
_NOISE = 1e-7
# It is damped this far first, as it may only have met a cliff in f, such as log(u) at zero.
_NOISE_DAMPING = 0.1
# A component that one step shrinks this much has cancelled to the Jacobian's accuracy.
_CANCELLED = 1e-7
# A full step is progress, with no further test, if the next is this much shorter.
_PLAINLY_SHRUNK = 0.8
# The last step's quadratic remainder is predicted this pessimistically.
_CAUTION = 2.0
# A curvature below this is the error of the difference quotients.
_LINEAR = 1e-5


class Limits(NamedTuple):
    """Where an iteration gives up."""

    most_steps: int
    least_damping: float


PATIENT = Limits(60, 1e-4)


class Diverged(Exception):
    """Newton's method found no solution from this start on this mesh."""


class Newton:
    """Solves one set of equations on mesh after mesh, and remembers how nonlinear they are."""

    def __init__(self, equations: Equations, bounds: Bounds | None = None) -> None:
        self.equations, self.bounds = equations, bounds
        self.curvature = math.inf
        """The size of a step over the square of the one before."""
        self.homotopy = 1.0
        """The homotopy parameter that the curvature belongs to."""
        self.bent = False
        """Whether any step has shown curvature, if only far from here."""
        self.steps = 0
        """The steps that the last solve took."""
        self.left = math.inf
        """The relative error that it was predicted to leave, and that more steps could remove."""
        self.last: Regression | None = None
        """The regression that ended the last solve, until the caller takes it."""
        self.not_finite: NotFinite | None = None
        """The last place where a trial step left the set on which ``f`` is finite."""

    @property
    def linear(self) -> bool:
        return self.curvature < _LINEAR

    def forget(self, linearity: bool = False) -> None:
        """Drop the curvature, before a solve far from the last; by default, not if it is nil."""
        if linearity or not self.linear:
            self.curvature = math.inf

    def solve(
        self,
        profile: Piecewise,
        tolerance: float,
        homotopy: float = 1.0,
        most_steps: int = PATIENT.most_steps,
        least_damping: float = PATIENT.least_damping,
        regression: Regression | None = None,
    ) -> Piecewise:
        """Iterate until the relative error left is below `tolerance`, or down to rounding.

        `regression` is the linearisation at `profile`, if the caller has it. Raises `NotFinite`
        if the start is at fault, and otherwise `Diverged`.
        """
        regression = regression or self.equations.linearise(profile, homotopy)
        # A weak enough f makes any equation look linear.
        self.curvature, self.homotopy = self.curvature * max(homotopy / self.homotopy, 1), homotopy
        tolerance, damping = max(tolerance, EPS), 1.0
        size = relative_size(regression.step, regression.scale)
        for self.steps in range(1, most_steps + 1):  # noqa: B020
            if size == math.inf:
                raise Diverged
            self.left = size * min(self._contraction(size), 1.0)
            if self.left <= tolerance:
                self.last = regression
                return profile.plus(regression.step)
            while True:
                step = regression.step * damping if damping < 1 else regression.step
                trial = self.stepped(profile, step)
                following, next_size, advice = self._try(regression, size, trial, damping, homotopy)
                if following is not None:
                    break
                weary = damping < _NOISE_DAMPING or 2 * self.steps > most_steps
                damping = max(0.1 * damping, min(0.5 * damping, advice))
                if size < _NOISE and (weary or damping < least_damping):
                    self.left = 0.0
                    return profile
                if damping < least_damping:
                    raise Diverged
            if size > 0.99 and (gone := following.scale < _CANCELLED * regression.scale).any():
                # No relative test can end an iteration that converges to zero.
                trial.coefficients[gone] = 0.0
                following = self.equations.linearise(trial, homotopy)
                next_size = relative_size(following.step, following.scale)
            profile, regression, size = trial, following, next_size
            damping = min(1.0, 4 * damping, max(damping, advice))
        raise Diverged

    def stepped(self, profile: Piecewise, step: Array) -> Piecewise:
        """Add a step, but stop short of the bounds."""
        trial = profile.plus(step)
        return self.bounds.projected(trial, profile) if self.bounds else trial

    def _contraction(self, size: float) -> float:
        """Predict the next step over this one."""
        if size > FAR:
            return 1.0  # what was learnt before a leap says nothing of where it lands
        if self.linear:
            return self.curvature  # the Jacobian's error, which does not shrink with the step
        return _CAUTION * self.curvature * size + self.equations.precision

    def learn(self, size: float, following: float, own: float) -> None:
        """Note that a full step was followed by a shorter one, against its scale and its `own`."""
        if size > _NOISE**0.5 or self.curvature == math.inf:
            # A fall from far away is no sign of linearity, hence both scales.
            unit = min(size, 1.0)
            shrunk = max(following / size, own / unit, 0.1 * self.equations.precision)
            self.curvature = shrunk / unit
            self.bent |= not self.linear

    def _try(
        self, regression: Regression, size: float, trial: Piecewise, damping: float, homotopy: float
    ) -> tuple[Regression | None, float, float]:
        """Return the linearisation at `trial` if it is progress, its step's size, and a damping."""
        step, scale = regression.step, regression.scale
        try:
            following = self.equations.linearise(trial, homotopy)
            after, own = relative_sizes(following.step, scale, following.scale)
            # After a leap of a system, the steps may only be halving their way back.
            plain = size < FAR or len(scale) == 1 or after < _NOISE * size
            if damping == 1 and after < _PLAINLY_SHRUNK * size and plain:
                self.learn(size, after, own)
                return following, own, 1.0
            self.curvature = math.inf if size > _NOISE else self.curvature
            correction = regression.correction(trial)
        except NotFinite as where:
            self.not_finite = where
            return None, math.inf, 0.5 * damping
        if len(scale) > 1 and after < math.inf:
            # A row that has yet to take its size would outweigh all the others.
            scale = np.maximum(scale, np.maximum(magnitudes(step), magnitudes(following.step)))
            size = relative_size(step, scale)
        bend = relative_size(correction - (1 - damping) * step, scale)
        advice = 0.5 * size * damping**2 / bend if bend else 1.0
        progress = relative_size(correction, scale) < (1 - 0.25 * damping) * size
        return following if progress else None, own, advice

    def iterate(self, profile: Piecewise, steps: int, tolerance: float) -> tuple[Piecewise, bool]:
        """Take at most so many undamped steps; say whether they converged."""
        for _ in range(steps):
            regression = self.equations.linearise(profile)
            size = relative_size(regression.step, regression.scale)
            if size == math.inf:
                raise Diverged
            profile = profile.plus(regression.step)
            if size <= tolerance:
                return profile, True
        return profile, False
