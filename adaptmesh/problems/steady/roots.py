"""Solving a small system of equations at each of many points, down to rounding."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...kernels.differences import DIFFERENCE_STEP
from ...kernels.jit import EPS, TINY, Array

# Takes the indices of some points and the unknowns there, as ``(unknowns, points)``.
Function = Callable[[Array, Array], Array]

_ROUNDING = 8 * EPS
# A correction this small that fails to shrink is rounding inside the function.
_NOISE = 1e-9
# The first secant is lengthened at most so often, if rounding hides its rise.
_LENGTHENINGS = 4
# A damping is squared each time, as a secant may be wrong by many orders of magnitude.
_MOST_STEPS, _DAMPING, _LEAST_DAMPING = 60, 0.25, 1e-200


@dataclass(frozen=True)
class Roots:
    """Damped Newton iteration, in which each point goes at its own pace.

    The first Jacobian is a long secant, so an affine function is solved in one step.
    """

    coupled: bool
    """Whether an equation depends on another's unknown."""
    powers: bool
    """Whether the function may rise from the start like a power. Newton's method is slow on that,
    so it then works on the logarithms."""

    def __call__(self, g: Function, target: Array, start: Array, sizes: Array) -> Array:
        """Return the `w` near `start` at which ``g = target``, or NaN where none is found."""
        at: Array = np.arange(start.shape[1])
        result = np.full_like(start, np.nan)
        w, increments = start, sizes
        values = base = g(at, w)
        for _ in range(_MOST_STEPS):
            jacobian = self._jacobian(g, at, w, values, increments)
            for _ in range(_LENGTHENINGS if values is base and base.any() else 0):
                noise = DIFFERENCE_STEP * self._divided(np.abs(jacobian), np.abs(base))
                if not (lost := ~(noise <= np.abs(sizes)) & np.isfinite(base)).any():
                    break
                increments = sizes = np.where(lost, sizes / DIFFERENCE_STEP, sizes)
                jacobian = self._jacobian(g, at, w, values, increments)
            step = self._divided(jacobian, target - values)
            blur = self._divided(np.abs(jacobian), np.abs(target) + np.abs(base))
            trial = w + step
            if self.powers and values is not base:
                rise = values - base
                leap = w * ((target - base) / rise) ** (rise / (jacobian * w))
                trial = np.where(((target - base) * rise > 0) & np.isfinite(leap), leap, trial)
            units = np.abs(w) + np.abs(step) + blur + TINY
            size, damping, values = np.abs(step / units).max(axis=0), 1.0, g(at, trial)
            while True:
                rest = self._divided(jacobian, target - values)
                done = (np.abs(rest) <= _ROUNDING * np.minimum(np.abs(trial) + blur, units)).all(0)
                if done.all():
                    break
                worse = ~(done | (np.abs(rest / units).max(axis=0) <= size))
                done |= worse & (size < _NOISE)
                worse &= ~done & np.isfinite(size)
                damping = min(damping**2, _DAMPING)
                if not worse.any() or damping < _LEAST_DAMPING:
                    size[worse] = np.nan
                    break
                trial[:, worse] = (w + damping * step)[:, worse]
                values[:, worse] = g(at[worse], trial[:, worse])
            if len(at) == start.shape[1] and done.all():
                return trial + rest
            result[:, at[done]] = (trial + rest)[:, done]
            if not (going := ~done & np.isfinite(size)).any():
                break
            at, w, values, base, target, sizes, blur = (
                each[..., going] for each in (at, trial, values, base, target, sizes, blur)
            )
            increments = DIFFERENCE_STEP * (w + np.copysign(np.minimum(blur, np.abs(sizes)), w))
            increments = np.where(increments == 0, sizes, increments)
        return result

    def _jacobian(self, g: Function, at: Array, w: Array, values: Array, steps: Array) -> Array:
        """Return the diagonal, or if `coupled` the inverse at each point."""
        if not self.coupled:
            slopes = (g(at, w + steps) - values) / steps
            return slopes + 0 * slopes  # an overflow must not pass for convergence
        moved = w + np.eye(len(w))[:, :, None] * steps
        matrices = np.array([g(at, each) - values for each in moved]).transpose(2, 1, 0)
        units = np.abs(matrices).max(axis=2, keepdims=True)
        matrices /= units
        singular = ~(np.abs(np.linalg.det(matrices)) > 0)
        matrices[singular], units[singular] = np.eye(len(w)), np.nan
        return steps.T[:, :, None] * np.linalg.inv(matrices) / units.transpose(0, 2, 1)

    def _divided(self, jacobian: Array, misses: Array) -> Array:
        found = np.einsum("pij,jp->ip", jacobian, misses) if self.coupled else misses / jacobian
        return np.where(misses.any(axis=0) if self.coupled else misses != 0, found, 0.0)
