"""Bounds, singular guesses, and endings that name their true cause."""

import numpy as np
import pytest

import adaptmesh as am

STRING = (
    lambda x, y, p: [y[1], -(p[0] ** 2) * y[0]],
    lambda a, b, p: [a[0], b[0], a[1] - 1],
    (0, 1),
)


def landing(time, **bounds):
    """Least time and effort from a height of 100, under lunar gravity."""
    return am.System(
        lambda t, y, p: p[0] * np.array([y[1], -y[3] - 1.62, 0 * t, -y[2]]),
        lambda a, b, p: [
            a[0] - 100,
            a[1] + 10,
            b[0],
            b[1],
            1 + b[1] * b[2] - b[3] ** 2 / 2 - 1.62 * b[3],
        ],
        (0, 1),
        [1, 1, 1, 1],
        params=[time],
        **bounds,
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("time", [-5, 1, 5])
def test_a_final_time_keeps_the_sign_that_its_bounds_give(time, sign):
    limits = (0, np.inf) if sign > 0 else (-np.inf, 0)
    [found] = am.refine(landing(time, param_bounds=limits), 200, tol=1e-9).params
    # The height is a cubic, whose last acceleration is that of the transversality condition.
    assert abs(600 / found**2 - 20 / found) == pytest.approx(np.sqrt(2 + 1.62**2))
    assert found * sign > 0


@pytest.mark.parametrize(("limits", "mode"), [((5, 7), 2), ((8, 10), 3), ((-4, -1), -1)])
def test_bounds_on_a_parameter_choose_the_mode(limits, mode):
    problem = am.System(
        *STRING, lambda x: [x * (1 - x), 1 - 2 * x], params=[3], param_bounds=limits
    )
    assert am.refine(problem, 200, tol=1e-9).params[0] == pytest.approx(mode * np.pi)


def test_a_guess_outside_the_bounds_is_moved_inside():
    def centre(**bounds):
        problem = am.BVP(lambda x, u, du: 1.5 * u**2, (0, 1), 4, 1, guess=-10, **bounds)
        return am.refine(problem, 200, tol=1e-9)(0.5)

    assert centre() < -10
    assert centre(bounds=(0, None)) == pytest.approx(16 / 9)


@pytest.mark.parametrize(("limits", "level"), [((0.1, None), 1), ((-np.inf, -0.1), -1)])
def test_bounds_choose_among_equilibria(limits, level):
    problem = am.BVP(lambda x, u, du: u**3 - u, (0, 1), am.Neumann(0), am.Neumann(0), bounds=limits)
    assert am.refine(problem, 100, tol=1e-9)(0.3) == pytest.approx(level)


def test_bounds_are_no_obstacle():
    with pytest.raises(am.SolveError, match=r"leaves the bounds \[0, inf\]"):
        am.refine(am.BVP(lambda x, u, du: 8, (0, 1), 0, 0, bounds=(0, None)), 100, tol=1e-6)


@pytest.mark.parametrize(
    "bounds",
    [{"bounds": (1, 0)}, {"bounds": 3}, {"bounds": ([0, 0, 0], 1)}, {"param_bounds": (np.nan, 1)}],
)
def test_bad_bounds_are_refused(bounds):
    with pytest.raises(ValueError, match="bounds must"):
        am.System(*STRING, [0, 0], params=[3], **bounds)


def test_a_singular_guess_is_stepped_off():
    solution = am.refine(am.System(*STRING, [0, 0], params=[2.84]), 100, tol=1e-10)
    assert solution.params[0] == pytest.approx(np.pi, rel=1e-10)


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("rounding", [0, 1e-16, 2e-16, 1e-15])
def test_a_guess_on_the_flat_side_of_a_clip(tol, rounding):
    problem = am.System(
        lambda t, y: np.vstack([np.minimum(y[2:] / 2, 0), [[2, 1.8], [1.8, 2]] @ y[:2]]),
        lambda a, b: [a[0] - 1, a[1] - 0.2, b[0], b[1]],
        (0, 5),
        lambda t: [1 - t / 5, (0.2 + rounding) * (1 - t / 5), 0, 0],
    )
    assert am.refine(problem, 1000, tol=tol).u[2, 0] == pytest.approx(-2.0773550107, rel=tol)


def test_a_problem_with_no_solution_blames_neither_the_budget_nor_noise():
    problem = am.System(
        lambda r, y: [y[1], -1 - y[0] / r], lambda a, b: [a[1], b[0] - 200], (0, 0.2), [200, 0]
    )
    with pytest.warns(am.ConvergenceWarning, match="near x = 0: .* may not exist"):
        solution = am.refine(problem, 100_000, tol=1e-6)
    assert "budget" not in solution.message
    assert "nois" not in solution.message
    assert max(len(each.x) for each in solution.history) < 2000


@pytest.mark.filterwarnings("ignore::adaptmesh.ConvergenceWarning")
@pytest.mark.parametrize(
    ("budget", "tol"), [(50, None), (200, None), (60, 1e-6), (1000, 1e-4), (1000, 1e-8)]
)
def test_the_band_holds_at_a_singular_end_where_floating_point_runs_out(budget, tol):
    problem = am.System(
        lambda t, y: np.array([y[1], y[1] + (y[0] - t) / 2.25]) / (t * (1 - t)),
        lambda a, b: [a[1], b[1]],
        (0, 1),
        [0.5, 0],
    )
    lower, upper = (limit[0] for limit in am.refine(problem, budget, tol=tol).band([0, 0.5, 1]))
    truth = np.array([0, 0.2629618428, 1])
    assert ((lower <= truth) & (truth <= upper) & (upper - lower < 1e-3)).all()


def test_noise_is_named_when_there_is_some():
    problem = am.BVP(lambda x, u, du: (np.sin(3 * x) + u).astype(np.float32), (0, 1), 0, 1)
    with pytest.warns(am.ConvergenceWarning, match="f seems noisy"):
        am.refine(problem, 2000, tol=1e-9)


@pytest.mark.parametrize("surroundings", [0, 300])
def test_a_radiating_fin_has_no_slope_at_the_default_guess(surroundings):
    def f(x, T, dT):
        return 2.8e-7 * (T**4 - surroundings**4)

    solution = am.refine(am.BVP(f, (0, 0.2), am.Neumann(-500), am.Neumann(0)), tol=1e-8)
    base, tip = solution([0, 0.2])
    assert base > tip > surroundings
    drop = (base**5 - tip**5) / 5 - surroundings**4 * (base - tip)
    assert 2.8e-7 * drop == pytest.approx(500**2 / 2)
