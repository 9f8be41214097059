"""Difference increments suit the iterate, however far its step leaps."""

import numpy as np
import pytest

import adaptmesh as am


@pytest.mark.parametrize("source", [1e12, 1e14])
@pytest.mark.parametrize("as_system", [False, True])
def test_a_leap_does_not_pass_for_convergence(source, as_system):
    # Increments of the first step's size make the Jacobian huge, and so the next step nil.
    def f(x, u, du):
        return source + (u - 1) ** 9

    problem = am.BVP(f, (0, 1), 1, 1)
    if as_system:
        problem = am.System(
            lambda x, y: [y[1], f(x, *y)], lambda ya, yb: [ya[0] - 1, yb[0] - 1], (0, 1), [1, 0]
        )
    solution = am.refine(problem, tol=1e-6)
    assert solution.converged
    assert np.ravel(solution(0.5))[0] == pytest.approx(1 - source ** (1 / 9), rel=1e-6)


def test_a_tiny_guess_does_not_lose_the_jacobian():
    problem = am.BVP(lambda x, u, du: 1e4 * (u - 1), (0, 1), 0, 0, guess=1e-20)
    solution = am.refine(problem, tol=1e-8)
    assert solution(0.01) == pytest.approx(1 - np.exp(-1), abs=1e-8)
