"""The callbacks of a system at an iterate, and their derivatives."""

import numpy as np

from ..kernels import stages
from ..kernels.cells import DIFFERENCE_STEP
from ..kernels.jit import Array
from ..problems.system import System
from ..profile import Profile
from .base import NotFinite
from .gauss import gauss

# Derivatives of bc are kept while they predict a nudge of all its arguments this well.
_STILL_GOOD = 1e-8
# That nudge is long enough for rounding not to fail a linear condition.
_TRIAL_STEP = 2.0**-20


class Tangents:
    """Evaluates and differentiates ``f`` and ``bc``, on real rows."""

    def __init__(self, problem: System) -> None:
        self.problem, layout = problem, problem._layout
        self.n = n = layout.parts * layout.equations
        m = n + layout.parts * layout.parameters
        # The arguments of bc, as rows and nodes of a profile: ya and p, then yb.
        self._rows = np.arange(m + n) % m
        self._nodes = -(np.arange(m + n) // m)
        self._trial = np.zeros((2, m + n))
        self._trial[1] = _TRIAL_STEP * np.cos(np.arange(1, m + n + 1))
        self._held: Array | None = None
        self._full = np.ones(n)
        self._eased: Array | None = None

    def _sample(
        self, profile: Profile, first: int, stop: int, k: int, sizes: Array, copies: int
    ) -> tuple[Array, ...]:
        mesh, coefficients = profile.mesh, profile.coefficients
        return stages.sample(mesh, coefficients, first, stop, *gauss(k), self.n, copies, sizes)

    def evaluate(
        self, profile: Profile, first: int, stop: int, k: int, sizes: Array
    ) -> tuple[Array, ...]:
        """Return ``x``, ``y``, ``h y'`` and ``f`` at the Gauss points of cells ``first:stop``."""
        x, y, slopes, _ = self._sample(profile, first, stop, k, sizes, 1)
        return x, y, slopes, self.problem._slopes(x, y, profile.coefficients[self.n :, 0, 0])

    def differentiate(
        self, profile: Profile, first: int, stop: int, k: int, sizes: Array
    ) -> tuple[Array, ...]:
        """Return what `evaluate` does, perhaps with more points after those, and the Jacobian."""
        problem, n, count = self.problem, self.n, (stop - first) * k
        p = profile.coefficients[n:, 0, 0]
        if problem._jacobian is not None:
            x, y, slopes, f = self.evaluate(profile, first, stop, k, sizes)
            f, jacobian = f.copy(), problem._derivatives(x, y, p)
            if np.isfinite(f).all() and not np.isfinite(jacobian).all():
                raise self.not_finite("jacobian", x, y, jacobian.sum(axis=1))
            return x, y, slopes, f, jacobian
        jacobian = np.empty((n, len(sizes), count))
        for _ in range(2):
            x, y, slopes, nudges = self._sample(profile, first, stop, k, sizes, n + 1)
            f = problem._slopes(x, y, p)
            for nudge in np.diag(nudges[n:, 0]) if len(p) else ():
                f = np.hstack([f.copy(), problem._slopes(x[:count], y[:, :count], p + nudge)])
            if stages.differentiate(f, nudges, jacobian):
                return x, y, slopes, f, jacobian
            if not np.isfinite(f[:, :count]).all():
                break
            # A nudge may have crossed the edge of the set where f is defined: nudge the other way.
            sizes = np.where(np.isfinite(jacobian).all(axis=(0, 2)), sizes, -sizes)
        raise self.not_finite("f", x[:count], y, np.hstack([f[:, :count], jacobian.sum(axis=1)]))

    def not_finite(self, name: str, x: Array, y: Array, values: Array) -> NotFinite:
        """Describe the first point at which `values`, in one or more copies, are not finite."""
        at = np.nan_to_num(np.abs(values).max(axis=0), nan=np.inf, posinf=np.inf).argmax() % len(x)
        return NotFinite(f"{name} is not finite at x = {x[at]:.6g}, y = {self._shown(y[:, at])}")

    def _shown(self, rows: Array) -> str:
        values = self.problem._layout.joined(rows[:, None])[:, 0]
        return "[" + ", ".join(f"{value:.6g}" for value in values) + "]"

    def misses(self, profile: Profile) -> Array:
        """Return the residuals of the end conditions."""
        at = profile.coefficients[self._rows, self._nodes, 0]
        return self._finite(self.problem._misses(at[None])[0], at)

    def _finite(self, values: Array, at: Array) -> Array:
        if not np.isfinite(values).all():
            ya, yb = self._shown(at[: self.n]), self._shown(at[-self.n :])
            raise NotFinite(f"bc is not finite at ya = {ya}, yb = {yb}")
        return values.copy()

    def ends(self, profile: Profile, sizes: Array) -> tuple[Array, Array]:
        """Return the residuals of the conditions, and ``[Ba, Bb]`` in units of `sizes`.

        ``bc`` is not vectorised and is mostly linear, so its last derivatives are tried first.
        """
        at, units = profile.coefficients[self._rows, self._nodes, 0], sizes[self._rows]
        if self._held is not None:
            both = self.problem._misses(at + self._trial * units).T
            misses = both[:, 0].copy()
            ends, good = stages.retry(
                self._held, sizes, self._trial[1], both[:, 1] - misses, _STILL_GOOD
            )
            if good:
                return misses, ends
        nudges = np.copysign(DIFFERENCE_STEP * (np.abs(at) + units), at)
        points = at + np.eye(len(at) + 1, len(at), -1) * nudges
        values = self.problem._misses(points).T
        if not np.isfinite(values).all():
            points = np.where(np.isfinite(values.sum(axis=0))[:, None], points, 2 * at - points)
            values = self._finite(self.problem._misses(points).T, at)
        self._held = np.zeros((len(sizes), 2 * len(sizes)))
        self._held[:, : len(at)] = (values[:, 1:] - values[:, :1]) / (points.diagonal(-1) - at)
        return values[:, 0].copy(), self._held * np.concatenate([sizes, sizes])

    def strengths(self, strength: float, profile: Profile, sizes: Array) -> Array:
        """Return the factor on each row of ``f``.

        A row such as ``y0' = y1`` only names a derivative, and keeps its full strength. An
        equation of higher order is then eased just as it would be if written as one.
        """
        if strength == 1:
            return self._full
        if self._eased is None:
            n, mesh = self.n, profile.mesh
            x = (mesh[:-1] + mesh[1:]) / 2
            rows = profile(x)
            jitter = 2 + np.cos(np.arange(n * len(x))).reshape(n, -1)
            y = rows[:n] + _TRIAL_STEP * sizes[:n, None] * jitter
            f = self.problem._slopes(x, y.copy(), rows[n:, 0])
            names = np.array([(row == y).all(axis=1).any() for row in f])
            self._eased = ~names | names.all()
        return np.where(self._eased, strength, 1.0)
