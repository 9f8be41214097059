"""Derivatives of ``bc`` are kept between steps, but only while they hold."""

import numpy as np
import pytest

import adaptmesh as am

X = np.linspace(0, 1, 301)


@pytest.mark.parametrize("steepness", [0.02, 0.3, 50.0])
@pytest.mark.parametrize("guess", [1.0, 1e4, 1e12])
def test_a_condition_that_is_linear_only_near_the_guess(guess, steepness):
    def bc(ya, yb):
        return [ya[0], max(yb[0], 0) + steepness * (min(yb[0], 0) + np.sinh(1))]

    problem = am.System(lambda x, y: [y[1], y[0]], bc, (0, 1), [guess, guess])
    solution = am.refine(problem, 200, tol=1e-9)
    truth, (lower, upper) = -np.array([np.sinh(X), np.cosh(X)]), solution.band(X)
    assert ((lower <= truth) & (truth <= upper)).all()
    assert solution.max_half_width < 2e-9


@pytest.mark.parametrize("size", [1e-30, 1e9, 1e30])
def test_derivatives_that_rounding_hid_at_a_zero_guess_are_not_kept(size):
    problem = am.System(
        lambda x, y: y[::-1], lambda ya, yb: [ya[0] - size, yb[0] - size * np.e], (0, 1), [0, 0]
    )
    assert np.abs(am.refine(problem, 200, tol=1e-8)(X) / size - np.exp(X)).max() < 3e-8


def test_linear_conditions_are_differentiated_once_for_each_order():
    calls, rows = [], 12

    def bc(ya, yb):
        calls.append(1)
        return ya - 1

    solution = am.refine(am.System(lambda x, y: -(y**2), bc, (0, 1), np.ones(rows)), 99, tol=1e-10)
    assert np.abs(solution(X) - 1 / (1 + X)).max() < 1e-10
    assert len(calls) < 3 * 2 * rows
