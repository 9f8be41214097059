"""The scalar time-dependent problem."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.jit import Array
from . import checks
from .callbacks import Callback, Shielded
from .conditions import Condition, Dirichlet, End, Robin, end_condition
from .layout import Layout

# Each output keeps a mesh and a band; an hour of film has fewer frames.
MOST_TIMES = 100_000

Field = float | Callable[..., Any]


class Terms(NamedTuple):
    """The coefficients of a linear equation, in the order of the derivatives they multiply."""

    reaction: float | Callback
    drift: float | Callback
    diffusion: float | Callback
    source: float | Callback


def _field(given: Field, name: str) -> float | Callback:
    return Callback(given, name, "x") if callable(given) else checks.number(given, name)


def sampled(field: float | Callback, x: Array) -> Array:
    """Return the values of a number or a function of ``x``, which must be finite."""
    return field.finite(x) if isinstance(field, Callback) else np.full(x.shape, field)


class Parabolic:
    """The initial-boundary value problem ``u_t = f(t, x, u, du, d2u)``, from ``t = 0``.

    Parameters
    ----------
    f : callable
        ``f(t, x, u, du, d2u)``, for a number ``t`` and arrays of the rest. It must not decrease
        with ``d2u``. It is never called at an end of the domain, so it may be singular there.
    domain : pair of float
        The ends ``(a, b)``, finite and with ``a < b``.
    times : float or array_like
        The time at which the solution is wanted, or several.
    initial : callable or float
        ``u`` at ``t = 0``, as a function of ``x``. It may have kinks and jumps, and need not meet
        the end conditions.
    left, right : float, callable, Dirichlet, Neumann, Robin or Condition
        The end conditions. A number or a function of ``t`` is the value of ``u``.
    breakpoints : array_like, optional
        Points that stay in every mesh: jumps, kinks and narrow features of `f` or `initial`.

    See Also
    --------
    Parabolic.linear : Much faster, if the equation is linear and its coefficients are steady.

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
        initial: Field,
        left: Field | End,
        right: Field | End,
        *,
        breakpoints: ArrayLike = (),
    ) -> None:
        self._layout = Layout()
        self._f = Shielded(f, "f", "t, x, u, du, d2u")
        self._terms: Terms | None = None
        self.domain = checks.domain(domain)
        self.times = _checked_times(times)
        self._initial = _field(initial, "initial")
        self._ends = (
            end_condition(left, "left", timed=True),
            end_condition(right, "right", timed=True),
        )
        self._fixed = checks.fixed_points(breakpoints, self.domain)

    @classmethod
    def linear(
        cls,
        domain: tuple[float, float],
        times: ArrayLike,
        initial: Field,
        left: Field | End,
        right: Field | End,
        *,
        diffusion: Field,
        drift: Field = 0,
        reaction: Field = 0,
        source: Field = 0,
        breakpoints: ArrayLike = (),
    ) -> "Parabolic":
        """State ``u_t = diffusion u'' + drift u' + reaction u + source``; its steps are compiled.

        Parameters
        ----------
        domain, times, initial, left, right, breakpoints
            As in `Parabolic`.
        diffusion, drift, reaction, source : float or callable
            Each is a number or a function of ``x``. The diffusion may vanish at an end.

        Returns
        -------
        Parabolic
        """
        given = (reaction, drift, diffusion, source)
        terms = Terms(*map(_field, given, Terms._fields))
        problem = cls(_LinearRate(terms), domain, times, initial, left, right)
        problem._fixed = checks.fixed_points(breakpoints, problem.domain)
        problem._terms = terms
        return problem

    def __repr__(self) -> str:
        return (
            f"Parabolic(domain={self.domain}, until={self.times[-1]:g}, "
            f"left={self._ends[0]}, right={self._ends[1]})"
        )


class _LinearRate:
    """The ``f`` of a linear problem, for when a nonlinear end needs Newton's method."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms

    def __call__(self, t: float, x: Array, u: Array, du: Array, d2u: Array) -> Array:
        reaction, drift, diffusion, source = (sampled(term, x) for term in self.terms)
        return diffusion * d2u + drift * du + reaction * u + source


def _checked_times(times: ArrayLike) -> Array:
    result = checks.array(times, "times")
    if result.ndim > 1 or not 1 <= result.size <= MOST_TIMES:
        raise ValueError(
            f"times must be a time or a list of 1 to {MOST_TIMES:,}, but has shape {result.shape}"
        )
    result = np.unique(result) if result.ndim else result.reshape(1)
    if result[0] < 0 or result[-1] == 0:
        raise ValueError(f"times must be after the start at t = 0, not {result[0]}")
    result.flags.writeable = False
    return result


class Boundary:
    """The end conditions of one solve, as ``a u + b u' = value`` at many times at once."""

    def __init__(self, problem: Parabolic) -> None:
        self.length = problem.domain[1] - problem.domain[0]
        self.lines = np.zeros((2, 2))
        self.nonlinear: list[tuple[int, Condition]] = []
        self.constants = np.zeros(2)
        self.moving: list[tuple[int, _Signal]] = []
        for side, end in enumerate(problem._ends):
            if isinstance(end, Condition):
                self.nonlinear.append((side, end))
                continue
            if isinstance(end, Robin):
                self.lines[side], value = (end.a, end.b), end.value
            elif isinstance(end, Dirichlet):
                self.lines[side, 0], value = 1.0, end.value
            else:
                self.lines[side, 1], value = 1.0, end.slope
            if callable(value):
                self.moving.append((side, _Signal(value, ("left", "right")[side])))
            else:
                self.constants[side] = value

    def values(self, times: Array) -> Array:
        """Return the right sides of the linear conditions, as ``(*times.shape, 2)``."""
        values = np.empty((*times.shape, 2))
        values[...] = self.constants
        for side, signal in self.moving:
            values[..., side] = signal(times.ravel()).reshape(times.shape)
        return values


class _Signal:
    """A function of one time, called with many at once if it shows that it can take them."""

    def __init__(self, function: Callable[[Any], Any], side: str) -> None:
        self.function, self.name = function, f"the value at the {side} end"
        self.vectorised: bool | None = None

    def __call__(self, times: Array) -> Array:
        if self.vectorised is None and len(times) > 2:
            values = self._trial(times)
        else:
            values = np.asarray(self.function(times.copy()), float) if self.vectorised else None
        if values is None or not np.isfinite(values).all():
            values = np.array([self._one(t) for t in times.tolist()])
        return values

    def _one(self, t: float) -> float:
        value = self.function(t)
        if isinstance(value, np.bool_):
            return float(value)
        try:
            return checks.number(value, self.name)
        except ValueError as error:
            raise ValueError(f"{error}, at t = {t:.6g}") from None

    def _trial(self, times: Array) -> Array | None:
        middle = len(times) // 2
        expected = self._one(float(times[middle]))
        try:
            values = np.asarray(self.function(times.copy()), dtype=float)
        except Exception:  # if it is a real fault, the calls with one time will raise it again
            self.vectorised = False
            return None
        self.vectorised = values.shape == times.shape and bool(
            abs(values[middle] - expected) <= 1e-12 * abs(expected)
        )
        return values if self.vectorised else None
