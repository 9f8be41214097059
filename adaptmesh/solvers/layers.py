"""A short cut for linear problems, whose coefficients say where layers can be."""

import numpy as np

from ..goal import Goal
from ..kernels.jit import EPS, Array
from ..kernels.measures import tail_shares
from ..posteriors.base import AIM, UNRESOLVED
from ..profile import Profile
from ..schemes.condensed import CondensedRegression
from ..strategies.widths import Widths
from .newton import Newton

# Tails run about this much larger than the error; smaller ones show that no layer is excited.
_TAIL_OVER_ERROR = 100.0


def layer_mesh(newton: Newton, profile: Profile, fixed: Array, goal: Goal) -> Array | None:
    """Return the mesh of `profile` with its thin layers resolved, if it has any and there is room.

    This only saves the passes that would find them.
    """
    regression, mesh = newton.last, profile.mesh
    if not (goal.tol and isinstance(regression, CondensedRegression)):
        return None
    if tail_shares(profile.coefficients, goal.tol)[1] < _TAIL_OVER_ERROR:
        return None
    points = regression.layer_points(mesh, AIM * min(max(goal.tol, EPS), UNRESOLVED))
    if not len(points):
        return None
    x = np.concatenate((fixed, points))
    x.sort()
    x = x[1:][(x[1:] > x[:-1]) & (x[1:] > fixed[0]) & (x[1:] <= fixed[-1])]
    x = np.concatenate((fixed[:1], x))
    pieces = np.maximum((x[1:] - x[:-1]) * (len(mesh) / (fixed[-1] - fixed[0])), 1.0)
    widths = Widths(x, pieces, pieces, 1.0, fixed, newton.equations.slope, newton.equations.origin)
    needed = widths._needed()
    return widths._place(widths._sizes(), needed) if needed <= goal.budget else None
