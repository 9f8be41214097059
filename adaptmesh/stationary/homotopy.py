"""Finding thin layers: solve with ``homotopy * f``, raising that to 1 as the mesh follows.

An unresolved layer pollutes the whole domain, so the band cannot say where it is. With a small
parameter the layer is thick, and each step thins it by less than the mesh can follow.
"""

import math
from collections.abc import Callable

from ..kernels.jit import Array
from ..mesh.piecewise import Piecewise
from ..schemes.base import Checking, NotFinite
from ..strategies.widths import Widths
from .newton import Diverged, Newton

# The first homotopy parameter makes the stiffest cell about this stiff, which one cell resolves.
_FIRST_STIFFNESS = 6.0
# Each step multiplies the parameter by a factor that starts here, and adapts within the limits.
_FIRST_FACTOR, _LEAST_FACTOR, _MOST_FACTOR = 10.0, 1.002, 100.0
# Along the way the solution is only a guess for the next step.
_NEWTON_TOLERANCE = 1e-3
_NEWTON_STEPS, _NEWTON_DAMPING = 10, 0.1
# Relative sizes of the last Chebyshev terms: what a mesh aims at, and what a step may leave.
AIMED_TAIL, _GOOD_TAIL = 1e-5, 0.01
LEAST_POINTS, MOST_POINTS = 25, 3000
_MOST_STEPS = 300
# Factors by which the first homotopy parameter is lowered, in turn, before giving up.
_RETREATS = (1e2, 1e2, 1e4, 1e8, 1e16)


class Stalled(Exception):
    """Continuation got no further than `homotopy`, where the solution was `profile`."""

    def __init__(self, homotopy: float, profile: Piecewise) -> None:
        self.homotopy, self.profile = homotopy, profile


def shape_widths(profile: Piecewise, equations: Checking, fixed: Array, aim: float) -> Widths:
    """Return widths from the profile's own tails; shares of one are relative tails of `aim`."""
    shares = profile.tail_shares(aim)[0]
    order = equations.order - 1
    return Widths(profile.mesh, shares, shares, order, fixed, equations.slope, equations.origin)


def fitted(
    start: Callable[[Array], Piecewise], mesh: Array, equations: Checking, fixed: Array
) -> Piecewise:
    """Return a guess on a mesh that resolves it."""
    profile = start(mesh)
    for _ in range(8):
        widths = shape_widths(profile, equations, fixed, AIMED_TAIL)
        if widths.shares.max() < 10:
            break
        profile = start(following(widths))
    return profile


def following(widths: Widths) -> Array:
    points = min(max(widths._needed(), LEAST_POINTS), 2 * len(widths.x), MOST_POINTS)
    return widths._placed(max(points, 2 * len(widths.fixed)))


def continuation(newton: Newton, start: Piecewise, stiffness: float, fixed: Array) -> Piecewise:
    """Return the solution of the true equations on a mesh that resolves it, or raise `Stalled`."""
    equations, profile = newton.equations, start
    reached, factor = 0.0, _FIRST_FACTOR
    homotopy = _FIRST_STIFFNESS / max(stiffness, _FIRST_STIFFNESS * _FIRST_FACTOR)
    retreats = iter(_RETREATS)
    for _ in range(_MOST_STEPS):
        try:
            solved, widths, effort = _step(newton, profile, homotopy, fixed)
        except (Diverged, NotFinite):
            if reached == 0 and (retreat := next(retreats, 0)):
                homotopy /= retreat
                continue
            factor = math.sqrt(homotopy / reached) if reached else 1.0
            if factor < _LEAST_FACTOR:
                break
        else:
            if homotopy == 1:
                return solved
            reached, profile = homotopy, equations.represent(solved, following(widths))
            factor = min(factor ** (1.5 if effort <= 3 else 1.0), _MOST_FACTOR)
        homotopy = min(1.0, reached * factor)
    raise Stalled(reached, profile)


def _step(
    newton: Newton, profile: Piecewise, homotopy: float, fixed: Array
) -> tuple[Piecewise, Widths, int]:
    """Solve at one parameter, moving the mesh until it resolves the solution; count the effort."""
    equations, effort = newton.equations.coarse_model(), 0
    newton.forget(linearity=homotopy == 1)  # the last solve must look where its step lands
    for _ in range(4):
        profile = newton.solve(profile, _NEWTON_TOLERANCE, homotopy, _NEWTON_STEPS, _NEWTON_DAMPING)
        effort += newton.steps
        widths = shape_widths(profile, equations, fixed, AIMED_TAIL)
        if widths.shares.max() * AIMED_TAIL < _GOOD_TAIL:
            return profile, widths, effort
        profile, effort = equations.represent(profile, following(widths)), effort + 3
    raise Diverged
