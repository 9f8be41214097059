"""The paper's own route to its band: percentiles of draws, without keeping the draws."""

from typing import Any

import numpy as np

from ..kernels.jit import Array


def prior_deviations(unknowns: int, count: int, generator: np.random.Generator) -> Array:
    """Draw ``sigma``, with ``sigma^2 ~ IG(m/2, m/2 + 1)``."""
    return np.sqrt((unknowns / 2 + 1) / generator.standard_gamma(unknowns / 2, count))


def percentiles(*arguments: Any) -> tuple[Array, Array]:
    raise NotImplementedError
