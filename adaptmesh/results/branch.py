"""The result of `follow`: solutions along a branch, and its folds."""

import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import ConvergenceWarning
from ..kernels.jit import Array
from ..problems import checks
from .solution import Solution, frozen

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Fold(NamedTuple):
    """The value at which a branch turns back, and its interval."""

    value: float
    lower: float
    upper: float


class Branch:
    """Solutions along a branch, in the order met.

    `follow` makes these. A branch is immutable, and pickles without `make_problem`.

    Attributes
    ----------
    values : ndarray
        The value at each step. It turns back at each fold.
    solutions : tuple of Solution
        The solution at each of those values, with its band.
    folds : ndarray
        A row ``(value, lower, upper)`` for each fold.
    converged : bool
        Whether the branch was followed to its end, and every solution converged.
    message : str
        How and where it ended.
    """

    __slots__ = ("_converged", "_message", "_path", "_solve", "_solved")

    def __init__(
        self,
        solved: Sequence[tuple[float, Solution]],
        path: Sequence[tuple[float, Solution, Fold | None]],
        converged: bool,
        message: str,
        solve: Callable[[float], list[Solution]] | None = None,
    ) -> None:
        self._solved, self._path, self._solve = solved, path, solve
        self._converged, self._message = converged, message

    def __reduce__(self) -> tuple[Any, ...]:
        return Branch, (self._solved, self._path, self._converged, self._message)

    def __deepcopy__(self, memo: object = None) -> "Branch":
        return self

    __copy__ = __deepcopy__

    def __repr__(self) -> str:
        return f"<Branch of {len(self._solved)} solutions: {self._message.split(': ')[0]}>"

    @property
    def values(self) -> Array:
        return frozen(np.array([value for value, _ in self._solved]))

    @property
    def solutions(self) -> tuple[Solution, ...]:
        return tuple(solution for _, solution in self._solved)

    @property
    def folds(self) -> Array:
        return frozen(np.array([fold for _, _, fold in self._path if fold]).reshape(-1, 3))

    @property
    def converged(self) -> bool:
        return self._converged

    @property
    def message(self) -> str:
        return self._message

    def at(self, value: float) -> list[Solution]:
        """Solve for every solution that the branch has at a value.

        Parameters
        ----------
        value : float
            Any number, not only one of `values`.

        Returns
        -------
        list of Solution
            In the order met; empty if the branch never gets there. Within the interval of a fold,
            the two that meet there come as one, with an infinite band.

        Warns
        -----
        ConvergenceWarning
            If one of them did not converge.
        """
        if self._solve is None:
            raise ValueError(
                "at needs make_problem, which a pickle does not keep: call refine with one of "
                "`solutions` as its start"
            )
        solutions = self._solve(checks.number(value, "value"))
        if short := [each for each in solutions if not each.converged]:
            warnings.warn(short[0].message, ConvergenceWarning, stacklevel=2)
        return solutions

    def plot(
        self, axes: "Axes | None" = None, measure: Callable[[Solution], float] | None = None
    ) -> "Figure":
        """Draw the bifurcation diagram, with the folds marked.

        Parameters
        ----------
        axes : matplotlib.axes.Axes, optional
            Where to draw; by default on a new figure.
        measure : callable, optional
            Takes a solution and returns its height in the diagram. The default is the solution,
            or its first component, at the place where the branch changes it most.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .diagram import plot_branch

        return plot_branch(self._path, self._message, axes, measure)
