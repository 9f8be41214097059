"""The result of a time-dependent solve: a solution at each output time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..kernels.jit import Array
from ..problems import checks
from .solution import Solution, frozen

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A time that differs from an output time by this part of it is that time, written another way.
_SAME_TIME = 1e-9


class Evolution:
    """The solutions of a `Parabolic` at its output times, each with its own mesh and band.

    `refine` and `solve` make these. An evolution is immutable, and pickles without the problem's
    callbacks.

    Attributes
    ----------
    times : ndarray
        The output times, increasing.
    final : Solution
        The solution at the last of them.
    converged : bool
        Whether every band can be trusted, and meets the tolerance if there is one.
    message : str
        How the solve ended.
    history : tuple of Solution
        The solution that each pass reached at the last time.
    """

    __slots__ = ("_meshes", "_solutions", "_times")

    def __init__(
        self, times: Array, solutions: Sequence[Solution], meshes: Sequence[tuple[float, Array]]
    ) -> None:
        self._times, self._solutions = times, tuple(solutions)
        self._meshes = tuple(meshes)
        """Meshes of the march, each with the time from which it served."""

    def __repr__(self) -> str:
        count = len(self._times)
        return (
            f"<Evolution at {count} time{'s' * (count > 1)} to {self._times[-1]:g}: {self.final}>"
        )

    @property
    def times(self) -> Array:
        return frozen(self._times)

    @property
    def final(self) -> Solution:
        return self._solutions[-1]

    @property
    def converged(self) -> bool:
        return self.final.converged

    @property
    def message(self) -> str:
        return self.final.message

    @property
    def history(self) -> tuple[Solution, ...]:
        return self.final.history

    def at(self, t: float) -> Solution:
        """Return the solution at one of the output times.

        Parameters
        ----------
        t : float
            One of `times`. Nothing is kept between them.

        Returns
        -------
        Solution
        """
        time = checks.number(t, "t")
        index = int(np.abs(self._times - time).argmin())
        nearest = self._times[index]
        if abs(nearest - time) > _SAME_TIME * nearest:
            raise ValueError(
                f"t must be one of the problem's times, not {t}; the nearest is {nearest}"
            )
        return self._solutions[index]

    def plot(self, axes: "Sequence[Axes] | None" = None) -> "Figure":
        """Draw the profiles with their bands, the widths on a log scale, and the mesh over time.

        Parameters
        ----------
        axes : sequence of three matplotlib.axes.Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .plots import plot_evolution

        return plot_evolution(self, axes)
