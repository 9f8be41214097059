"""The band holds where an end condition's slope misleads: at kinks and multiple roots."""

import numpy as np
import pytest

import adaptmesh as am

X = np.linspace(0, 1, 101)


def kinked(slope, at):
    return lambda v: v + (slope - 1) * (max(v - at, 0) - max(-at, 0))


# Each has its only root at zero.
SHAPES = {
    "steep beside the root": kinked(100, 1e-9),
    "flat at the root": kinked(0.01, 0),
    "double": lambda v: v * v,
    "triple": lambda v: v**3,
    "fifth": lambda v: v**5,
}
# Each is solved by exp(x).
PROBLEMS = {
    "system": lambda h, guess: am.System(
        lambda x, y: y[::-1], lambda ya, yb: [ya[0] - 1, h(yb[1] / np.e - 1)], (0, 1), [guess] * 2
    ),
    "value": lambda h, guess: am.BVP(
        lambda x, u, du: u, (0, 1), am.Condition(lambda u, du: h(u - 1)), np.e, guess=guess
    ),
    "slope": lambda h, guess: am.BVP(
        lambda x, u, du: u, (0, 1), 1, am.Condition(lambda u, du: h(du / np.e - 1)), guess=guess
    ),
}


@pytest.mark.filterwarnings("ignore::adaptmesh.ConvergenceWarning")
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", PROBLEMS)
def test_the_band_holds_and_a_modest_tolerance_is_met(kind, shape):
    for guess in (0.5, 2.0):
        for tol in (1e-4, 1e-10):
            solution = am.refine(PROBLEMS[kind](SHAPES[shape], guess), 100, tol=tol)
            lower, upper = solution.band(X)
            assert ((lower <= np.exp(X)) & (np.exp(X) <= upper)).all()
            assert solution.converged or tol < 1e-8  # the reach of a difference quotient
