"""How the rows of a profile appear to the user."""

from dataclasses import dataclass
from typing import Any

import numpy as np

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


@dataclass(frozen=True)
class SystemLayout(Layout):
    """The layout of a system: the components, then the parameters as constant rows.

    In a complex system, each takes two neighbouring rows: its real and imaginary parts.
    """

    equations: int
    parameters: int
    is_complex: bool

    derivatives = 1

    @property
    def parts(self) -> int:
        """The rows that one number takes."""
        return 2 if self.is_complex else 1

    def components(self, rows: Array) -> Array:
        return self.joined(rows[..., : self.parts * self.equations, :])

    def params(self, rows: Array) -> Array | None:
        if not self.parameters:
            return None
        values = self.joined(rows[self.parts * self.equations :, :1])[:, 0]
        values.flags.writeable = False
        return values

    def joined(self, rows: Array) -> Array:
        """Return the numbers that rows stand for. Rows are the last axis but one."""
        if not self.is_complex:
            return rows
        values = rows[..., ::2, :].astype(complex)
        values.imag = rows[..., 1::2, :]  # 1j * inf would spoil the real part
        return values

    def split(self, values: Array) -> Array:
        """Return the rows that stand for numbers. Rows are the first axis."""
        if not self.is_complex:
            return values
        return np.stack([values.real, values.imag], axis=1).reshape(-1, *values.shape[1:])
