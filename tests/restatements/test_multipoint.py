"""Interfaces and conditions inside the domain, against closed forms and shooting."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import adaptmesh as am


def assert_holds(solution, exact, tol=1e-9):
    mesh = solution.x
    x = np.r_[mesh, np.interp(np.arange(0, len(mesh) - 1, 0.13), np.arange(len(mesh)), mesh)]
    truth, (lower, upper) = exact(x), solution.band(x)
    size = np.abs(truth).max(axis=-1, keepdims=True)
    assert solution.converged
    assert (np.abs(solution(x) - truth) <= np.abs(upper - lower) / 2 + 1e-15 * size).all()
    assert (np.abs(upper - lower) / 2 <= tol * size).all()


def halved(**changes):
    given = {
        "f": lambda x, y, p: -p[0] * y,
        "bc": lambda ya, yb, p: [ya[0] - np.e**2, yb[0] - 1],
        "domain": (-1, 1),
        "guess": [1],
        "params": [1],
        "interfaces": {0: lambda before, after, p: after - before / 2},
    }
    return am.System(**given | changes)


RATE = 1 + np.log(0.5) / 2


def halved_exactly(x):
    return np.exp(2 - RATE * (x + 1))[None] * np.where(x < 0, 1, 0.5)


@pytest.mark.parametrize("jacobian", [None, lambda x, y, p: ([[-p[0]]], [[-y[0]]])])
def test_a_jump_with_an_unknown_rate(jacobian):
    solution = am.refine(halved(jacobian=jacobian), tol=1e-9)
    assert solution.params_lower[0] <= RATE <= solution.params_upper[0]
    assert_holds(solution, halved_exactly)


def test_both_sides_are_shown():
    solution = pickle.loads(pickle.dumps(am.refine(halved(), 20)))
    at = np.abs(solution.x) < 1e-12
    sides = np.exp(2 - RATE) * np.array([1, 0.5])
    assert len(solution.x) == 20
    assert solution.u[0, at] == pytest.approx(sides)
    assert ((solution.lower[0, at] <= sides) & (sides <= solution.upper[0, at])).all()
    assert solution(solution.x[at], 1)[0] == pytest.approx(-RATE * sides, rel=1e-4)
    assert solution.sample(3, [-1e-300, 0])[:, 0] == pytest.approx(np.tile(sides, (3, 1)))
    total = (np.e**2 - sides[0] + sides[1] - 1) / RATE
    assert solution.integral().lower[0] <= total <= solution.integral().upper[0]
    x, y = solution.plot().axes[0].lines[0].get_data()
    assert [y[x < 0][-1], y[x >= 0][0]] == pytest.approx(sides)
    assert solution.history[-1](0.5) == pytest.approx(solution(0.5))


def test_conditions_away_from_the_ends_agree_with_shooting():
    def f(t, y):
        return [1.5 * y[0] - y[0] * y[1], y[0] * y[1] - 3 * y[1]]

    problem = am.System(
        f, lambda a, b: [a[0] - 7, b[0] - 3.5], (0, 1), [4, 2], bc_points=[0.3, 0.6]
    )
    solution, t = am.refine(problem, tol=1e-10), [0.3, 0.6, 1]
    shot = solve_ivp(f, (0, 1), solution(0), "DOP853", t, rtol=1e-13, atol=1e-13).y
    assert shot[0, :2] == pytest.approx([7, 3.5], abs=1e-9)
    assert shot == pytest.approx(solution(t), abs=1e-9)


def test_a_beam_on_three_supports():
    beam = am.System(
        lambda x, w: [w[1], w[2], w[3], 1],
        lambda a, b: [a[0], a[2], b[0], b[2]],
        (0, 2),
        [0, 0, 0, 0],
        interfaces={1: lambda a, b: [a[0], b[0], b[1] - a[1], b[2] - a[2]]},
    )
    span = np.polynomial.Polynomial([0, 1, 0, -3, 2]) / 48

    def exact(x):
        sign = np.where(x < 1, 1, -1)
        return np.array([sign**k * span.deriv(k)(np.minimum(x, 2 - x)) for k in range(4)])

    assert_holds(am.refine(beam, tol=1e-9), exact)


def wall(contact, layers=2):
    """Layers of conductivity 1, 2, ... with a resistance between; the rows are T and the flux."""
    edges = contact * np.arange(1, layers)

    def f(x, y):
        return [-y[1] / (1 + np.searchsorted(edges, x, "right")), 0]

    def g(before, after):
        return [before[0] - after[0] - 0.1 * before[1], after[1] - before[1]]

    def resistance(x):
        inside = np.clip(x[:, None], np.r_[0, edges], np.r_[edges, 1]) - np.r_[0, edges]
        return inside @ (1 / np.arange(1, layers + 1)) + 0.1 * np.searchsorted(edges, x, "right")

    flux = 1 / resistance(np.ones(1))
    problem = am.System(
        f, lambda a, b: [a[0] - 1, b[0]], (0, 1), [0, 0], interfaces=dict.fromkeys(edges, g)
    )
    return problem, lambda x: np.array([1 - flux * resistance(x), flux + 0 * x])


@pytest.mark.parametrize(("contact", "layers"), [(0.3, 2), (1e-6, 2), (0.09, 11)])
def test_a_wall_with_contact_resistance(contact, layers):
    problem, exact = wall(contact, layers)
    assert_holds(am.refine(problem, tol=1e-9), exact)


def test_starts_meshes_and_sweeps():
    places = [0.2, 0.5, 0.7]
    for c, each in zip(places, am.sweep(lambda c: wall(c)[0], places, tol=1e-9), strict=True):
        assert_holds(each, wall(c)[1])
    mesh = np.linspace(-1, 1, 12)
    on_mesh = am.solve(halved(), mesh)
    assert np.abs(on_mesh.x[:, None] - mesh).min(axis=0).max() < 1e-15
    for start in (mesh, on_mesh, am.refine(halved(interfaces=None), 9)):
        assert_holds(am.refine(halved(), tol=1e-9, start=start), halved_exactly)


def test_a_piece_far_smaller_than_the_rest_is_held_to_the_size_of_the_whole():
    problem = am.System(
        lambda x, y: [y[1], 1e4 * y[0]],
        lambda a, b: [a[0] - 1, b[0]],
        (0, 1),
        [0, 0],
        interfaces={0.6: lambda before, after: after - before},
    )
    solution = am.refine(problem, tol=1e-9)
    assert_holds(solution, lambda x: np.exp(-100 * x) * [[1], [-100]])
    assert len(solution.x) < 200


def test_a_complex_phase_shift():
    problem = am.System(
        lambda x, y: y, lambda a, b: a - 1, (0, 2), [1], interfaces={1: lambda a, b: b - 1j * a}
    )
    assert_holds(am.refine(problem, tol=1e-9), lambda x: np.exp(x)[None] * np.where(x < 1, 1, 1j))


@pytest.mark.parametrize(
    ("changes", "kind", "message"),
    [
        ({"interfaces": {2: min}}, ValueError, "interfaces must lie in the domain"),
        ({"interfaces": {1: min}}, ValueError, "strictly inside the domain"),
        ({"interfaces": [0]}, TypeError, "interfaces must be a dict"),
        ({"interfaces": {0: 1}}, TypeError, r"interfaces\[0\] must be a function"),
        ({"interfaces": {0: lambda a, b: a}}, TypeError, r"\(before, after, p\)"),
        ({"interfaces": {0: lambda a, b, p: [0, 0]}}, ValueError, "must return 1 residuals"),
        ({"bc_points": [0, 3]}, ValueError, "bc_points must lie in the domain"),
        ({"bc_points": []}, ValueError, "bc_points must be a flat list"),
        ({"bc_points": [-1, 0.5, 1]}, TypeError, r"bc\(y0, y1, y2, p\)"),
        ({"bc_points": [0.5], "bc": lambda y, p: y}, ValueError, "bc must return 2 residuals"),
        ({"bc_points": np.linspace(-1, 1, 300), "bc": lambda *y: [0, 0]}, ValueError, "pieces"),
    ],
)
def test_a_bad_problem(changes, kind, message):
    with pytest.raises(kind, match=message):
        halved(**changes)
