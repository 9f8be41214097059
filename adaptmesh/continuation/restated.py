"""A problem of any domain and conditions as one with two finite ends, the way `refine` does it."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..arguments import Request, StationaryProblem
from ..mesh.infinite import Map
from ..mesh.piecewise import Piecewise
from ..problems.system import System
from ..restatements.mapped import Span, mapped
from ..restatements.multipoint import stacking as multipoint
from ..restatements.unbounded.band import CutBand
from ..results.solution import Solution

# An infinite domain is cut this much further out in t than a solution needs, to serve the next too.
_MARGIN = 0.7


@dataclass(frozen=True)
class Reach:
    """The map of a solution's infinite domain, and a span that holds all that matters to it."""

    chart: Map
    span: Span

    @classmethod
    def of(cls, solution: Solution, margin: float = _MARGIN) -> "Reach | None":
        if (chart := solution._map) is None:
            return None
        band = solution._band
        span = band.nearer if isinstance(band, CutBand) else solution._profile.mesh[[0, -1]]
        a, b = (span + margin * np.array([-1, 1]) * np.isinf(chart.domain)).tolist()
        return cls(chart, (a, b))

    def holds(self, solution: Solution) -> bool:
        """Say whether another solution needs no more of the domain than this."""
        if not isinstance(solution._band, CutBand) or not (other := Reach.of(solution, 0.0)):
            return True
        a, b = self.chart.inward(other.chart.nodes(np.array(other.span)))
        return bool(([self.span[0] <= a, b <= self.span[1]] | np.isfinite(self.chart.domain)).all())


@dataclass(frozen=True)
class Restated:
    """The `given` problem, mapped by `chart` and stacked by `pieces` into a `plain` one."""

    given: StationaryProblem
    finite: StationaryProblem
    plain: StationaryProblem
    chart: Map | None
    pieces: multipoint.Pieces | None

    @classmethod
    def of(cls, given: StationaryProblem, reach: Reach | None) -> "Restated":
        finite, chart = given, None
        if reach:
            pins, domain = given._fixed[1:-1], given.domain
            centre = next(filter(np.isfinite, domain), reach.chart.centre)
            chart = replace(reach.chart, domain=domain, centre=centre, pins=tuple(pins.tolist()))
            finite = mapped(given, chart, reach.span, reach.span, chart.inward(pins))
        if not (isinstance(finite, System) and finite._is_multipoint):
            return cls(given, finite, finite, chart, None)
        pieces = multipoint.Pieces.of(finite)
        return cls(given, finite, multipoint._stacked(finite, pieces), chart, pieces)

    def lowered(self, solution: Solution) -> Piecewise:
        """Return a solution of the given problem as a profile of the plain one."""
        profile = own = solution._profile
        if self.chart:
            mesh = np.union1d(own.mesh.clip(*self.finite.domain), self.finite._fixed)
            profile = Piecewise.of(lambda t: own(t.clip(*own.mesh[[0, -1]])), mesh, own.bubbles)
        if self.pieces:
            request = Request(start=solution._restarted(profile))
            systems = cast(tuple[System, System], (self.finite, self.plain))
            start = multipoint._request(*systems, self.pieces, request).start
            profile = cast(Solution, start)._profile
        return profile
