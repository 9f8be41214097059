"""Modes against closed forms, and against a dense matrix."""

import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from scipy.optimize import brentq

import adaptmesh as am

LINE, HALF_LINE, PI = (-np.inf, np.inf), (0, np.inf), np.pi
LEVEL = am.Neumann(0)


def oscillator(k):
    def mode(x):
        before, u = 0 * x, np.exp(-(x**2) / 2) / PI**0.25
        for n in range(1, k + 1):
            before, u = u, -x * u * (2 / n) ** 0.5 - before * (1 - 1 / n) ** 0.5
        return u

    problem = am.SturmLiouville(LINE, q=np.square, index=k)
    return problem, 2 * k + 1, mode, np.linspace(-20, 20, 801)


def hydrogen(k, m=0):
    n = k + m + 1

    def mode(r):
        size = (special.gamma(k + 1) / special.gamma(n + m + 1)) ** 0.5 / n
        laguerre = special.eval_genlaguerre(k, 2 * m + 1, 2 * r / n)
        return size * (2 * r / n) ** (m + 1) * np.exp(-r / n) * laguerre

    problem = am.SturmLiouville(HALF_LINE, q=lambda r: m * (m + 1) / r**2 - 2 / r, index=k)
    return problem, -1 / n**2, mode, np.r_[0, np.geomspace(1e-30, 1e4, 800)]


def legendre(k, m=0):
    def mode(x):
        size = (n + 0.5) * special.factorial(k) / special.factorial(n + m)
        derivative = np.polynomial.Legendre.basis(n).deriv(m)
        return size**0.5 * ((1 - x) * (1 + x)) ** (m / 2) * derivative(-x)

    n, q = k + m, (lambda x: m**2 / (1 - x**2)) if m else 0
    problem = am.SturmLiouville((-1, 1), None, None, p=lambda x: 1 - x**2, q=q, index=k)
    return problem, n * (n + 1), mode, np.cos(np.linspace(0, PI, 400))


def bessel(k, order, near):
    root = brentq(lambda x: special.jv(order, x), near - 1, near + 1, xtol=1e-15)
    problem = am.SturmLiouville(
        (0, 1), None, p=lambda x: x, q=lambda x: order**2 / x, w=lambda x: x, index=k
    )
    size, x = 2**0.5 / abs(special.jv(order + 1, root)), np.linspace(0, 1, 300) ** 3
    return problem, root**2, lambda x: size * special.jv(order, root * x), x


def sphere(side):
    problem = am.SturmLiouville((0, side)[::side], *(None, 0)[::side], p=np.square, w=np.square)
    return problem, PI**2, lambda r: 2**0.5 * PI * np.sinc(r), side * np.linspace(0, 1, 300)


def soliton(centre, length):
    def mode(x):
        s = ((x - centre) / length).clip(-300, 300)
        return -((1.5 / length) ** 0.5) * np.tanh(s) / np.cosh(s)

    problem = am.SturmLiouville(
        LINE, p=length**2, q=lambda x: -6 / np.cosh((x - centre) / length) ** 2, index=1
    )
    return problem, -1, mode, centre + length * np.r_[-1e9, np.linspace(-50, 50, 500), 1e9]


def surface_state():
    problem = am.SturmLiouville(HALF_LINE, am.Robin(2, 1, 0), p=3)
    return problem, -12, lambda x: 2 * np.exp(-2 * x), np.linspace(0, 40, 300)


def string(k):
    problem, size = am.SturmLiouville((0, PI), LEVEL, LEVEL, index=k), (1 + (k > 0)) / PI
    return problem, k**2, lambda x: np.cos(k * x) * size**0.5, np.linspace(0, PI, 998)


CLOSED_FORMS = [
    *[(oscillator, k) for k in (0, 1, 100)],
    *[(hydrogen, *each) for each in ((0,), (12,), (1, 1), (2, 0.5), (0, 9), (0, -0.3))],
    *[(legendre, *each) for each in ((0,), (3,), (40,), (5, 2), (1, 3))],
    *[(bessel, *each) for each in ((2, 0, 8.7), (0, 1, 3.8), (1, 0.5, 6.3))],
    *[(soliton, *each) for each in ((0, 1), (50, 1), (0, 1e-9), (3e6, 1e6))],
    *[(sphere, 1), (sphere, -1), (surface_state,), (string, 0), (string, 300)],
]


def holds(solution, value, slack=0.0):
    return solution.params_lower[0] - slack <= value <= solution.params_upper[0] + slack


@pytest.mark.parametrize("tol", [1e-3, 1e-8])
@pytest.mark.parametrize("case", CLOSED_FORMS, ids=lambda case: f"{case[0].__name__}{case[1:]}")
def test_both_bands_hold_the_truth_and_meet_the_tolerance(case, tol):
    problem, value, mode, x = case[0](*case[1:])
    solution = am.refine(problem, tol=tol)
    truth, (lower, upper) = mode(x), solution.band(x)
    size = np.abs(truth).max()
    assert holds(solution, value, slack=2e-15 * abs(value))
    assert solution.params_upper - solution.params_lower <= 2 * tol * (abs(value) or 1)
    assert np.all((lower - 1e-13 * size <= truth) & (truth <= upper + 1e-13 * size))
    assert (upper - lower).max() <= 2.1 * tol * size


def coffey_evans(k, b=20):
    def q(x):
        return (b * np.sin(2 * x)) ** 2 - 2 * b * np.cos(2 * x)

    return am.SturmLiouville((-PI / 2, PI / 2), q=q, index=k)


@pytest.mark.parametrize("tol", [1e-2, 1e-8])
@pytest.mark.parametrize(
    ("problem", "value"),
    [
        (am.SturmLiouville((0, PI), q=np.exp), 4.896669379968),
        (am.SturmLiouville((0, PI), q=np.exp, index=9), 107.116676138268),
        (coffey_evans(2), 151.462778346457),
        (coffey_evans(3), 151.463223657659),
        (coffey_evans(4), 151.463668988352),
    ],
)
def test_published_eigenvalues(problem, value, tol):
    solution = am.refine(problem, tol=tol)
    assert holds(solution, value, slack=1e-12)
    if tol < 1e-6:  # the middle well holds a faint lobe or two
        lower, upper = solution.band(np.linspace(*problem.domain, 2000))
        assert np.count_nonzero(np.diff(np.sign(lower[lower * upper > 0]))) == problem.index


@given(st.lists(st.floats(-300, 300), min_size=4, max_size=4), st.integers(0, 12))
def test_the_index_counts_as_in_a_dense_matrix(heights, index):
    def q(x):
        return np.cos(np.multiply.outer(x, [1, 2, 3, 5])) @ heights

    x = (np.arange(400) + 0.5) * PI / 400
    sines = np.sin(np.outer(np.arange(1, 121), x))
    values = np.linalg.eigvalsh(np.diag(np.arange(1, 121.0) ** 2) + sines * q(x) @ sines.T / 200)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", am.ConvergenceWarning)
            solution = am.refine(am.SturmLiouville((0, PI), q=q, index=index), tol=1e-6)
    except am.SolveError:
        assert np.sort(np.abs(values - values[index]))[1] < 1e-7
    else:
        assert holds(solution, values[index], slack=1e-9)


@pytest.mark.parametrize("breakpoints", [(), [0.3]])
def test_jumps_in_all_three_coefficients(breakpoints):
    def miss(value):
        a, b = value**0.5, ((9 * value - 20) / 50) ** 0.5
        return a * np.cos(0.3 * a) * np.sin(0.7 * b) + 50 * b * np.sin(0.3 * a) * np.cos(0.7 * b)

    grid = np.linspace(3, 2000, 4000)
    fourth = np.flatnonzero(np.diff(np.sign(miss(grid))))[3]
    jumps = {
        name: lambda x, pair=pair: np.where(x < 0.3, *pair)
        for name, pair in {"p": (1, 50), "q": (0, 20), "w": (1, 9)}.items()
    }
    problem = am.SturmLiouville((0, 1), index=3, breakpoints=breakpoints, **jumps)
    solution = am.refine(problem, tol=1e-9)
    assert holds(solution, brentq(miss, *grid[fourth : fourth + 2], xtol=1e-14), slack=1e-12)
    assert len(solution.x) < 100


def test_zeros_count_where_the_mode_is_too_small_to_show_them():
    """The second state of two unequal wells is the first of the shallower one."""

    def q(x):
        return x**4 - 25 * x**2 + x / 2

    both = am.refine(am.SturmLiouville(LINE, q=q, index=1), tol=1e-8)
    alone = am.refine(am.SturmLiouville(HALF_LINE, q=q), tol=1e-8)
    assert both.params[0] == pytest.approx(alone.params[0], rel=1e-10)
    assert both(3.5) == pytest.approx(-alone(3.5), rel=1e-7)


def test_the_band_holds_what_floating_point_cuts_off_a_singular_end():
    problem, value, mode, _ = legendre(1, 1)
    with pytest.warns(am.ConvergenceWarning, match="singular end"):
        solution = am.refine(problem, tol=1e-8)
    x = np.r_[-1 + np.geomspace(1e-16, 1, 100), 1 - np.geomspace(1e-16, 1, 100)]
    lower, upper = solution.band(x)
    assert np.all((lower <= mode(x)) & (mode(x) <= upper))
    assert holds(solution, value)
    assert solution.max_half_width < 1e-6


@pytest.mark.parametrize("case", [(oscillator, 2), (legendre, 1, 2), (hydrogen, 1, 1)])
@pytest.mark.parametrize("derivative", [1, 2])
def test_derivatives(case, derivative):
    problem, _, mode, _ = case[0](*case[1:])
    x, h = np.array([0.1, 0.5, 0.8]), 1e-4
    stencil = [(mode(x + h) - mode(x - h)) / 2, mode(x + h) - 2 * mode(x) + mode(x - h)]
    truth = stencil[derivative - 1] / h**derivative
    assert am.refine(problem, tol=1e-10)(x, derivative) == pytest.approx(truth, abs=1e-5)


def test_a_sweep_gives_the_spectrum_and_then_the_count():
    def morse(k):
        return am.SturmLiouville(LINE, q=lambda x: 25 * (np.exp(-2 * x) - 2 * np.exp(-x)), index=k)

    with pytest.warns(am.ConvergenceWarning, match="5 bound states"):
        *modes, missing = am.sweep(morse, range(6), tol=1e-8)
    assert [each.params[0] for each in modes] == pytest.approx(-((4.5 - np.arange(5)) ** 2))
    assert isinstance(missing, am.SolveError)


@pytest.mark.parametrize(
    ("domain", "q", "index", "words"),
    [
        (LINE, lambda x: -6 / np.cosh(x) ** 2, 2, "has 2 bound states .* starts at 0"),
        (LINE, lambda x: 7 - 6.01 / np.cosh(x) ** 2, 90, "has 3 bound states .* starts at 7"),
        (LINE, lambda x: -50.0 * (abs(x) < 1), 5, "has 5 bound states"),
        (LINE, lambda x: -2.0 * (abs(x - 70) < 3.5), 5, "has 4 bound states"),
        (HALF_LINE, lambda x: -np.exp(-x), 0, "no bound state"),
        (LINE, 0, 0, "no bound state"),
        (LINE, lambda x: x, 0, "falls for ever"),
        (LINE, np.cos, 0, "keeps oscillating"),
        ((0, 1), lambda x: -1 / x**2, 0, "does not settle"),
        ((-1, 1), np.log, 0, "q must be finite inside the domain"),
        (LINE, lambda x: x**4 - 40 * x**2, 0, "cannot be told from its neighbour"),
    ],
)
def test_modes_that_cannot_be_given(domain, q, index, words):
    with pytest.raises(am.SolveError, match=words):
        am.refine(am.SturmLiouville(domain, q=q, index=index), tol=1e-6)


def test_budgets_and_meshes():
    problem, value, _, _ = oscillator(3)
    assert len(am.refine(problem, 30).x) == 30
    assert holds(am.solve(problem, np.linspace(-6, 6, 40)), value)
    mesh = np.linspace(0, PI, 12)
    assert np.array_equal(am.solve(string(2)[0], mesh).x, mesh)


@pytest.mark.parametrize("budget", [3, 8, 14, 20, 30])
def test_too_few_points_never_give_another_mode(budget):
    with pytest.warns(am.ConvergenceWarning):
        solution = am.refine(string(60)[0], budget, tol=1e-8)
    assert holds(solution, 3600)


@pytest.mark.parametrize("case", [(oscillator, 0), (string, 0), (legendre, 0, 2)])
def test_the_result_is_a_scalar_solution(case):
    problem, _, mode, x = case[0](*case[1:])
    solution = pickle.loads(pickle.dumps(am.refine(problem, tol=1e-6)))
    assert solution.u.shape == solution.lower.shape == solution.x.shape
    assert solution.sample(2, [0.1, 0.2, 0.3]).shape == (2, 3)
    assert solution.history[-1](0.5) == pytest.approx(mode(0.5), abs=1e-5)
    x = np.linspace(x.min(), x.max(), 100_001)
    assert solution.integral().value == pytest.approx(mode(x).mean() * np.ptp(x), rel=1e-4)
    assert solution.plot().axes[0].get_legend() is None


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"left": 1}, ValueError, "left must be a linear condition whose value is 0"),
        ({"right": am.Condition(lambda u, du: u)}, ValueError, "right must be a linear"),
        ({"left": None}, ValueError, "not a singular end"),
        ({"p": lambda x: x}, ValueError, "left must be None"),
        ({"index": -1}, ValueError, "index"),
        ({"index": 1.5}, ValueError, "index"),
        ({"w": 0}, ValueError, "w must be positive"),
        ({"p": lambda x: x - 0.5}, ValueError, "p must be finite and positive"),
        ({"q": "x"}, TypeError, "q must be"),
    ],
)
def test_refusals(options, error, words):
    with pytest.raises(error, match=words):
        am.refine(am.SturmLiouville((0, 1), **options), tol=1e-6)


def test_a_far_well_is_found():
    problem = am.SturmLiouville(LINE, q=lambda x: -6 / np.cosh(x - 300) ** 2)
    assert holds(am.refine(problem, tol=1e-8), -4, slack=1e-13)


def test_a_well_that_only_the_solver_finds_gives_the_lowest_mode():
    def q(x):
        return -1e6 * np.exp(-(((x - 0.4103) / 1e-4) ** 2))

    declared = am.refine(
        am.SturmLiouville((0, 1), q=q, breakpoints=[0.41, 0.4103, 0.4106]), tol=1e-8
    )
    assert declared.params[0] < -7000
    assert holds(am.refine(am.SturmLiouville((0, 1), q=q), tol=1e-6), declared.params[0], 1e-4)


def test_a_state_that_an_end_binds_behind_a_barrier_is_counted():
    def value(left, index):
        problem = am.SturmLiouville((left, 20), 0, am.Robin(-19.9, 1, 0), q=np.square, index=index)
        return am.refine(problem, tol=1e-9).params[0]

    assert value(-20, 1) == pytest.approx(value(15, 0))  # between the oscillator's 1 and 3


def test_a_target_far_below_the_peak_is_not_vouched_for():
    far = am.Value(12.0)
    with pytest.warns(am.ConvergenceWarning, match="target"):
        _, lower, upper = am.refine(oscillator(0)[0], tol=1e-6, target=far).estimate(far)
    assert lower <= np.exp(-72) / PI**0.25 <= upper


def test_laguerres_polynomials_are_refused_because_they_do_not_decay():
    weights = {"p": lambda x: x * np.exp(-x), "w": lambda x: np.exp(-x)}
    with pytest.raises(am.SolveError, match="does not decay"):
        am.refine(am.SturmLiouville(HALF_LINE, None, index=3, **weights), tol=1e-8)
