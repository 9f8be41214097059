"""The equations as those of a first-order system."""

from contextlib import suppress

import numpy as np

from ...kernels.jit import Array
from .roots import Roots
from .terms import BESIDE_ZERO, Terms

# States far from the guess at which the terms are tried too: a shift, and a factor on the slope.
_OTHER_STATES = ((1.0, 1e6), (-0.1, -1e-3))
# The relative increment of difference quotients.
_INCREMENT = 1e-6


class Balance(Terms):
    """The rows are so many `values`, then `fluxes`, then `integrals`."""

    speeds: Array

    def _dependence(self, u: Array, du: Array, part: float) -> Array:
        """Say, by term and equation, if it depends on each ``u`` and ``du``, and if it is there."""

        def terms(u: Array, du: Array) -> Array:
            return np.array(
                [self.term(each, self.places, u, du) for each in (self._flux, self.source)]
            )

        here, units = terms(u, du), np.eye(self.n)[:, :, None]
        moved = [terms(u * (1 + part * each), du) for each in units]
        moved += [terms(u, du * (1 + each)) for each in units]
        return (np.abs(np.array([*moved, 0 * here]) - here) > 0).any(axis=3).transpose(1, 2, 0)

    def _classify(self) -> None:
        """Find which equations diffuse, which are only carried, and which have no flux."""
        n, x, guess = self.n, self.places, self.guess(self.places)
        sizes = np.maximum(np.abs(guess).max(axis=1), np.abs(self.levels).max(axis=0))
        self.sizes = sizes = np.where(sizes > 0, sizes, 1.0)[:, None]
        uneven = sizes * (0.6 + 0.3 * np.cos(np.arange(n * len(x))).reshape(n, -1))
        du = uneven / self.length
        on = self._dependence(guess + _INCREMENT * uneven, du, _INCREMENT)
        for shift, steepness in _OTHER_STATES:
            with suppress(ArithmeticError, ValueError):  # a table may not reach so far
                on |= self._dependence(guess + shift * uneven, steepness * du, 0.1)
        self.flows, on = on[0, :, -1], on[..., :-1]
        (flux_on_u, source_on_u), (flux_on_du, source_on_du) = on[..., :n], on[..., n:]
        self.diffuses = flux_on_du.any(axis=1)
        if not self.diffuses.any() and not flux_on_u.any():
            raise ValueError(
                "flux must depend on du, as -k * du does, and be finite near the guess"
            )
        if (lost := (flux_on_du | source_on_du).any(axis=0) & ~self.diffuses).any():
            raise ValueError(
                f"the terms use the slope of component {lost.argmax()}, whose own flux has no "
                "diffusion. Add some, or write what carries it as a flux"
            )
        on_u = np.where(self.flows[:, None], flux_on_u, source_on_u)
        on_du = np.where(self.flows[:, None], flux_on_du, source_on_du)
        pattern = np.where(self.diffuses, on_du, on_u)
        if not (known := pattern.any(axis=0) & pattern.any(axis=1)).all():
            raise ValueError(
                f"nothing determines component {known.argmin()} in a steady state: "
                "it needs a flux that depends on it, or no flux and a source that does"
            )
        coupled = bool((pattern & ~np.eye(n, dtype=bool)).any())
        self.roots = Roots(coupled, not coupled and bool(self.diffuses.all()))
        self.values, self.fluxes = int(self.diffuses.sum()), int(self.flows.sum())
        # The mesh must follow the other components too, so their integrals are rows as well.
        self.integrals = (n - self.values) * self.finite
        degenerate = self.flux(x, guess, du) == self.flux(x, guess, 2 * du)
        self.levels[:, degenerate.all(axis=1) & self.diffuses & ~self.levels.any(axis=0)] = 1.0

    def _speeds(self) -> Array:
        """Return how fast each diffusing component is carried along, as a column.

        Carrying and diffusion may all but cancel, and leave a flux that has no size of its own.
        So the row of a flux holds ``flux + speed * u``, which collocation treats just the same.
        """
        x = self.places if self.finite else np.r_[self.places, self.end(0), self.end(1)]
        u, level = self.guess(x), np.zeros((self.n, len(x)))
        steps = _INCREMENT * self.sizes
        here, speeds = self.flux(x, u, level), np.zeros(u.shape)
        for row in np.flatnonzero(self.diffuses):
            there = self.flux(x, u + steps * np.eye(self.n)[:, [row]], level)
            speeds[row] = np.nan_to_num(np.abs(there - here)[row] / steps[row], posinf=0)
        return (np.median if self.finite else np.min)(speeds, axis=1, keepdims=True)

    def lifted(self, x: Array, u: Array, du: Array) -> Array:
        """Return the rows of the system."""
        flux = self.flux(x, u, du)
        flux = (np.where(np.isfinite(flux), flux, 0.0) + self.speeds * u)[self.flows]
        return np.concatenate([u[self.diffuses], flux, np.zeros((self.integrals, len(x)))])

    def _guessed(self, x: Array) -> Array:
        step = _INCREMENT * (self.length if self.finite else np.abs(x - self.centre) + BESIDE_ZERO)
        before, after = ((x + each).clip(*self.domain) for each in (-step, step))
        du = np.nan_to_num((self.guess(after) - self.guess(before)) / (after - before))
        return self.lifted(x.clip(self.end(0), self.end(1)), self.guess(x), du)

    def _parts(self, y: Array) -> tuple[Array, Array]:
        """Return ``u`` and the flux of each equation, or zero where the rows do not hold them."""
        u, flux = y[: self.n], y[self.n :]
        if self.values < self.n:
            u, flux = np.zeros((2, self.n, y.shape[1]))
            u[self.diffuses], flux[self.flows] = y[: self.values], y[self.values :][: self.fluxes]
        return u, flux - self.speeds * u

    def jets(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return ``u`` and ``du`` from the rows. Without diffusion, a slope is given as zero."""
        n, diffuses, flows = self.n, self.diffuses[:, None], self.flows[:, None]
        u, target = self._parts(y)
        if self.values < n:
            u = np.where(diffuses, u, self.guess(x))

        def split(at: Array, w: Array) -> tuple[Array, Array]:
            own = u if len(at) == len(x) else u[:, at]
            return (own, w) if self.values == n else (np.where(diffuses, own, w), diffuses * w)

        def g(at: Array, w: Array) -> Array:
            given = x[at], *split(at, w)
            flux = self.flux(*given)
            return (
                flux if self.fluxes == n else np.where(flows, flux, self.term(self.source, *given))
            )

        sizes = (np.abs(u) + self.sizes) / np.where(diffuses, self.length, 1.0)
        if self.bounds:  # from a guess on its upper bound, look inwards
            sizes = np.where(~diffuses & (u >= self.bounds.upper[:, None]), -sizes, sizes)
        found = self.roots(g, target, np.where(diffuses, 0.0, u), sizes)
        return split(np.arange(len(x)), found)

    def _f(self, x: Array, y: Array) -> Array:
        u, du = self.jets(x, y)
        rise = self.term(self.source, x, u, du) + self.speeds * du
        if self.power:
            rise -= self.power / x * self._parts(y)[1]
        rows = du[self.diffuses], rise[self.flows], u[~self.diffuses][: self.integrals]
        return np.concatenate(rows)
