"""The error of cutting an infinite domain, judged by a second cut much nearer in."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...kernels.jit import Array
from ...mesh.infinite import Map, Span
from ...mesh.piecewise import Piecewise
from ...posteriors.base import UNRESOLVED, Band, enclosing
from ...posteriors.gaussian import GaussianBand, quantile
from ...posteriors.spread import Spread
from ...targets.quantity import Functional

# The part of the stretch beyond the cut over which a row that was followed should be constant.
_LAST_PART = 0.1
# Where in a cell the error is looked for, if a weight decays across it.
_SAMPLES = np.linspace(0, 1, 9)


@dataclass(slots=True)
class CutBand:
    """The band of a solve in the coordinate of a `Map`, with the error of its cut; see `Band`.

    Beyond the nearer cut, nothing is known of a row that is `adrift`: one that still moves so much
    on that side that it has no limit in sight.
    """

    solved: Band
    cut: Spread
    nearer: Span
    adrift: Array
    """By side, then by row."""
    errors: Array
    """The deviation of `cut` by row and cell; relative to growth, as the tolerance is."""

    @classmethod
    def between(
        cls, band: Band, far: Piecewise, near: Piecewise, chart: Map, cut: Span
    ) -> "CutBand":
        """Compare the solutions under the far `cut` and the nearer, which `chart` trusts."""
        mesh, nearer, ends = far.mesh, chart.trusted, near.mesh[[0, -1]].tolist()
        shift = Piecewise.of(lambda t: far(t) - near(t.clip(*ends)), mesh, far.bubbles)
        extents, drift = shift.extents(), np.zeros(shift.values.shape)
        for side, beyond in ((0, mesh < nearer[0]), (-1, mesh > nearer[1])):
            if beyond.any():  # the two agree at their ends by decree, so take the worst between
                drift[:, beyond] = extents[:, beyond[:-1] | beyond[1:]].max(axis=1, keepdims=True)
                # Rows that were followed beyond the cut should have become constant.
                last = far(mesh[[side]] - _LAST_PART * (mesh[side] - cut[side]))[:, 0]
                drift[:, side] += np.abs(far.values[:, side] - last)
        spread = Spread(shift, drift, shift.heights(), np.zeros(len(drift)))
        errors, at_ends = spread.widest(), drift[:, [0, -1]]
        if any(each.power < 0 for each in chart.powers):
            t = (mesh[:-1, None] + np.diff(mesh)[:, None] * _SAMPLES).ravel()
            decay = np.minimum(chart.weights(t, len(drift))[0], 1.0)
            errors = (spread.deviation(t, 0) * decay).reshape(*errors.shape, -1).max(axis=2)
            at_ends = at_ends * decay[:, [0, -1]]
        return cls(band, spread, nearer, UNRESOLVED * far.magnitudes() < at_ends.T, errors)

    def widest(self, core: Span, excused: Array) -> Array:
        """Return each row's largest of `errors`; of one that is `excused`, within the `core`."""
        mesh = self.cut.shift.mesh
        inside = self.errors[:, (mesh[:-1] < core[1]) & (mesh[1:] > core[0])]
        return np.where(excused, inside.max(axis=1), self.errors.max(axis=1))

    def offsets(self, x: Array, derivative: int, level: float) -> tuple[Array, Array]:
        below, above = self.solved.offsets(x, derivative, level)
        half = GaussianBand((self.cut,)).offsets(x, derivative, level)[1]
        for adrift, beyond in zip(
            self.adrift, (x < self.nearer[0], x > self.nearer[1]), strict=True
        ):
            half[np.outer(adrift, beyond)] = np.inf
        return -np.hypot(below, half), np.hypot(above, half)

    def half_width(self, functional: Functional, level: float) -> float:
        point = functional.quantity.point
        if point is not None and not self.nearer[0] <= point <= self.nearer[1]:
            cut = enclosing(replace(self, solved=GaussianBand((self.cut,))), functional, level)
        else:
            cut = quantile(level) * abs(float(np.sum(functional.changes(self.cut.shift))))
        return math.hypot(self.solved.half_width(functional, level), cut)

    def draw(self, count: int, x: Array, generator: np.random.Generator) -> Array:
        return self.solved.draw(count, x, generator) + self.cut.draw(count, x, generator)
