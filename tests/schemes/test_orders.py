"""Each scalar scheme converges at its order."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import adaptmesh as am
from tests.truths import cover, error, fitted_order, nodal_error


def exact(x):
    return np.sin(5 * x) + x


def slope(x):
    return 5 * np.cos(5 * x) + 1


def f(x, u, du):
    return -25 * np.sin(5 * x) + (u**3 - exact(x) ** 3) + (1 + x) * (du - slope(x))


ENDS = {
    "values": (0, exact(2)),
    "slope and Robin": (am.Neumann(6), am.Robin(2, 1, 2 * exact(2) + slope(2))),
    "nonlinear": (0, am.Condition(lambda u, du: du - slope(2) + u**3 - exact(2) ** 3)),
}


def solutions(sizes, scheme, ends="values"):
    problem = am.BVP(f, (0, 2), *ENDS[ends], guess=exact)
    meshes = (np.linspace(0, 1, n) for n in sizes)
    return [am.solve(problem, t * (1.5 + 0.5 * t), scheme=scheme) for t in meshes]


@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_collocation_has_order_2k_at_the_nodes(k):
    sizes = (80, 160, 320) if k < 3 else (16, 24, 36)
    errors = [nodal_error(s, exact) for s in solutions(sizes, am.Collocation(points=k))]
    assert fitted_order(sizes, errors) == pytest.approx(2 * k, abs=0.3)


@pytest.mark.parametrize("k", [3, 5, 7])
def test_collocation_has_order_k_plus_2_between_them(k):
    sizes = (40, 60, 90) if k < 7 else (10, 15, 22)
    errors = [error(s, exact) for s in solutions(sizes, am.Collocation(points=k))]
    assert fitted_order(sizes, errors) == pytest.approx(k + 2, abs=0.4)


@pytest.mark.parametrize("ends", ENDS)
def test_central_has_order_two(ends):
    sizes = (100, 200, 400)
    errors = [nodal_error(s, exact) for s in solutions(sizes, "central", ends)]
    assert fitted_order(sizes, errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("ends", ENDS)
@pytest.mark.parametrize(("scheme", "points"), [("collocation", 15), ("central", 150)])
def test_the_band_is_sharp_and_holds_both_derivatives(scheme, points, ends):
    (solution,) = solutions([points], scheme, ends)
    for derivative, truth in enumerate((exact, slope, lambda x: -25 * np.sin(5 * x))):
        assert cover(solution, truth, derivative) >= 0.99
    assert solution.max_half_width < 3 * error(solution, exact)


def test_central_is_the_three_point_scheme_with_the_chord():
    x = np.sort(np.r_[0, np.random.default_rng(0).random(30), 1])
    a, b, inner = np.diff(x)[:-1], np.diff(x)[1:], np.arange(1, len(x) - 1)
    matrix = np.eye(len(x))
    matrix[inner, inner - 1] = 2 / (a * (a + b)) + 3 / (a + b)
    matrix[inner, inner] = -2 / (a * b) - 2
    matrix[inner, inner + 1] = 2 / (b * (a + b)) - 3 / (a + b)
    expected = np.linalg.solve(matrix, np.r_[1, np.cos(x[inner]), 2])
    problem = am.BVP(lambda x, u, du: 3 * du + 2 * u + np.cos(x), (0, 1), 1, 2)
    assert_allclose(am.solve(problem, x, scheme="central").u, expected, rtol=1e-9)


def test_a_polynomial_of_the_scheme_s_degree_is_exact():
    problem = am.BVP(lambda x, u, du: 30 * x**4 + u - x**6, (0, 1), 0, 1)
    assert error(am.solve(problem, [0, 0.3, 1]), lambda x: x**6) < 1e-14
