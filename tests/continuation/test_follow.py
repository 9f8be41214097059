"""Branches whose folds are known, in closed form or from an initial value problem."""

import copy
import pickle
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import ellipk

import adaptmesh as am

LEVEL = am.Neumann(0)
# The slab's solutions are u = 2 log(cosh t / cosh(t (2 x - 1))), at c = 8 (t / cosh t)^2.
TURN = brentq(lambda t: t * np.tanh(t) - 1, 1, 2, xtol=1e-15)
SLAB_FOLD = 8 * (TURN / np.cosh(TURN)) ** 2


def gelfand(m):
    left = LEVEL if m else 0
    return lambda c: am.BVP(lambda x, u, du: -m * du / x - c * np.exp(u), (0, 1), left, 0)


def algebraic(g, guess):
    """The constant solutions of this problem are the roots of `g`."""
    return lambda c: am.BVP(lambda x, u, du: g(u, c), (0, 1), LEVEL, LEVEL, guess=guess)


def strut(load, guess=None):
    return lambda c: am.BVP(lambda x, u, du: -c * np.sin(u) - load, (0, 1), 0, 0, guess=guess)


@cache
def slab():
    return am.follow(gelfand(0), 1, 4, tol=1e-9)


def assert_folds(branch, truths, width=1e-9, slack=0.0):
    assert len(branch.folds) == len(truths)
    for (value, lower, upper), truth in zip(branch.folds, truths, strict=True):
        assert lower <= value <= upper
        assert lower - slack <= truth <= upper + slack
        assert upper - lower < width


def assert_on_slab(solution, c, upper_half):
    t = brentq(
        lambda t: 8 * (t / np.cosh(t)) ** 2 - c,
        *((TURN, 30) if upper_half else (0, TURN)),
        xtol=1e-16,
    )
    x = np.linspace(0.01, 0.99, 50)
    truth = 2 * np.log(np.cosh(t) / np.cosh(t * (2 * x - 1)))
    lower, upper = solution.band(x)
    assert solution.converged
    assert np.all((lower - 1e-14 <= truth) & (truth <= upper + 1e-14))


def test_every_solution_round_a_fold_holds_the_truth():
    branch = slab()
    assert_folds(branch, [SLAB_FOLD])
    assert branch.converged
    assert branch.values[0] == branch.values[-1] == 1
    heights = [each(0.5) for each in branch.solutions]
    assert np.all(np.diff(heights) > 0)
    for c, solution, height in zip(branch.values, branch.solutions, heights, strict=True):
        assert_on_slab(solution, c, height > 2 * np.log(np.cosh(TURN)))


@pytest.mark.parametrize("c", [1, 2.5, SLAB_FOLD - 1e-5])
def test_at_gives_both_solutions(c):
    low, high = slab().at(c)
    assert_on_slab(low, c, False)
    assert_on_slab(high, c, True)


def test_at_beyond_the_branch_and_on_its_fold():
    assert slab().at(3.6) == slab().at(0.5) == []
    assert len(slab().at(slab().values[3])) == 2
    with pytest.warns(am.ConvergenceWarning, match="at a fold"):
        (merged,) = slab().at(slab().folds[0, 0])
    assert merged(0.5) == pytest.approx(2 * np.log(np.cosh(TURN)), abs=1e-6)
    assert merged.max_half_width == np.inf


@pytest.mark.parametrize(("stop", "folds"), [(3, [2]), (2, [2]), (1.9999, [])])
def test_the_branch_ends_where_it_leaves_the_interval(stop, folds):
    asked = []
    branch = am.follow(lambda c: asked.append(c) or gelfand(1)(c), 0.5, stop, tol=1e-8)
    assert_folds(branch, folds)
    assert branch.values[-1] == (0.5 if folds else stop)
    assert 0.5 <= min(asked) <= max(asked) <= stop


def test_a_branch_that_winds_for_ever_keeps_what_it_has():
    # With w'' + 2 w' / r + exp(w) = 0 and t = log r, c = r^2 exp(w) and z = r w'.
    emden = solve_ivp(
        lambda t, y: [y[0] * (2 + y[1]), -y[1] - y[0]],
        (0, 40),
        [1e-9, -1e-9 / 3],
        "DOP853",
        events=lambda t, y: y[1] + 2,
        rtol=3e-14,
        atol=1e-30,
    )
    with pytest.warns(am.ConvergenceWarning, match="limit of 80 steps"):
        branch = am.follow(gelfand(2), 0, 4, tol=1e-8, max_steps=80)
    assert not branch.converged
    assert len(branch.folds) >= 3
    assert_folds(branch, emden.y_events[0][: len(branch.folds), 0], slack=1e-12)
    assert len(branch.at(2.05)) == 4


def test_a_resonance_runs_off():
    with pytest.warns(am.ConvergenceWarning, match="runs off"):
        branch = am.follow(
            lambda c: am.BVP(lambda x, u, du: -c * u - 1, (0, 1), 0, 0), 0, 20, tol=1e-4
        )
    assert np.pi**2 - 1e-4 < branch.values[-1] < np.pi**2
    assert len(branch.folds) == 0


def test_a_corner_stops_the_branch():
    with pytest.warns(am.ConvergenceWarning, match="corner"):
        branch = am.follow(algebraic(lambda u, c: abs(u) - c, 1), 1, -1, tol=1e-6)
    assert abs(branch.values[-1]) < 1e-6


def test_an_isola_closes():
    branch = am.follow(algebraic(lambda u, c: u**2 + c**2 - 1, 0.5), -1, 2, tol=1e-3)
    assert branch.message.startswith("closed")
    assert_folds(branch, [1, -1])


def test_two_folds_far_closer_than_a_step_are_both_found():
    branch = am.follow(algebraic(lambda u, c: u**3 - 1e-4 * u - c, -1), -1, 2, tol=1e-6)
    assert_folds(branch, np.array([2, -2]) * (1e-4 / 3) ** 1.5)


@pytest.mark.parametrize("gaps", [(0.05, 0.05, 0.05), (0.3, 0.01, 0.1), (0.02, 0.3, 0.02)])
def test_every_fold_of_a_cluster_is_found(gaps):
    turns = np.cumsum([-0.5, *gaps])
    load = np.polynomial.Polynomial.fromroots(turns).integ()

    def bar(c):
        return am.BVP(
            lambda x, u, du: 0, (0, 1), 0, am.Condition(lambda u, du: load(u) - c), guess=-1.5
        )

    assert_folds(am.follow(bar, load(-1.5), load(1.5), tol=1e-6), load(turns), 1e-6, 1e-15)


def test_an_interval_that_barely_holds_its_fold():
    assert_folds(am.follow(gelfand(0), 3.51383, 3.513831, tol=1e-8), [SLAB_FOLD])


@pytest.mark.parametrize(("load", "buckles"), [(1e-3, 1), (-1e-7, -1), (0, 0)])
def test_it_keeps_to_its_branch_where_another_comes_close_or_crosses(load, buckles):
    branch = am.follow(strut(load), 0, 20, tol=1e-6)
    amplitude = brentq(lambda a: 2 * ellipk(np.sin(a / 2) ** 2) - 20**0.5, 1, 3)
    assert branch.solutions[-1](0.5) == pytest.approx(amplitude * buckles, abs=1e-3)


def test_it_turns_through_a_pitchfork():
    branch = am.follow(strut(0, lambda x: 2 * np.sin(np.pi * x)), 20, 0, tol=1e-8)
    assert_folds(branch, [np.pi**2], width=1e-6)
    assert branch.solutions[-1](0.5) == pytest.approx(-branch.solutions[0](0.5))


def test_the_domain_and_its_breakpoints_may_move():
    def heated(length):  # a half slab, with an inert layer beside its centre
        def f(x, u, du):
            return -np.exp(u) * (x > length**2)

        return am.BVP(f, (0, length**2 + length), LEVEL, 0, breakpoints=[length**2])

    branch = am.follow(heated, 0.5, 2, tol=1e-8)
    assert_folds(branch, [SLAB_FOLD**0.5 / 2])
    assert [each.x[-1] for each in branch.at(0.8)] == [0.8**2 + 0.8] * 2


def test_a_nonlinear_end_condition():
    def wall(c):
        return am.BVP(lambda x, u, du: 0, (0, 1), 0, am.Condition(lambda u, du: du - c * np.exp(u)))

    assert_folds(am.follow(wall, 0.1, 1, 20), [1 / np.e])


def test_a_complex_system_with_a_parameter():
    def cavity(drive):
        return am.System(
            lambda x, y, p: [(1j * abs(y[0]) ** 2 - 1 - 3j) * y[0] + p[0]],
            lambda a, b, p: [a[0] - b[0], p[0] - drive],
            (0, 1),
            [0.1j],
            params=[0.1],
        )

    power = 2 + np.array([-1, 1]) * (2 / 3) ** 0.5
    branch = am.follow(cavity, 0.1, 4, tol=1e-8)
    assert_folds(branch, np.sqrt(power * (1 + (power - 3) ** 2)))
    assert [each.params[0] for each in branch.at(2)] == pytest.approx([2] * 3)


def test_a_boundary_layer_on_a_half_line_turns_into_reverse_flow():
    def wedge(beta):
        return am.System(
            lambda x, y: [y[1], y[2], -y[0] * y[2] - beta * (1 - y[1] ** 2)],
            lambda a, b: [a[0], a[1], b[1] - 1],
            (0, np.inf),
            lambda x: [x - 1 + np.exp(-x), 1 - np.exp(-x), np.exp(-x)],
        )

    branch = am.follow(wedge, -0.1, -0.3, tol=1e-8)
    assert_folds(branch, [-0.1988377350467], width=1e-8)  # Hartree's separation
    shears = [each(0.0)[2] for each in branch.at(-0.1)]
    assert shears == pytest.approx([0.319270, -0.140546], abs=1e-6)
    assert branch.plot().axes[0].lines[1].get_xdata() == branch.folds[0, 0]


@pytest.mark.filterwarnings("ignore::adaptmesh.ConvergenceWarning")
def test_a_slow_tail_does_not_lead_a_solve_to_the_other_half():
    def inverted(c):  # the slab, in 1 / x
        return am.BVP(lambda x, u, du: -2 * du / x - c * np.exp(u) / x**4, (1, np.inf), 0, 0)

    branch = am.follow(inverted, 2, 4, tol=1e-6)
    assert_folds(branch, [SLAB_FOLD], width=1e-5)
    assert np.all(np.diff([each(2.0) for each in branch.solutions]) > 0)


def test_an_interface():
    def stepped(c):
        return am.System(
            lambda x, y: [y[1], -c * np.exp(y[0] - (x > 0.3))],
            lambda a, b: [a[0], b[0] - 1],
            (0, 1),
            [0, 0],
            interfaces={0.3: lambda before, after: after - before - [1, 0]},
        )

    assert_folds(am.follow(stepped, 3, 4, tol=1e-8), [SLAB_FOLD])


def test_the_mesh_follows_a_layer_that_thins():
    def layer(e):
        return am.BVP(lambda x, u, du: -du / e, (0, 1), 0, 1)

    last = am.follow(layer, 1, 1e-6, tol=1e-8).solutions[-1]
    assert last(1e-6) == pytest.approx(1 - 1 / np.e, abs=1e-8)


def test_a_branch_is_immutable_and_pickles():
    branch = pickle.loads(pickle.dumps(slab()))
    assert np.array_equal(branch.folds, slab().folds)
    assert branch.solutions[-1](0.5) == slab().solutions[-1](0.5)
    assert len(copy.deepcopy(slab()).at(2)) == 2
    with pytest.raises(ValueError, match="read-only"):
        branch.values[0] = 0
    with pytest.raises(ValueError, match="make_problem"):
        branch.at(2)


def test_the_diagram_marks_the_fold():
    (axes,) = slab().plot().axes
    assert axes.get_ylabel() == "u at x = 0.5"
    fold = [SLAB_FOLD, 2 * np.log(np.cosh(TURN))]
    assert axes.lines[1].get_xydata()[0] == pytest.approx(fold, abs=1e-6)
    (axes,) = slab().plot(measure=lambda solution: solution(0.0, 1)).axes
    assert axes.lines[1].get_ydata() == pytest.approx([4], abs=1e-6)


def test_progress_is_shown_only_if_asked(capsys):
    am.follow(gelfand(0), 1, 1.1, 10)
    assert capsys.readouterr() == ("", "")
    am.follow(gelfand(0), 1, 1.1, 10, progress=True)
    assert "step" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "options", "error", "words"),
    [
        ((gelfand(0), 1, 1, 20), {}, ValueError, "must differ"),
        ((gelfand(0), 1, np.inf, 20), {}, ValueError, "stop must be finite"),
        ((gelfand(0)(1), 1, 2, 20), {}, TypeError, "function of one value"),
        ((lambda c: c, 1, 2, 20), {}, TypeError, "BVP or a System"),
        ((gelfand(0), 1, 2), {"tolerance": 1e-3}, TypeError, "tolerance"),
        ((gelfand(0), 4, 5, 20), {}, am.SolveError, "no solution"),
    ],
)
def test_refusals(arguments, options, error, words):
    with pytest.raises(error, match=words):
        am.follow(*arguments, **options)


def test_a_failure_past_a_fold_points_to_follow():
    def bratu(c):
        return am.BVP(lambda x, u, du: -c * np.exp(u), (0, 1), 0, 0)

    with pytest.raises(am.SolveError, match="`follow`"):
        am.refine(bratu(4), tol=1e-6)
    with pytest.warns(am.ConvergenceWarning, match="`follow`"):
        am.sweep(bratu, [3.4, 3.6], tol=1e-6)


def test_the_branch_ends_at_its_bounds():
    def bounded(c):
        return am.BVP(lambda x, u, du: -c * np.exp(u), (0, 1), 0, 0, bounds=(0, 2))

    branch = am.follow(bounded, 1, 4, tol=1e-8)
    assert branch.message.startswith("reached the bounds")
    assert_folds(branch, [SLAB_FOLD])
    assert 1.99 < branch.solutions[-1](0.5) <= 2


def test_a_moving_wall_turns_as_its_layer_lifts_off():
    def plate(speed):
        return am.System(
            lambda x, y: [y[1], y[2], -y[0] * y[2] / 2],
            lambda a, b: [a[0], a[1] - speed, b[1] - 1],
            (0, np.inf),
            [0, 0, 0],
        )

    assert_folds(am.follow(plate, -0.34, -0.4, tol=1e-6), [-0.354108], 1e-5, 1e-6)
