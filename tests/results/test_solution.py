import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import adaptmesh as am
from adaptmesh import examples
from tests.truths import probes

levels = st.floats(0.01, 0.999)


@pytest.fixture(scope="module")
def layer():
    return am.refine(examples.interior_layer(), 30)


def test_points_come_in_any_order_and_shape(layer):
    x = np.random.default_rng(0).random((2, 3, 4))
    assert_array_equal(layer(x), np.vectorize(layer)(x))
    assert layer.band(x, 2)[0].shape == layer.sample(5, x).shape[1:] == x.shape
    assert layer([]).shape == layer.band([])[0].shape == (0,)
    assert isinstance(layer(0.3), float)


def test_the_attributes_are_the_functions_at_the_nodes(layer):
    assert_array_equal(layer.u, layer(layer.x))
    assert_array_equal((layer.lower, layer.upper), layer.band(layer.x))
    assert_allclose(layer.width, layer.upper - layer.lower, atol=1e-15)
    lower, upper = layer.band(probes(layer))
    assert 0.8 * layer.max_half_width < (upper - lower).max() / 2 <= 1.001 * layer.max_half_width


@given(levels, levels, st.integers(0, 2))
def test_bands_nest_by_level(layer, first, second, derivative):
    x = np.linspace(0, 1, 101)
    inner, outer = (layer.band(x, derivative, level) for level in sorted((first, second)))
    assert (
        np.diff([outer[0], inner[0], layer(x, derivative), inner[1], outer[1]], axis=0) >= 0
    ).all()


@settings(max_examples=10)
@given(levels, st.sampled_from(["collocation", "central"]), st.integers(0, 100))
def test_draws_fall_inside_the_band_at_its_level(level, scheme, seed):
    solution = am.refine(examples.pendulum(), 25, scheme=scheme, level=level)
    x = np.r_[solution.x[1:-1], np.random.default_rng(seed).uniform(0, 6, 20)]
    (lower, upper), draws = solution.band(x), solution.sample(10_000, x, seed)
    assert_allclose(((lower <= draws) & (draws <= upper)).mean(axis=0), level, atol=0.025)


def test_a_seed_repeats_the_draws(layer):
    assert_array_equal(layer.sample(3, seed=1), layer.sample(3, seed=1))
    assert not np.array_equal(layer.sample(3, seed=1), layer.sample(3, seed=2))


def test_the_integral_lies_in_its_interval():
    value, lower, upper = am.refine(examples.sine(), 4).integral()
    assert lower < np.pi + np.pi**2 / 2 - 2 < upper < lower + 1e-4
    assert value == pytest.approx((lower + upper) / 2, abs=1e-14)


def test_it_is_immutable(layer):
    with pytest.raises(ValueError, match="read-only"):
        layer.u[0] = 0
    with pytest.raises(AttributeError):
        layer.converged = False


@pytest.mark.parametrize("posterior", ["calibrated", "john-wu", am.JohnWu(draws=100)])
def test_it_pickles_without_its_callbacks(posterior):
    solution = am.refine(examples.interior_layer(), 100, posterior=posterior)
    copy, x = pickle.loads(pickle.dumps(solution)), np.linspace(0, 1, 50)
    assert_array_equal(copy.band(x, level=0.9), solution.band(x, level=0.9))
    assert_array_equal(copy.sample(2, seed=0), solution.sample(2, seed=0))
    for theirs, ours in zip(copy.history, solution.history, strict=True):
        assert_array_equal((theirs.x, theirs.width), (ours.x, ours.width))


def test_the_best_pass_is_returned(layer):
    assert layer.max_half_width == min(each.max_half_width for each in layer.history)


def test_the_repr_is_one_short_line(layer):
    assert repr(layer).startswith("<Solution on [0, 1]: 30 points, 95% half-width")
    assert len(repr(layer)) < 80


def test_plot_draws_on_the_axes_it_is_given(layer):
    figure, (top, middle, bottom) = plt.subplots(3)
    assert layer.plot((top, middle, bottom)) is figure
    x, u = top.lines[0].get_data()
    assert_array_equal(u, layer(x))
    assert middle.get_yscale() == "log"
    assert len(bottom.collections) == len(layer.history)
