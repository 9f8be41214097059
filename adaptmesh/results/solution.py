"""The result of a solve: a function of ``x`` with a band around it."""

from collections.abc import Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import memory
from ..kernels.jit import Array
from ..mesh.infinite import Map
from ..mesh.piecewise import Piecewise
from ..posteriors.base import Band, Estimate, InfiniteBand, state
from ..problems import checks
from ..problems.layout import Layout
from ..targets.quantity import Quantity
from ..targets.stated import Target, quantity
from . import unmapping

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A number or an array, real or complex: only the problem and the shape of `x` tell which.
Values = Any
# Drawing holds about so many bytes for each number that it returns.
_DRAW_BYTES = 40


class Interval(NamedTuple):
    """A number and its credible interval."""

    value: Values
    lower: Values
    upper: Values


Integral = Interval  # its name in the first release


def frozen(values: Array) -> Array:
    """Return a read-only copy."""
    result = np.array(values)
    result.flags.writeable = False
    return result


class Solution:
    """A solution and its credible band, anywhere in the domain.

    `refine` and `solve` make these. A solution is immutable, and pickles without the problem's
    callbacks. For a system, arrays have a leading axis of components.

    Attributes
    ----------
    x : ndarray
        The mesh. It has a point on each side of an interface, and stops far out towards infinity.
    u, lower, upper, width : ndarray
        The solution and its band at the mesh points.
    level : float
        The probability that the band stands for.
    max_half_width : float
        The widest that the band gets, between the mesh points too. Where a component grows
        without bound, this is after division by its growth.
    params, params_lower, params_upper : ndarray or None
        The unknown parameters of a system, and their intervals.
    free_boundary : ndarray
        Above a floor: a row ``(x, lower, upper)`` for each edge of the contact set, from the left.
    converged : bool
        Whether the band can be trusted, and the tolerance is met if there is one.
    message : str
        How the solve ended.
    history : tuple of Solution
        Each pass, with its own mesh and width. A pass is not vouched for: its `converged` is false.
    """

    __slots__ = (
        "_band",
        "_converged",
        "_edges",
        "_floor",
        "_half_width",
        "_layout",
        "_level",
        "_map",
        "_message",
        "_passes",
        "_profile",
    )

    def __init__(
        self,
        estimate: Estimate,
        layout: Layout,
        level: float,
        converged: bool,
        message: str,
        passes: Sequence[Estimate] = (),
    ) -> None:
        self._profile: Piecewise = estimate.profile
        self._band: Band = estimate.band
        self._half_width, self._passes = estimate.half_width, passes
        self._layout, self._level, self._edges = layout, level, estimate.edges
        self._converged, self._message, self._floor = converged, message, estimate.floor
        self._map: Map | None = None
        """On an infinite domain, the profile and the band are in the coordinate of this map."""

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        a, b = self._domain
        return (
            f"<Solution on [{a:g}, {b:g}]: {len(self._profile.mesh)} points, "
            f"{self.level * 100:g}% half-width {self.max_half_width:.1e}, {state}>"
        )

    @property
    def x(self) -> Array:
        mesh = self._profile.mesh
        return frozen(self._map.nodes(mesh) if self._map else mesh)

    @property
    def u(self) -> Array:
        rows = self._values(self.x.copy(), 0) if self._map or self._floor else self._profile.values
        return frozen(self._layout.components(rows))

    @property
    def lower(self) -> Array:
        return frozen(self.band(self.x)[0])

    @property
    def upper(self) -> Array:
        return frozen(self.band(self.x)[1])

    @property
    def width(self) -> Array:
        below, above = self._offsets(self.x.copy(), 0, self._level)
        return frozen(np.abs(self._layout.components(above - below)))

    @property
    def max_half_width(self) -> float:
        return float(np.abs(self._layout.components(self._half_width[:, None])).max())

    @property
    def params(self) -> Array | None:
        return self._layout.params(frozen(self._profile.values[:, :1]))

    @property
    def params_lower(self) -> Array | None:
        return self._layout.params(frozen(self._limits(self.x[:1].copy(), 0, self._level)[0]))

    @property
    def params_upper(self) -> Array | None:
        return self._layout.params(frozen(self._limits(self.x[:1].copy(), 0, self._level)[1]))

    @property
    def free_boundary(self) -> Array:
        edges = np.empty((0, 3)) if self._edges is None else self._edges
        return frozen(self._map.outward(edges.ravel())[0].reshape(-1, 3) if self._map else edges)

    @property
    def level(self) -> float:
        return self._level

    @property
    def converged(self) -> bool:
        return self._converged

    @property
    def message(self) -> str:
        return self._message

    @property
    def history(self) -> tuple["Solution", ...]:
        return tuple(
            Solution(each, self._layout, self._level, False, f"pass {number}")._mapped(self._map)
            for number, each in enumerate(self._passes, 1)
        )

    def __call__(self, x: ArrayLike, derivative: int = 0) -> Values:
        """Evaluate the solution, or a derivative.

        Parameters
        ----------
        x : array_like
            Points of the domain, in any order and shape.
        derivative : int, optional
            Up to 2 for a scalar problem, and 1 for a system.

        Returns
        -------
        float or ndarray
            Of the shape of `x`, after the components of a system.
        """
        points = self._points(x)
        return self._shown(self._values(points.ravel(), self._order(derivative)), points)

    def band(
        self, x: ArrayLike, derivative: int = 0, level: float | None = None
    ) -> tuple[Values, Values]:
        """Evaluate the credible band of the solution, or of a derivative.

        Parameters
        ----------
        x : array_like
            Points of the domain, in any order and shape.
        derivative : int, optional
            Up to 2 for a scalar problem, and 1 for a system.
        level : float, optional
            The probability; by default that of the solve.

        Returns
        -------
        lower, upper : float or ndarray
        """
        points = self._points(x)
        level = self._level if level is None else checks.level(level)
        lower, upper = self._limits(points.ravel(), self._order(derivative), level)
        return self._shown(lower, points), self._shown(upper, points)

    def sample(
        self, n: int, x: ArrayLike | None = None, seed: int | np.random.Generator | None = None
    ) -> Array:
        """Draw from the posterior.

        Parameters
        ----------
        n : int
            The number of draws.
        x : array_like, optional
            Where to evaluate them; by default at the mesh points.
        seed : int or numpy.random.Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        ndarray
            One draw in each row.
        """
        points = self._points(self.x if x is None else x)
        each = len(self._half_width) * max(points.size, len(self._profile.mesh))
        count = checks.whole(n, "n", 1, checks.MOST_NUMBERS // each)
        memory.require(count, _DRAW_BYTES * each, "n")
        t, weights = points.ravel(), np.ones(1)
        if self._map:
            t = self._map.inward(t)
            t, weights = (
                t.clip(*self._profile.mesh[[0, -1]]),
                self._map.weights(t, len(self._half_width))[0],
            )
        errors = self._band.draw(count, t, np.random.default_rng(seed))
        return self._shown((self._profile(t) + errors) * weights, points)

    def estimate(self, target: Target, level: float | None = None) -> Interval:
        """Return one number with its own interval, which is often far sharper than the band.

        Parameters
        ----------
        target : Value, Integral or Parameter
            The number. It need not be the one that `refine` was given.
        level : float, optional
            The probability of the interval; by default that of the solve.

        Returns
        -------
        value, lower, upper : float or complex
            A named tuple.
        """
        value, half = self._measure(quantity(target, self._layout, self._domain), level)
        return Interval(value, value - half, value + half)

    def integral(self, level: float | None = None) -> Interval:
        """Integrate each component over the domain; see `estimate`.

        Parameters
        ----------
        level : float, optional
            The probability of the interval; by default that of the solve.

        Returns
        -------
        value, lower, upper : float or ndarray
            A named tuple.
        """

        def of(row: int) -> Quantity:
            return Quantity(lambda x, jets: jets[0, row])

        rows = range(len(self._profile.values))
        value, half = np.array([self._measure(of(row), level) for row in rows]).T[..., None]
        return Interval(
            *(
                self._shown(value + side * half if side else value, np.empty(()))
                for side in (0, -1, 1)
            )
        )

    def relative_width(self, denominator: str = "value") -> Array:
        """Return one of John and Wu's two relative widths at the mesh points.

        Parameters
        ----------
        denominator : {"value", "limits"}, optional
            Divide the width by ``u + 1``, or by ``lower + upper + 1``.

        Returns
        -------
        ndarray
        """
        if denominator not in ("value", "limits"):
            raise ValueError(f"denominator must be 'value' or 'limits', not {denominator!r}")
        return self.width / (1 + (self.u if denominator == "value" else self.lower + self.upper))

    def plot(self, axes: "Sequence[Axes] | None" = None) -> "Figure":
        """Draw the solution with its band, the width on a log scale, and the mesh pass by pass.

        Parameters
        ----------
        axes : sequence of three matplotlib.axes.Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .plots import plot_solution

        return plot_solution(self, axes)

    def _over(self, a: float, b: float) -> "Solution":
        """Return this solution stretched over another domain, to serve as a start."""
        mesh = self._profile.mesh
        if self._map:  # there is no stretching an infinite domain: take the part that is asked for
            x = np.unique(np.r_[np.linspace(a, b, 3), self.x.clip(a, b)])
            part = Piecewise.of(
                lambda x: self._values(x.clip(*self._domain), 0), x, self._profile.bubbles
            )
            return self._restarted(part)
        if (a, b) == (mesh[0], mesh[-1]):
            return self
        moved = copy(self)
        moved._profile = Piecewise(
            np.interp(mesh, mesh[[0, -1]], (a, b)), self._profile.coefficients
        )
        return moved

    def _restarted(self, profile: Piecewise, layout: Layout | None = None) -> "Solution":
        """Return a start that brings another profile; its band means nothing."""
        start = copy(self)
        start._profile, start._layout, start._map = profile, layout or self._layout, None
        start._band = InfiniteBand(len(profile.values))
        return start

    def _mapped(self, chart: Map | None) -> "Solution":
        """Return this solution in the coordinate of a map, as one on its infinite domain."""
        result = copy(self)
        result._map = chart
        return result

    def _widened(self, band: Band, half_width: Array) -> "Solution":
        """Return this solution with a band that holds a further error."""
        result = copy(self)
        result._band, result._half_width = band, half_width
        return result._quoting(self)

    def _ended(self, converged: bool, message: str) -> "Solution":
        """Return this solution with another verdict."""
        result = copy(self)
        result._converged, result._message = converged, message
        return result

    def _quoting(self, source: "Solution") -> "Solution":
        """Return this solution with the verdict of its `source`, in its own figures."""
        return self._ended(source._converged, source._message.replace(source._state, self._state))

    @property
    def _state(self) -> str:
        return state(self._half_width, self._profile)

    @property
    def _domain(self) -> tuple[float, float]:
        mesh = self._profile.mesh
        return self._map.domain if self._map else (mesh.item(0), mesh.item(-1))

    def _values(self, x: Array, derivative: int) -> Array:
        def of(profile: Piecewise) -> Array:
            if self._map:
                return unmapping.values(self._map, profile, x, derivative)
            return profile(x, derivative)

        values = of(self._profile)
        return np.maximum(values, of(self._floor)) if self._floor and not derivative else values

    def _offsets(self, x: Array, derivative: int, level: float) -> tuple[Array, Array]:
        if self._map:
            return unmapping.offsets(self._map, self._profile, self._band, x, derivative, level)
        return self._band.offsets(x, derivative, level)

    def _measure(self, wanted: Quantity, level: float | None = None) -> tuple[Values, Values]:
        """Return a quantity's value and half-width; if complex, each part has its own."""
        level, tail = self._level if level is None else checks.level(level), 0.0
        with np.errstate(all="ignore"):
            if self._map:
                wanted, tail = unmapping.quantity(self._map, self._profile, self._band, wanted)
            parts = wanted.linearised(self._profile)
            halves = [self._band.half_width(part, level) + part.error + tail for part in parts]
        values, halves = [part.value for part in parts], np.fmin(halves, np.inf).tolist()
        return (complex(*values), complex(*halves)) if len(parts) > 1 else (values[0], halves[0])

    def _points(self, x: ArrayLike) -> Array:
        return checks.points(x, self._domain, "x")

    def _order(self, derivative: int) -> int:
        return checks.whole(derivative, "derivative", 0, self._layout.derivatives)

    def _limits(self, x: Array, derivative: int, level: float) -> tuple[Array, Array]:
        below, above = self._offsets(x, derivative, level)
        centre = self._values(x, derivative)
        return centre + below, centre + above

    def _shown(self, rows: Array, points: Array) -> Values:
        values = self._layout.components(rows)
        return values.reshape(values.shape[:-1] + points.shape)[()]
