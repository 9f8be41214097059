"""Problems in time."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.jit import Array
from . import checks, conservation
from .callbacks import Callback
from .conservation import Ends, Field, Profiles, sampled

# Each output keeps a mesh and a band; an hour of film has fewer frames.
MOST_TIMES = 100_000

Coefficient = float | Callable[..., Any]
Resets = Mapping[float, Callable[..., Any]] | None


class Coefficients(NamedTuple):
    """Those of a linear equation, in the order of the derivatives that they multiply."""

    reaction: float | Callback
    drift: float | Callback
    diffusion: float | Callback
    source: float | Callback

    def __call__(self, t: float, x: Array, u: Array, du: Array, d2u: Array) -> Array:
        return self.combined([sampled(each, x) for each in self], u, du, d2u)

    @staticmethod
    def combined(fields: list[Array] | Array, u: Array, du: Array, d2u: Array) -> Array:
        """Return ``u_t`` from the coefficients' values."""
        reaction, drift, diffusion, source = fields
        return diffusion * d2u + drift * du + reaction * u + source


def _coefficient(given: Coefficient, name: str) -> float | Callback:
    return Callback(given, name, "x") if callable(given) else checks.number(given, name)


class Parabolic:
    """The initial-boundary value problem ``u_t = f(t, x, u, du, d2u)``.

    Parameters
    ----------
    f : callable
        ``f(t, x, u, du, d2u)``, for a number ``t`` and arrays of the rest. It must not decrease
        with ``d2u``. It is never called at an end of the domain, so it may be singular there.
    domain : pair of float
        The ends ``(a, b)``, with ``a < b``. At an infinite end, the condition is the limit there.
    times : float or array_like
        The time at which the solution is wanted, or several.
    initial : callable or float
        ``u`` at `t0`, as a function of ``x``. It may have kinks and jumps, and need not meet the
        end conditions.
    left, right : float, callable, Dirichlet, Neumann, Robin, Condition or Periodic
        The end conditions. A number or a function of ``t`` is the value of ``u``.
    breakpoints : array_like, optional
        Points that stay in every mesh: jumps, kinks and narrow features of `f` or `initial`.
    t0 : float, optional
        The time of `initial`.
    stops : array_like, optional
        Times at which the equation or an end value may jump or kink. No step passes over one.
    resets : dict, optional
        ``{t: g}``: at ``t``, ``u`` becomes ``g(x, u)``, where ``u`` is the state just before, as a
        function of ``x``. An output at ``t`` is the state after.
    floor : float or callable, optional
        A number or a function of ``x`` that ``u`` may not go below, such as the payoff of an
        American option. Each solution then has a `free_boundary`. What a reset leaves below the
        floor is raised to it.

    See Also
    --------
    Parabolic.conservative : Coupled equations, layered media, cylinders and spheres.
    Parabolic.linear : Faster, if the equation is linear and its coefficients are steady.

    Examples
    --------
    >>> fisher = Parabolic(
    ...     lambda t, x, u, du, d2u: d2u + u * (1 - u), (0, 50), 10, lambda x: x < 5, 1, 0
    ... )
    """

    def __init__(
        self,
        f: Callable[..., Any],
        domain: tuple[float, float],
        times: ArrayLike,
        initial: Coefficient,
        left: Ends,
        right: Ends,
        *,
        breakpoints: ArrayLike = (),
        t0: float = 0.0,
        stops: ArrayLike = (),
        resets: Resets = None,
        floor: Coefficient | None = None,
    ) -> None:
        source = Callback(f, "f", "t, x, u, du, d2u")
        self._state(domain, times, initial, left, right, breakpoints, t0, stops, resets, False)
        self._floor = _checked_floor(floor, self)
        self._terms: tuple[Callback | Array, ...] = (np.zeros((1, 1)), source, np.ones((1, 1)))
        """The flux, the source and the capacity."""

    def _state(
        self,
        domain: tuple[float, float],
        times: ArrayLike,
        initial: Field,
        left: Ends,
        right: Ends,
        breakpoints: ArrayLike,
        t0: float,
        stops: ArrayLike,
        resets: Resets,
        conservative: bool,
    ) -> None:
        """Check all but the equation."""
        self.domain = checks.domain(domain, infinite=True)
        self.t0 = checks.number(t0, "t0")
        self.times = _checked_times(times, self.t0)
        self._fixed = checks.fixed_points(breakpoints, self.domain)
        self._conservative, self._power = conservative, 0
        self._coefficients: Coefficients | None = None
        inside = conservation.finite_part(self.domain) if conservative else None
        self._initial = Profiles(initial, "initial", inside)
        self._layout, n = self._initial.layout, self._initial.count
        self._ends = conservation.sides(left, right, n, timed=True, fluxes=conservative)
        if self._ends is None and not checks.is_finite(self.domain):
            raise ValueError("Periodic() needs a finite domain")
        self._resets = _checked_resets(resets, self.t0)
        self._stops = np.array([self.t0, self.times[-1]])
        """The first and last times, and all between at which a step must end."""
        if self._resets or np.size(stops):
            inner = np.r_[checks.array(stops, "stops").ravel(), list(self._resets)]
            self._stops = np.unique(np.r_[self._stops, inner.clip(*self._stops)])

    @classmethod
    def linear(
        cls,
        domain: tuple[float, float],
        times: ArrayLike,
        initial: Coefficient,
        left: Ends,
        right: Ends,
        *,
        diffusion: Coefficient,
        drift: Coefficient = 0,
        reaction: Coefficient = 0,
        source: Coefficient = 0,
        breakpoints: ArrayLike = (),
        t0: float = 0.0,
        stops: ArrayLike = (),
        resets: Resets = None,
        floor: Coefficient | None = None,
    ) -> "Parabolic":
        """State ``u_t = diffusion u'' + drift u' + reaction u + source``; its steps are compiled.

        Where `diffusion` jumps, the slope is continuous and the flux is not. For a wall of
        several layers, use `Parabolic.conservative`.

        Parameters
        ----------
        domain, times, initial, left, right, breakpoints, t0, stops, resets, floor
            As in `Parabolic`.
        diffusion, drift, reaction, source : float or callable
            Each is a number or a function of ``x``. The diffusion may vanish at an end.

        Returns
        -------
        Parabolic
        """
        f = Coefficients(
            *map(_coefficient, (reaction, drift, diffusion, source), Coefficients._fields)
        )
        problem = cls(
            f.__call__, domain, times, initial, left, right,
            breakpoints=breakpoints, t0=t0, stops=stops, resets=resets, floor=floor,
        )  # fmt: skip
        problem._coefficients = f
        return problem

    @classmethod
    def conservative(
        cls,
        domain: tuple[float, float],
        times: ArrayLike,
        initial: Field,
        left: Ends,
        right: Ends,
        *,
        flux: Callable[..., Any],
        source: Field = 0,
        capacity: Field = 1,
        geometry: str = "slab",
        breakpoints: ArrayLike = (),
        t0: float = 0.0,
        stops: ArrayLike = (),
        resets: Resets = None,
        floor: Coefficient | None = None,
    ) -> "Parabolic":
        """State ``capacity u_t + x^-m (x^m flux)_x = source``, for one equation or several.

        ``u`` and the flux are continuous, so the slope jumps where the conductivity does. With one
        equation ``u`` has the shape of ``x``; with ``n`` it is ``(n, points)``, and results have a
        leading axis of components.

        Parameters
        ----------
        domain, times, breakpoints, t0, stops, resets, floor
            As in `Parabolic`.
        initial : float, callable or list
            One number or function of ``x``, a list with one for each equation, or a function that
            returns ``n`` rows. It sets the number of equations.
        left, right : condition or list
            One condition for all equations, a list with one for each, or a `Condition` that returns
            all the residuals. Each may be a `Flux`, or any that `Parabolic` takes. An equation
            with no flux has None.
        flux : callable
            ``flux(t, x, u, du)`` is the physical flux: ``-k * du`` for heat conduction.
        source, capacity : float, array_like or callable, optional
            A function like `flux`, a number, or one for each equation. A capacity of 0 makes an
            equation elliptic, and its initial value only a guess.
        geometry : {"slab", "cylinder", "sphere"}, optional
            ``m`` is 0, 1 or 2. The condition at a centre is ``Flux(0)``.

        Returns
        -------
        Parabolic

        Examples
        --------
        >>> from adaptmesh import Flux
        >>> egg = Parabolic.conservative(
        ...     (0, 0.02), 300, 5, Flux(0), 100, flux=lambda t, x, u, du: -0.5 * du,
        ...     capacity=3.4e6, geometry="sphere",
        ... )
        """
        problem = cls.__new__(cls)
        problem._state(domain, times, initial, left, right, breakpoints, t0, stops, resets, True)
        problem._floor = _checked_floor(floor, problem)
        problem._power = conservation.power(geometry, problem.domain)
        if problem._power and problem._ends is None:
            raise ValueError(f"Periodic() ends need a slab, not a {geometry}")
        n, arguments = problem._initial.count, "t, x, u, du"
        problem._terms = (
            Callback(flux, "flux", arguments),
            conservation.term(source, "source", arguments, n),
            conservation.term(capacity, "capacity", arguments, n),
        )
        return problem

    def __repr__(self) -> str:
        ends = "periodic"
        if self._ends:
            left, right = (
                each[0] if isinstance(each, list) and len(each) == 1 else each
                for each in self._ends
            )
            ends = f"{left=}, {right=}"
        return f"Parabolic(domain={self.domain}, until={self.times[-1]:g}, {ends})"


def _checked_times(times: ArrayLike, t0: float) -> Array:
    result = checks.array(times, "times")
    if result.ndim > 1 or not 1 <= result.size <= MOST_TIMES:
        raise ValueError(
            f"times must be a time or a list of 1 to {MOST_TIMES:,}, but has shape {result.shape}"
        )
    result = np.unique(result) if result.ndim else result.reshape(1)
    if result[0] < t0 or result[-1] == t0:
        raise ValueError(f"times must be after the start at t = {t0:g}, not {result[0]}")
    result.flags.writeable = False
    return result


def _checked_floor(floor: Coefficient | None, problem: Parabolic) -> Profiles | None:
    if floor is None:
        return None
    if problem._initial.count > 1 or problem._ends is None:
        raise ValueError("a floor needs one equation, with ends that are not Periodic")
    return Profiles(floor, "floor", None)


def _checked_resets(resets: Resets, t0: float) -> dict[float, Callback]:
    if not isinstance(resets, Mapping | None):
        raise TypeError(f"resets must be a dict {{t: g}}, not {resets!r}")
    checked = {
        checks.number(t, "a time of resets"): Callback(g, "a reset g", "x, u")
        for t, g in (resets or {}).items()
    }
    if checked and min(checked) <= t0:
        raise ValueError(f"resets must come after the start at t = {t0:g}, not at {min(checked)}")
    return checked
