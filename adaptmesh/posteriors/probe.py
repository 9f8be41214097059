"""Measuring the error that rough cells hide, by solving again with those cells split."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..goal import TINY
from ..kernels.jit import Array
from ..kernels.polynomials import relative_size
from ..kernels.roughness import CRAMPED
from ..profile import Profile
from ..schemes.base import Checking, NotFinite
from ..solvers.newton import Diverged, Newton
from .audit import SAMPLES, Findings, audit

_PIECES = 8
# Twelve splits shrink a cell by 1e-11; what is left then is summed as a geometric series.
_MOST_ROUNDS = 12
# Cells that a probe may add beyond tripling the mesh. More means that nothing is resolved.
_MOST_CELLS = 4000
# Rough cells that could add less than this part of the error already known are left alone.
NEGLIGIBLE = 0.1
# Denser than the first audit, so that what it glimpsed is not lost again.
_DENSER = 4
# A series that shrinks more slowly than this is taken to diverge.
_SLOWEST = 0.97
# The sum of a series is extrapolated from few terms, so it is taken this many times.
_CAUTION = 1.5


@dataclass(slots=True)
class Hidden:
    """What a probe found: a correction on its finer mesh, and a relative bound on the rest."""

    shift: Profile
    remainder: float


def probe(
    equations: Checking, start: Profile, findings: Findings, scale: Array, known: float
) -> Hidden | None:
    """Return the error of `start` that its rough cells hide, or None if it cannot be found.

    `known` is the error that the band already holds, relative to `scale`.
    """
    newton, richer = Newton(equations), equations.richer()
    profile, remainder = start, 0.0
    changes: list[float] = []
    left: Findings | None = findings
    while left is not None:
        remainder = left.potential
        little = NEGLIGIBLE * (known + sum(changes)) / len(left.rough)
        worthwhile = left.surprises | (left.potentials > little)
        if not worthwhile.any():
            break
        mesh = _split(profile.mesh, left.rough[worthwhile], equations.origin)
        if len(mesh) == len(profile.mesh) or len(changes) == _MOST_ROUNDS:
            # Only a steady series can be extrapolated; a jump's changes are erratic, but bounded.
            remainder = min(remainder, _CAUTION * _tail(changes))
            break
        if len(mesh) > 3 * len(start.mesh) + _MOST_CELLS:
            return None
        try:
            before = equations.represent(profile, mesh)
            profile = newton.solve(before, 0.01 * known)
            regression = richer.linearise(profile)
        except (Diverged, NotFinite):
            return None
        scale = np.maximum(scale, regression.scale) + TINY
        changes.append(relative_size(profile.coefficients - before.coefficients, scale))
        errors, remainder = regression.errors(), 0.0
        left = audit(richer, profile.plus(regression.step), errors, _DENSER * SAMPLES)
    if not remainder < np.inf:
        return None
    if changes:
        profile = profile.plus(regression.step)
    shift = profile.plus(-start.on(profile.mesh, profile.bubbles).coefficients)
    return Hidden(shift, remainder)


def _split(mesh: Array, rough: Array, origin: float) -> Array:
    """Split the rough cells that floating point can still split."""
    left, right = mesh[rough], mesh[rough + 1]
    wide = right - left > _PIECES * CRAMPED * np.maximum(np.maximum(-left, right), origin)
    inner = left[wide, None] + (right - left)[wide, None] * np.arange(1, _PIECES) / _PIECES
    return np.union1d(mesh, inner)


def _tail(changes: list[float]) -> float:
    """Return the sum of the changes still to come, if they keep shrinking as they have."""
    if len(changes) < 2:
        return np.inf
    recent = changes[-3:]
    ratio = max(later / (earlier + TINY) for earlier, later in pairwise(recent))
    if ratio > _SLOWEST:
        return np.inf
    return max(change * ratio**age for age, change in enumerate(reversed(recent), 1)) / (1 - ratio)
