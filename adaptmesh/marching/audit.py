"""What a step has passed over: in space, in time or in ``u``.

A solution and its enrichment sample the equation at a few points, and agree perfectly about a
feature that lies between them. A much finer quadrature gives it away.
"""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander

from ..kernels.jit import EPS, TINY, Array
from ..kernels.lanes import LANES
from ..kernels.marching import quadrature
from ..kernels.marching.arrays import CAPACITY, SOURCE
from .elements import Pieces, powers, rule
from .survey import Survey
from .track import Track

# Pieces of sixteen Gauss points across the domain, and across the size of u. They leave no gap
# over 1/1,400 of the one, or 1/1,000 of the other.
_IN_X, _IN_U = 133, 95
# Samples along the path of u for a change as large as itself, and the least for any path.
_PATH_SAMPLES, _LEAST_SAMPLES = 1000, 32
# Along a path, terms this far from a polynomial may be the foot of something much larger.
_GLIMPSE, _SMOOTH_DEGREE = 1e-3, 12
# A signal may collect so many roundings of its size, or of the solution's.
_ROUNDINGS = 16 * EPS
# A cell's miss is taken to last for this part of the time at least; one mesh answers for so many
# times the aim.
_LASTING, _MOST_EXCESS = 0.3, 30.0


@cache
def _rules(points: int) -> Array:
    return np.array([rule(), rule(points)])


@cache
def _smooth(samples: int) -> Array:
    return np.linalg.qr(legvander(np.linspace(-1, 1, samples), _SMOOTH_DEGREE))[0]


class Audit:
    """Checks the steps of the enriched `track`. Errors are relative to a `scale`."""

    def __init__(self, survey: Survey, track: Track) -> None:
        self.survey, self.track, self.equation = survey, track, survey.equation
        self.rules, self.horizon = _rules(len(track.tables.points)), (0.0, 0.0)
        self.powers = powers(track.width)
        self.density = _IN_X * self.equation.reads_x, _IN_U * self.equation.reads_u

    def in_space(
        self, t: Array, state: Pieces, rate: Array, speeds: Array, scale: Array, span: float
    ) -> Array | None:
        """Return the error, if any, that each cell's quadrature would cause in a `span` of time."""
        mesh, n = state.mesh, self.equation.n
        self.pieces = pieces = np.empty(len(mesh) - 1, np.int64)
        total = quadrature.count_pieces(mesh, state.coefficients, scale, *self.density, pieces)
        self.jets = jets = np.empty((self.equation.rows + n + 1, total, LANES))
        quadrature.sample(
            mesh, state.coefficients, rate, speeds, pieces, self.rules, self.powers, jets
        )
        terms = self.equation(t, jets[: self.equation.rows].reshape(self.equation.rows, -1))
        errors, means = np.empty((n, len(pieces))), self.track.means.reshape(3, n, -1)
        worst = quadrature.misses(
            mesh, pieces, jets, terms.reshape(3, n, total, LANES), means, scale, span, errors
        )
        return errors if worst > EPS else None

    @staticmethod
    def shares(errors: Array, part: float, early: float, aim: float) -> Array:
        """Return the tails that these `errors` stand for, in a step of this `part` of the span.

        A quadrature across a jump errs in proportion to the cell, not to a high power of it.
        """
        return aim * np.minimum(errors * (max(part, _LASTING / early**2) / aim), _MOST_EXCESS) ** 2

    def in_state(
        self, t: Array, start: Array, end: Pieces, scale: Array, span: float
    ) -> tuple[float, bool]:
        """Return the error of passing values of ``u`` that `in_space` has met nowhere.

        Second comes whether the terms have a feature there that needs shorter steps.
        """
        n, rows, errors = self.equation.n, self.equation.rows, np.zeros(len(scale))
        change = np.empty(n)
        cell = quadrature.skipped(
            end.mesh, self.survey.fixed, start, end.coefficients, scale, change
        )
        if cell < 0:
            return 0.0, False
        moved = float((np.abs(change) / scale).max())
        samples = _LEAST_SAMPLES * (1 + int(min(moved, 2.0) * _PATH_SAMPLES / _LEAST_SAMPLES))
        piece = self.pieces[: cell + 1].sum() + cell
        jets = self.jets[:, piece, len(self.track.tables.points) // 2, None].repeat(samples, axis=1)
        jets[1 : n + 1] -= change[:, None] * np.linspace(0, 1, samples)
        terms = np.nan_to_num(self.equation(t, jets[:rows]), posinf=0, neginf=0)
        stored, smooth = terms[CAPACITY] * change[:, None], _smooth(samples)
        made = stored - terms[SOURCE] * span
        size = np.abs(stored).max(axis=1) + np.abs(terms[SOURCE]).max(axis=1) * span
        rough = np.maximum(np.abs(made - made @ smooth @ smooth.T) - 1e3 * EPS * size[:, None], 0.0)
        capacity = np.abs(terms[CAPACITY]).mean(axis=1)
        np.divide(rough.mean(axis=1), capacity, out=errors, where=capacity > 0)
        glimpsed = moved * _PATH_SAMPLES > 2 and (rough.max(axis=1) > _GLIMPSE * size).any()
        return float((errors / scale).max()), bool(glimpsed)

    def in_time(self, start: float, dt: float, steps: int, horizon: tuple[float, float]) -> float:
        """Return the part of a signal, over the `horizon`, that equal steps do not see."""
        if horizon != self.horizon:
            self.horizon, self.totals = horizon, []
            for signal in self.survey.signals:
                mesh, cells = signal.pieces.mesh, signal.pieces.coefficients
                first, stop = np.searchsorted(mesh, horizon, side="right").tolist()
                first, stop = max(first - 1, 0), min(stop, len(mesh) - 1)
                lengths = np.diff(mesh[first : stop + 1].clip(*horizon))
                total = np.abs(cells[:, 0, first:stop] + cells[:, 1, first:stop] / 2) @ lengths
                self.totals.append(total + 1e-3 * signal.sizes * (horizon[1] - horizon[0]) + TINY)
        worst, method = 0.0, self.track.method
        for signal, total in zip(self.survey.signals, self.totals, strict=True):
            missed, pieces = np.empty(len(total)), signal.pieces
            quadrature.departure(
                pieces.mesh,
                pieces.coefficients,
                start,
                dt,
                steps,
                method.nodes,
                method.series,
                missed,
            )
            missed -= _ROUNDINGS * dt * steps * signal.sizes
            worst = max(worst, *(missed / total).tolist())
        return worst
