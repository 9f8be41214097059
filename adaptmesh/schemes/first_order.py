"""Gauss collocation for ``y' = f``, condensed to a block bidiagonal regression."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..kernels import blocks, stages
from ..kernels.jit import EPS, Array
from ..problems.system import System
from ..profile import Profile
from .base import Errors
from .gauss import gauss
from .scalar import QUOTIENT_PRECISION
from .sizes import Sizes
from .tangents import Tangents

# Numbers handed to f at a time: its temporaries stay in cache, and memory per point stays small.
_BLOCK = 2**16
# A cell resolves free solutions whose rate times its length is about this.
_RESOLVED = 3.0


@cache
def _tableau(points: int) -> tuple[Array, Array]:
    """Return the Runge-Kutta matrix, and the map from stages to the rise and the bubbles."""
    t, basis = gauss(points)
    values, slopes = np.c_[t, basis[0, :, :-1]], np.c_[np.ones(points), basis[1, :, :-1]]
    return values @ np.linalg.inv(slopes), np.linalg.inv(values)


@dataclass(slots=True)
class BlockNoise:
    """Independent loads on the cells, seen through the factors of a block bidiagonal matrix."""

    factors: tuple[Array, Array]
    loads: Array
    sizes: Array

    def draw(self, count: int, generator: np.random.Generator) -> Array:
        normals = generator.standard_normal((count, len(self.loads), 1))
        return (blocks.solve(*self.factors, normals * self.loads) * self.sizes).transpose(0, 2, 1)


class SystemEquations:
    """A `System` collocated at `points` Gauss points in each cell; see `Checking`."""

    slope = 0.7
    origin = 0.0

    def __init__(self, problem: System, points: int, kin: "SystemEquations | None" = None) -> None:
        self.problem, self.points, self.bubbles = problem, points, points - 1
        self.order: float = points + 1
        self.rate: float = points + 1
        self.precision = QUOTIENT_PRECISION if problem._jacobian is None else 4 * EPS
        # What has been learnt about the problem is shared with the equations derived from these.
        self.tangents: Tangents = kin.tangents if kin else Tangents(problem)
        self.sizes: Sizes = kin.sizes if kin else Sizes(problem)
        self._richer: SystemEquations | None = None

    def represent(self, profile: Profile, mesh: Array) -> Profile:
        return profile.on(mesh, self.bubbles)

    def linearise(self, profile: Profile, strength: float = 1.0) -> "SystemRegression":
        return self.sizes.settled(
            profile, lambda sizes: SystemRegression(self, profile, strength, sizes)
        )

    def richer(self) -> "SystemEquations":
        if self._richer is None:
            self._richer = SystemEquations(self.problem, self.points + 2, self)
        return self._richer

    def scout(self) -> "SystemEquations":
        points = max(self.points | 1, 7)
        return self if points == self.points else SystemEquations(self.problem, points, self)

    def defect(self, x: Array, jets: Array) -> Array:
        n, defects = self.tangents.n, jets[1].copy()
        defects[:n] -= self.problem._slopes(x, jets[0, :n], jets[0, n:, 0])
        return defects


class SystemRegression:
    """One Newton step of `SystemEquations`, in units of `sizes`; see `Diagnosis`."""

    scale: Array

    def __init__(
        self, equations: SystemEquations, profile: Profile, strength: float, sizes: Array
    ) -> None:
        self.equations, self.profile, self.sizes = equations, profile, sizes
        tangents = equations.tangents
        self.strengths = tangents.strengths(strength, profile, sizes)
        self.jacobians: list[Array] = []
        responses, growth, self.sources, self.loads, self.notes = self._condense(profile)
        self.misses, self.ends = tangents.ends(profile, sizes)
        self.factors = blocks.factor(growth, self.ends)
        self.step, self.natural = self._step(profile, responses, self.loads, self.misses)

    def _condense(self, profile: Profile) -> tuple[Array, ...]:
        """Solve the cell problems at `profile`. The first call finds the Jacobian, and keeps it."""
        tangents, k, sizes = self.equations.tangents, self.equations.points, self.sizes
        mesh, n, m = profile.mesh, tangents.n, len(sizes)
        count, fresh = len(mesh) - 1, not self.jacobians
        results = (
            np.empty((count, n * k, m + 1)),
            np.zeros((count, m, m)),
            np.zeros((count, m, m)),
            np.zeros((count + 1, m)),
            np.zeros((3, m, count)),
        )
        block = max(_BLOCK // (k * n * (n + 1)), 16)
        for index, first in enumerate(range(0, count, block)):
            cells = (profile, first, min(first + block, count), k, sizes)
            if fresh:
                x, y, slopes, f, jacobian = tangents.differentiate(*cells)
                self.jacobians.append(jacobian)
            else:
                x, y, slopes, f = tangents.evaluate(*cells)
            given = (y, slopes, f, self.jacobians[index], self.strengths, sizes, *_tableau(k))
            if not stages.condense(mesh, first, profile.coefficients, *given, *results):
                raise tangents.not_finite("f", x, y, f)
        return results

    def _sides(self, profile: Profile, loads: Array, terms: Array, misses: Array) -> Array:
        given = (self.sizes, loads, self.sources, terms, self.ends, misses)
        return stages.right_sides(profile.coefficients, *given)

    def _step(
        self, profile: Profile, responses: Array, loads: Array, misses: Array
    ) -> tuple[Array, Array]:
        """Return the step, and how far a unit relative change in all terms would move each row."""
        sides = self._sides(profile, loads, self.notes[stages.TERMS], misses)
        nodal, fit = blocks.solve(*self.factors, sides), _tableau(self.equations.points)[1]
        return stages.expand(profile.coefficients, self.sizes, nodal, responses, fit)

    def correction(self, profile: Profile) -> Array:
        responses, _, _, loads, _ = self._condense(profile)
        return self._step(profile, responses, loads, self.equations.tangents.misses(profile))[0]

    def _exponents(self, strengths: Array) -> Array:
        """Return, by cell, its length times the eigenvalues of the Jacobian at its middle."""
        k, n = self.equations.points, len(strengths)
        middles = np.concatenate([each[:, :n, k // 2 :: k] for each in self.jacobians], axis=2)
        balanced = (
            middles.transpose(2, 0, 1) * self.sizes[:n] * (strengths / self.sizes[:n])[:, None]
        )
        return np.linalg.eigvals(
            np.nan_to_num(balanced * np.diff(self.profile.mesh)[:, None, None])
        )

    @property
    def stiffness(self) -> float:
        """In proportion to the strength, as a scalar problem's is: its rates may go as a root."""
        strength, tangents = 1.0, self.equations.tangents
        for _ in range(4):
            strengths = tangents.strengths(strength, self.profile, self.sizes)
            excess = float(np.abs(self._exponents(strengths)).max()) / _RESOLVED
            if not 1.5 < excess < np.inf:
                break
            strength /= excess
        return _RESOLVED / strength

    @property
    def phases(self) -> Array:
        return np.abs(self._exponents(self.strengths).imag).max(axis=1)

    def errors(self) -> Errors:
        profile, sizes, notes = self.profile, self.sizes, self.notes
        length = profile.mesh[-1] - profile.mesh[0]
        scale = np.where(self.scale > 0, self.scale, sizes)
        terms = notes[stages.TERMS] + (scale / length)[:, None]
        scatter, effects = blocks.spread(*self.factors, self.loads)
        # The widest effect anywhere would cost O(n^2). Look where each row's band is widest, and
        # where it is most sensitive.
        nodal = np.abs(
            blocks.solve(*self.factors, self._sides(profile, self.loads, terms, self.misses))
        )
        nodal[0] += scatter.T
        rows = blocks.influences(*self.factors, nodal.argmax(axis=1).ravel())
        given = (sizes, scale, length, self.loads, self.sources, notes, self.ends, effects)
        reach, gain = stages.weigh(rows, profile.coefficients, *given)
        return Errors(
            scatter * sizes[:, None],
            effects * sizes[:, None],
            BlockNoise(self.factors, self.loads, sizes),
            notes[stages.WORST_DEFECT],
            terms,
            reach,
            gain,
        )
