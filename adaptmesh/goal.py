"""What the user asked of a solve."""

from dataclasses import dataclass

from .kernels.jit import TINY, Array
from .targets.quantity import Quantity


@dataclass(slots=True)
class Goal:
    """A budget of points, a tolerance if there is one, and the level of the band.

    With `fixed_mesh`, the mesh is the user's and must not move.
    """

    budget: int
    tol: float | None
    atol: float
    level: float
    fixed_mesh: bool = False
    capped: bool = False
    """Whether the budget is less than was asked, as no more would fit in memory."""
    target: Quantity | None = None
    """If there is one, the tolerance is for this number alone, and relative to it."""

    def limits(self) -> tuple[float, float]:
        """Return the factor on the scale and the offset that make up what is `allowed`."""
        return (1.0, TINY) if self.tol is None else (self.tol, self.atol + TINY)

    def allowed(self, scale: Array) -> Array:
        """Return each component's greatest half-width, or without a tolerance its scale."""
        relative, absolute = self.limits()
        return relative * scale + absolute
