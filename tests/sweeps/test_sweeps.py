import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import adaptmesh as am

RATES = np.linspace(1, 30, 12)


def bratu(strength, height=0):
    def guess(x):
        return height * np.sin(np.pi * x)

    return am.BVP(lambda x, u, du: -strength * np.exp(u), (0, 1), 0, 0, guess=guess)


def decays(n_jobs):
    results = am.sweep(
        lambda k: am.BVP(lambda x, u, du: k * k * u, (0, 1), 1, np.exp(-k)),
        RATES,
        200,
        tol=1e-9,
        n_jobs=n_jobs,
    )
    return [each(0.1) for each in results]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_results_come_in_order(n_jobs):
    assert_allclose(decays(n_jobs), np.exp(-0.1 * RATES), atol=1e-9)


def test_on_a_dask_cluster():
    """Its workers are threads that talk over TCP; the manual's example has processes."""
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(
            n_workers=2, processes=False, protocol="tcp://", **local
        ) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        assert_allclose(decays(-1), np.exp(-0.1 * RATES), atol=1e-9)
        assert any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_a_branch_is_followed():
    strengths = np.array([1, 0.1, 2, 3.5, 3, 3.5, 0.1])
    results = am.sweep(lambda s: bratu(s, 4 if s == 1 else 0), strengths, 200, tol=1e-9)
    heights = np.array([each(0.5) for each in results])
    assert_allclose(8 * np.arccosh(np.exp(heights / 2)) ** 2 * np.exp(-heights), strengths)
    assert (heights > 1.187).all()  # the height at the fold


def test_a_failed_step_is_halved():
    tried = []

    def layer(place):
        tried.append(place)
        return am.BVP(lambda x, u, du: u * (1 - du) / 1e-4, (0, 1), place - 1.25, place + 1.25)

    results = am.sweep(layer, [0.25, -0.25], 300, tol=1e-7)
    assert 0 in tried
    assert results[1](0.75) == pytest.approx(0, abs=1e-6)


def test_values_that_index_a_table_are_not_halved():
    strengths = {0.5: 3.5, 1.5: 3.0}
    results = am.sweep(lambda key: bratu(strengths[key], 1.4), strengths, 100, tol=1e-8)
    assert [each.converged for each in results] == [True, True]


def test_the_mesh_shrinks_again():
    results = am.sweep(
        lambda k: am.BVP(lambda x, u, du: u - (1 + k * k) * np.sin(k * x), (0, 1), 0, np.sin(k)),
        [200, 2],
        1000,
        tol=1e-8,
    )
    assert len(results[1].x) < len(results[0].x) / 4


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_failure_stays_in_its_place(n_jobs):
    def make(strength):
        return am.BVP(lambda x, u, du: -strength * np.exp(u), (0, 1), 0, 0)

    with pytest.warns(am.ConvergenceWarning, match="1 of 3 values"):
        first, failed, last = am.sweep(make, [1, 4, 1], 100, tol=1e-9, n_jobs=n_jobs)
    assert isinstance(failed, am.SolveError)
    assert_allclose([first(0.5), last(0.5)], 0.1405392144, atol=1e-9)


def test_values_need_not_be_numbers(capsys):
    results = am.sweep(lambda ends: am.BVP(lambda x, u, du: 0, (0, 1), *ends), [(0, 2), (4, 2)], 5)
    assert_allclose([each(0.5) for each in results], [1, 3])
    assert am.sweep(bratu, [], 5) == []
    assert capsys.readouterr() == ("", "")


def test_progress(capsys):
    am.sweep(bratu, [1, 2], 10, progress=True)
    assert "2/2" in capsys.readouterr().err


def test_an_unknown_option_is_refused_before_any_work():
    with pytest.raises(TypeError, match="tolerance"):
        am.sweep(pytest.fail, [1], 10, tolerance=1e-3)
