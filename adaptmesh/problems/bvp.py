"""The scalar second-order boundary value problem."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.jit import Array
from ..mesh.piecewise import Piecewise
from . import checks
from .bounds import Bounds, Limits
from .callbacks import Callback
from .conditions import Condition, End, end_condition
from .conservation import Ends, Field
from .layout import Layout
from .steady.problem import Steady

# Stands for a nonlinear condition until there is an iterate to linearise it at.
_FREE = (0.0, 1.0, 0.0)
_SCALAR = Layout()


class BVP:
    """The boundary value problem ``u'' = f(x, u, du)``.

    Parameters
    ----------
    f : callable
        ``f(x, u, du)``, vectorised over arrays. A constant result is broadcast. It is never
        called at an end of the domain, so it may be singular there.
    domain : pair of float
        The ends ``(a, b)``, with ``a < b``. At an infinite end, the condition is the limit there.
    left, right : float, Dirichlet, Neumann, Robin or Condition
        The end conditions. A number is the value of ``u``.
    guess : callable or float, optional
        Where Newton's method starts; it selects the solution if there are several. The default
        is a straight line that meets the end conditions.
    breakpoints : array_like, optional
        Points that stay in every mesh: jumps, kinks and narrow features of `f`.
    jacobian : callable, optional
        ``jacobian(x, u, du)`` returns the pair ``(df/du, df/d(du))``. The default is
        difference quotients.
    row_scale : float, optional
        The factor on ``u''`` as the equation is written, ``row_scale * (u'' - f) = 0``. Only the
        ``"john-wu"`` band depends on it.
    bounds : pair of float, optional
        ``(lower, upper)``: the solution wanted lies within these, and a guess outside is moved
        inside. They choose a solution, and are no obstacle. None or infinity is no limit.

    See Also
    --------
    BVP.conservative : Coupled equations, layered media, cylinders and spheres.

    Examples
    --------
    >>> problem = BVP(lambda x, u, du: u * (1 - du) / 0.01, (0, 1), left=-1, right=1.5)
    """

    _steady: Steady | None = None
    """In conservation form, this holds all but the domain and the layout."""

    def __init__(
        self,
        f: Callable[..., Any],
        domain: tuple[float, float],
        left: float | End,
        right: float | End,
        *,
        guess: Callable[..., Any] | float | None = None,
        breakpoints: ArrayLike = (),
        jacobian: Callable[..., Any] | None = None,
        row_scale: float = 1.0,
        bounds: tuple[float | None, float | None] | None = None,
    ) -> None:
        self._layout = _SCALAR
        self._bounds = Bounds.of((bounds, "bounds", 1))
        self._f = Callback(f, "f", "x, u, du")
        self._jacobian = None if jacobian is None else Callback(jacobian, "jacobian", "x, u, du")
        self.domain = checks.domain(domain, infinite=True)
        self._ends = end_condition(left, "left"), end_condition(right, "right")
        self._lines = [_FREE if isinstance(end, Condition) else end._line() for end in self._ends]
        self._fixed = checks.fixed_points(breakpoints, self.domain)
        self._row_scale = checks.positive(row_scale, "row_scale")
        if guess is not None and not callable(guess):
            constant = checks.number(guess, "guess")
            guess = lambda x: constant  # noqa: E731
        self._guess = None if guess is None else Callback(guess, "guess", "x")

    @classmethod
    def conservative(
        cls,
        domain: tuple[float, float],
        left: Ends,
        right: Ends,
        *,
        flux: Callable[..., Any],
        source: Field = 0,
        geometry: str = "slab",
        guess: Field | None = None,
        breakpoints: ArrayLike = (),
        bounds: Limits | None = None,
    ) -> "BVP":
        """State ``x^-m (x^m flux)_x = source``, for one equation or several.

        This is the steady state of `Parabolic.conservative`. ``u`` and the flux are continuous, so
        the slope jumps where the conductivity does. With one equation ``u`` has the shape of ``x``;
        with ``n`` it is ``(n, points)``, and results have a leading axis of components.

        Parameters
        ----------
        domain, breakpoints
            As in `BVP`.
        left, right : condition or list
            One condition for all equations, a list with one for each, or a `Condition` that returns
            all the residuals. Each may be a `Flux`, `Periodic`, or any that `BVP` takes. An
            equation with no flux has None at both ends; one whose flux has no ``du``, at one.
        flux : callable
            ``flux(x, u, du)`` is the physical flux: ``-k * du`` for heat conduction.
        source : float, array_like or callable, optional
            A function like `flux`, a number, or one for each equation.
        geometry : {"slab", "cylinder", "sphere"}, optional
            ``m`` is 0, 1 or 2. The condition at a centre is ``Flux(0)``.
        guess : float, callable or list, optional
            One number or function of ``x``, a list with one for each equation, or a function that
            returns ``n`` rows. It sets the number of equations; without it, a list of conditions
            does. The default is straight lines between the end values.
        bounds : pair, optional
            As in `BVP`; each limit is a number, or one for each equation.

        Returns
        -------
        BVP

        Examples
        --------
        >>> from adaptmesh import Flux
        >>> wire = BVP.conservative(
        ...     (0, 1e-3), Flux(0), Flux(lambda T: 25 * (T - 20)),
        ...     flux=lambda r, T, dT: -15 * dT, source=1e7, geometry="cylinder",
        ... )
        """
        problem = cls.__new__(cls)
        steady = Steady(domain, (left, right), (flux, source), geometry, guess, breakpoints, bounds)
        problem.domain, problem._layout, problem._steady = steady.domain, steady.layout, steady
        return problem

    def __repr__(self) -> str:
        if self._steady:
            return f"BVP.conservative(domain={self.domain}, equations={self._steady.n})"
        return f"BVP(domain={self.domain}, left={self._ends[0]}, right={self._ends[1]})"

    def _derivatives(self, x: Array, u: Array, du: Array) -> tuple[Array, Array]:
        """Return the two parts of the user's Jacobian."""
        assert self._jacobian is not None
        result = self._jacobian.raw(x, u, du)
        try:
            by_value, by_slope = result
        except (TypeError, ValueError):
            raise ValueError("jacobian must return the pair (df/du, df/d(du))") from None
        return self._jacobian.shaped(by_value, x.shape), self._jacobian.shaped(by_slope, x.shape)

    @property
    def _guided(self) -> bool:
        return self._guess is not None

    def _start(self, mesh: Array, bubbles: int) -> Piecewise:
        """Return the user's guess, or else a straight line, on this mesh."""
        if (guess := self._guess) is not None:
            return Piecewise.of(lambda x: guess.finite(x)[None], mesh, bubbles)
        return Piecewise.straight(mesh, *self._line(), bubbles)

    def _other_starts(self, mesh: Array, bubbles: int) -> Iterator[Piecewise]:
        """Yield a level line if end slopes tilted the first, then a line bent either way.

        On the first line, ``f`` may overflow, or it or its matrix may be singular.
        """
        if self._guided:
            return
        line, (a, b) = self._start(mesh, 0), self.domain
        given = [value / on_u for on_u, on_du, value in self._lines if on_du == 0]
        if len(given) < 2 and (line.values != (level := given[0] if given else 0.0)).any():
            yield Piecewise.straight(mesh, level, level, bubbles)
        for height in np.array([0.5, -0.5]) * (line.magnitudes().item() or 1.0):
            bend = Piecewise.of(
                lambda x: 4 * ((x - a) / (b - a) * (b - x) / (b - a))[None], mesh, bubbles
            )
            yield line.plus(height * bend.coefficients)

    def _line(self) -> tuple[float, float]:
        """Return the end values of a line that meets the conditions, or one of them."""
        (a, b, p), (c, d, q) = self._lines
        if b == d == 0:
            return p / a, q / c
        length = self.domain[1] - self.domain[0]
        b, d = b / length, d / length
        determinant = (a - b) * (c + d) + b * d
        if abs(determinant) > 0.01 * math.hypot(a, b) * math.hypot(c, d):
            return (p * (c + d) - b * q) / determinant, ((a - b) * q + d * p) / determinant
        level = p / a if a else q / c if c else 0.0
        return level, level
