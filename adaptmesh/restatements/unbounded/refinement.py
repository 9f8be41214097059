"""Moving the cuts out until they do no harm, or plainly always will."""

import math
from dataclasses import replace

import numpy as np

from ... import arguments
from ...arguments import Request, StationaryProblem
from ...errors import SolveError
from ...kernels.jit import TINY
from ...posteriors.base import UNRESOLVED
from ...results.solution import Solution
from .cuts import HOPELESS, Cuts, Solver, finite_points, no_limit

# The nearer cut aims at this part of the tolerance, and never below rounding. Without a tolerance
# it aims at that part of the last band, and at first at a guess.
_TAIL_PART, _FINEST_AIM, _FIRST_AIM = 0.03, 1e-13, 1e-7
# The part of the tolerance for the mesh. The cut may have as much again, as the two add in squares.
_MESH_PART = 0.7
# Two solves on one mesh may differ by this many half-widths, whatever their cuts.
_NOISE = 3.0


def refine_unbounded(problem: StationaryProblem, request: Request, solver: Solver) -> Solution:
    """Solve on an infinite domain, given a `solver` for finite ones."""
    tol, atol = arguments.tolerances(request)
    cuts = Cuts(problem, solver, _FIRST_AIM)
    given = finite_points(problem.domain, request)
    known = cuts.first(request)
    if tol is not None:
        size = known._profile.magnitudes().max().item() + TINY
        cuts.aim = max(_TAIL_PART * (tol + atol / size), _FINEST_AIM)
        request = replace(request, tol=_MESH_PART * tol, atol=_MESH_PART * atol)
    known = cuts.foreseen(cuts.settled(known))
    errors: list[float] = []
    for nearer in cuts.reaches():
        try:
            far, band, cut = cuts.pair(known, nearer, request, given)
        except SolveError as error:
            if cuts.retreat():
                continue
            if errors:
                break
            if cuts.runs_away(known):
                raise no_limit(known, error) from None
            raise
        if band is None and cuts.retreat():
            continue
        if band is None and not errors:
            return far
        if band is None or not (far.converged or len(errors) < 2 or _gaining(errors)):
            break
        known, sizes = far, far._profile.magnitudes() + TINY
        best = far._widened(band, np.hypot(far._half_width, cut))
        settles = (cut < UNRESOLVED * sizes).all()
        whole, own = best._half_width, far._half_width
        if request.quantity:
            best, size, half = best._judged(request.quantity)
            parts = request.quantity.mapped(cuts.chart, band.nearer).linearised(far._profile)
            own = np.hypot.reduce([[far._band.half_width(p, far.level) + p.error] for p in parts])
            whole, cut, sizes = np.array([[half], [max(half - own[0], 0.0)], [size + TINY]])
        if tol is not None and far.converged:
            allowed = tol * sizes + atol + TINY
            # A row that cannot be told from zero has met the tolerance in another measure.
            met = ((whole <= allowed) | ((own > allowed) & (cut <= _NOISE * own))).all()
        else:
            met = (cut <= _NOISE * own + _FINEST_AIM * sizes).all()
            cuts.aim = max(_TAIL_PART * min((own / sizes).max(), 1), _FINEST_AIM)
        grown = cuts.chart.growths
        met &= not cuts.outgrown(far)
        if not met or band.adrift.any():  # a row adrift may show a growth that was missed
            cuts.read(far)
        if met and cuts.chart.growths == grown:
            return best
        errors.append(float(np.max(cut / sizes)))
        if cuts.reach > cuts.core + HOPELESS and not _gaining(errors):
            break
    if not (request.quantity and settles) and (not _gaining(errors) or errors[-1] > UNRESOLVED):
        raise no_limit(known)
    message = (
        "not converged: the solution nears its limit too slowly; half-width "
        f"{best.max_half_width:.2e} with a cut at x = {np.abs(best.x).max():.0e}. Raise tol."
    )
    if request.quantity:
        message = (
            "not converged: the target nears its limit too slowly, if it has one; half-width "
            f"{half:.2e} with a cut at x = {np.abs(best.x).max():.0e}. Raise tol or atol."
        )
    return best if tol is None else best._widened(best._band, best._half_width, message)


def _gaining(errors: list[float]) -> bool:
    """Say whether the last cut did much less harm than those before it."""
    return errors[-1] < min(errors[:-1], default=math.inf) / 2
