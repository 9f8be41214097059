"""How the rows of a profile appear to the user."""

from dataclasses import dataclass
from typing import Any

from .kernels.jit import Array
from .profile import Profile


@dataclass(frozen=True)
class Layout:
    """The layout of a scalar problem: one real row, shown without a component axis."""

    derivatives = 2

    def components(self, rows: Array) -> Array:
        """Return the user's view of an array whose last two axes are rows and points."""
        return rows[..., 0, :]

    def params(self, rows: Array) -> Array | None:
        """Return the unknown parameters among the rows, at the first point."""
        return None

    def adopt(self, start: Any) -> Profile:
        """Return the profile of an earlier solution, if it has this layout."""
        if start._layout != self:
            raise ValueError("start must be the result of a problem with the same components")
        return start._profile
