"""End conditions as a function of a few numbers: where to evaluate it, and what its values show.

A `state` has two rows: the arguments, and their sizes. A row of `points` is a set of arguments,
and a row of `misses` the residuals there.
"""

import numpy as np

from ..differences import perturbed
from ..jit import Array, lean
from ..mesh.polynomials import VALUE

# A witness shows nothing unless each argument differs by so many of its present sizes. Rounding
# would hide a smaller change, and a larger one would drown a kink nearby.
_NEAREST, _FARTHEST = 2.0**-14, 4.0
# Derivatives are kept while they predict this well.
_STILL_GOOD = 1e-10


@lean
def end_state(coefficients: Array, sizes: Array, state: Array) -> None:
    """Write the state of a system's ``ya``, ``p`` and ``yb``, end to end."""
    m = len(sizes)
    for j in range(state.shape[1]):
        state[0, j], state[1, j] = coefficients[j % m, -(j // m), VALUE], sizes[j % m]


@lean
def arguments(state: Array, steps: Array, points: Array) -> None:
    """Write a row of `points` for each row of relative `steps`."""
    for i in range(len(steps)):
        for j in range(steps.shape[1]):
            points[i, j] = perturbed(state[0, j], state[1, j], steps[i, j])


@lean
def differentiate(state: Array, points: Array, misses: Array, slopes: Array, result: Array) -> bool:
    """Write `slopes` in units of the sizes into `result`; say if they predict the witness.

    That is the second of the `points`, after the state itself. Any others perturb one argument
    each, and give new `slopes`.
    """
    good = True
    for j in range(len(points) - 2):
        for a in range(len(slopes)):
            slopes[a, j] = (misses[2 + j, a] - misses[0, a]) / (points[2 + j, j] - state[0, j])
    for j in range(points.shape[1]):
        good &= _NEAREST <= abs(points[1, j] - state[0, j]) / state[1, j] <= _FARTHEST
    for a in range(len(slopes)):
        miss, terms = misses[1, a] - misses[0, a], 0.0
        for j in range(points.shape[1]):
            result[a, j] = slopes[a, j] * state[1, j]
            change = slopes[a, j] * (points[1, j] - state[0, j])
            miss, terms = miss - change, terms + abs(change)
        good &= abs(miss) <= _STILL_GOOD * terms < np.inf
    return good


@lean
def unmet(misses: Array, slopes: Array, least: float, terms: Array) -> bool:
    """Write the terms of each condition that misses by over `least` of them; say if any does."""
    found = False
    for a in range(len(slopes)):
        total = 0.0
        for j in range(slopes.shape[1]):
            total += abs(slopes[a, j])
        terms[a] = total if abs(misses[a]) > least * total else 0.0
        found |= terms[a] > 0
    return found
