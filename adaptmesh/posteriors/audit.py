"""A check of the equation between the Gauss points, before a band is believed.

The band assumes that the richer scheme is much better. That holds in a cell if the richer
solution's defect, sampled densely, is well below the defect it corrected. A cell where it is not
is *rough*: it holds a jump, a singularity, a narrow feature, or just too much.
"""

from dataclasses import dataclass

import numpy as np

from ..kernels import polynomials
from ..kernels.jit import Array
from ..kernels.roughness import roughness
from ..profile import Profile
from ..schemes.base import Checking, Errors

# Samples across the domain: the narrowest feature sure to be noticed is one spacing wide.
SAMPLES = 2500
# Samples inside even the shortest cell; enough to catch the defect's lobes.
_LEAST_SAMPLES = 6
# Cells scanned at a time, to keep memory small.
_BLOCK = 2048
# A smooth defect is this much larger at a cell's edges than inside it.
_EDGE_WEIGHT = 0.2


@dataclass(slots=True)
class Findings:
    """The rough cells, and how much they could matter relative to the scale."""

    rough: Array
    potentials: Array
    surprises: Array
    """Which of them hold far more than the Gauss points saw: perhaps the foot of a needle."""

    @property
    def potential(self) -> float:
        return float(self.potentials.sum())


def audit(
    equations: Checking, richer: Profile, errors: Errors, samples: int = SAMPLES
) -> Findings | None:
    """Return the cells in which the `richer` solution is not much better, if there are any."""
    mesh = richer.mesh
    count, spacing = len(mesh) - 1, (mesh[-1] - mesh[0]) / samples
    defects = np.empty(errors.defects.shape)
    for first in range(0, count, _BLOCK):
        stop = min(first + _BLOCK, count)
        x, jets, begins = polynomials.scan(
            mesh, richer.coefficients, first, stop, spacing, _LEAST_SAMPLES
        )
        defects[:, first:stop] = polynomials.peaks(equations.defect(x, jets), begins, _EDGE_WEIGHT)
    potentials, surprises = roughness(
        mesh, defects, errors.defects, errors.terms, errors.reach, equations.origin
    )
    cells = potentials.nonzero()[0]
    return Findings(cells, potentials[cells], surprises[cells]) if len(cells) else None
