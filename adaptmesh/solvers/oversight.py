"""What a leg of the march has stepped over, in space or in time.

Both tracks sample the equation at a few points, and agree perfectly about a feature that lies
between them. Its integral gives it away: the same quadrature on the survey's pieces finds it.
"""

from collections.abc import Callable

import numpy as np

from ..kernels.density import FINEST
from ..kernels.jit import TINY, Array
from ..profile import Profile
from ..schemes.implicit import rate
from ..schemes.pieces import rule
from .stepping import Stepper
from .survey import Survey


def missed(function: Callable[[Array], Array], mesh: Array, finer: Array, points: int) -> Array:
    """Return the error of Gauss quadrature for the first two moments, by row and cell."""
    (t, weights), h = rule(points), np.diff(mesh)
    cuts = np.unique(np.concatenate((mesh, finer[(mesh[0] < finer) & (finer < mesh[-1])])))
    left, length = np.concatenate((cuts[:-1], mesh[:-1])), np.concatenate((np.diff(cuts), -h))
    cell = np.searchsorted(mesh, left, side="right") - 1
    offsets = np.abs(length)[:, None] * t
    values = function((left[:, None] + offsets).ravel()).reshape(-1, *offsets.shape)
    tilts = ((left - mesh[cell])[:, None] + offsets) / h[cell, None] - 0.5
    mass, moment = (each @ weights * length for each in (values, values * tilts))
    return np.array(
        [
            np.abs(np.bincount(cell, first)) + np.abs(np.bincount(cell, second))
            for first, second in zip(mass, moment, strict=True)
        ]
    )


def in_space(survey: Survey, stepper: Stepper, state: Profile, t: float, span: float) -> Array:
    """Return the error that each cell's unseen part of ``f`` could cause over a `span` of time."""
    assert survey.equation is not None
    mesh, f, size = state.mesh, survey.problem._f, state.magnitudes().item()

    def rates(x: Array) -> Array:
        return rate(f, t, x, np.concatenate([state(x, order) for order in range(3)]), size)

    lost = missed(rates, mesh, survey.equation.profile.mesh, state.bubbles)[0]
    # A source spreads over its cell or by diffusion, and drains at an end where u is given.
    diffusion, room = stepper.terms[2].mean(axis=0) + TINY, np.full(len(lost), np.inf)
    if stepper.lines[0, 1] == 0:
        room = mesh[1:] - mesh[0]
    if stepper.lines[1, 1] == 0:
        room = np.minimum(room, mesh[-1] - mesh[:-1])
    spread = np.maximum(np.sqrt(span) / np.sqrt(diffusion), span / (mesh[-1] - mesh[0]))
    return lost * np.minimum(np.minimum(span / np.diff(mesh), spread), room / diffusion)


def in_time(survey: Survey, times: Array, stages: int) -> float:
    """Return the part of a signal's size that steps between these `times` do not see."""
    worst, blur = 0.0, FINEST * survey.span[1]  # the survey places a jump no better
    for signal in survey.signals:
        profile = signal.profile
        lost = missed(profile, times, profile.mesh, stages).sum(axis=1)
        worst = max(worst, (lost / (profile.magnitudes() + TINY)).max() - blur)
    return worst / (times[-1] - times[0])
