"""How large the rows of a system are, even those that are zero.

Each row has a *magnitude*, and a *natural size*: how far it would move if every term of the
equations changed by its own size. A row far below its natural size is what cancellation has left.
Rounding is in proportion to the natural size, and so difference quotients must be too.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from ..kernels.jit import EPS, Array, kernel
from ..kernels.polynomials import magnitudes
from ..problems.system import System
from ..profile import Profile
from .base import NotFinite

# Parts of the natural size below which a row's working size, and its scale, do not fall.
_LEAST_SIZE, _LEAST_SCALE = 1e-2, 1e-6
# Beside the largest row, one this small is zero: rotations leak that much into it.
_NOTHING = 1e-60
# A row within this part of its natural size is rounding alone.
_ROUNDING = 1e3 * EPS
# A row is truncation error alone if the richer scheme shrinks it this much; its scale is then
# this part of its natural size.
_VANISHES, _VANISHED_SCALE = 0.1, 1e-3
# A linearisation is repeated, at most so often, if its working sizes were off by this factor.
_MOST_REPEATS, _MISJUDGED = 4, 1e4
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
        self.problem, self.parts = problem, problem._layout.parts
        self.floors: Array | None = None
        """The least working sizes, as the last regression found them."""

    def settled(self, profile: Profile, solve: Callable[[Array], Solved]) -> Solved:
        """Return ``solve(sizes)`` at the right sizes, with its scale filled in."""
        now = self._magnitudes(profile.coefficients)
        if self.floors is None:
            sizes, regression = self._first(profile, now, solve)
        else:
            sizes = np.maximum(now, self.floors)
            regression = solve(sizes)
        for repeat in range(_MOST_REPEATS + 1):
            steps = self._magnitudes(regression.step)
            natural = self._paired(regression.natural)
            floors, regression.scale, fitting = _judge(now, steps, natural, sizes)
            if fitting or repeat == _MOST_REPEATS:
                break
            sizes = np.maximum(now, floors)
            regression = solve(sizes)
        if steps.max() < np.inf:
            self.floors = floors
        if profile.coefficients.shape != regression.step.shape:  # the step estimates an error
            self._spare_zeros(profile, regression, now, floors / _LEAST_SIZE)
        return regression

    def _paired(self, sizes: Array) -> Array:
        """Give the real and imaginary parts of a number the size of the larger."""
        return sizes if self.parts == 1 else sizes.reshape(-1, 2).max(axis=1).repeat(2)

    def _magnitudes(self, coefficients: Array) -> Array:
        return self._paired(magnitudes(coefficients))

    def _first(
        self, profile: Profile, now: Array, solve: Callable[[Array], Solved]
    ) -> tuple[Array, Solved]:
        """Solve for the first time, when nothing says how large the rows that are zero will be."""
        if now.all():
            return now, solve(now)
        first: tuple[Array, Solved] | None = None
        failure = None
        for factor in _LADDER:
            sizes = np.where(now > 0, now, factor * (now.max() or 1.0))
            try:
                regression = solve(sizes)
            except NotFinite as where:
                failure = failure or where
                continue
            if np.isfinite(regression.step).all():
                return sizes, regression
            first = first or (sizes, regression)
        if first is None:
            assert failure is not None
            raise failure
        return first

    def _spare_zeros(self, profile: Profile, regression: Sized, now: Array, natural: Array) -> None:
        """Measure a row that cannot be told from zero against its natural size."""
        faint = (now < _VANISHED_SCALE * natural) & (regression.scale > 0)
        if faint.any():
            better = self._magnitudes(profile.plus(regression.step).coefficients)
            part = np.where(
                better < _ROUNDING * natural, 1.0, _VANISHED_SCALE * (better < _VANISHES * now)
            )
            regression.scale = np.maximum(regression.scale, faint * part * natural)


@kernel
def _judge(now: Array, steps: Array, natural: Array, sizes: Array) -> tuple[Array, Array, bool]:
    """Return the least working sizes, the scale, and whether `sizes` were near enough."""
    # A nearly singular matrix inflates all natural sizes, so they count only beside each other.
    inflation, largest = np.inf, 0.0
    for a in range(len(now)):
        largest = max(largest, now[a] if now[a] > 0 else steps[a])
        if now[a] > 0 and natural[a] > 0:
            inflation = min(inflation, natural[a] / now[a])
    inflation = max(inflation, 1.0) if inflation < np.inf else 1.0
    floors, scale, fitting = np.empty(len(now)), np.empty(len(now)), True
    for a in range(len(now)):
        own, usual = now[a] if now[a] > 0 else steps[a], natural[a] / inflation
        if not steps[a] + usual < np.inf or own + usual == 0:  # nothing was learnt
            floors[a], scale[a] = sizes[a], now[a]
            continue
        floors[a] = max(_LEAST_SIZE * usual, _NOTHING * largest, own - now[a])
        scale[a] = max(own, _LEAST_SCALE * usual, _NOTHING * largest)
        fitting &= 1 / _MISJUDGED < max(now[a], floors[a]) / sizes[a] < _MISJUDGED
    return floors, scale, fitting
