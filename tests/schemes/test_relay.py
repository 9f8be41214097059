"""A very large mesh shares its work with a second thread."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import adaptmesh as am
from adaptmesh.schemes import condensed
from adaptmesh.schemes.relay import relay

MESH = np.linspace(0, 1, 40_000)


def test_the_result_is_the_serial_one_and_f_stays_on_its_thread(monkeypatch):
    callers = set()

    def f(x, u, du):
        callers.add(threading.get_ident())
        return -np.exp(-2 * u)

    def solve(threads):
        monkeypatch.setattr(condensed, "THREADS", threads)
        return am.solve(am.BVP(f, (0, 1), 0, np.log(2)), MESH)

    serial, threaded = solve(1), solve(2)
    assert_array_equal([threaded.lower, threaded.upper], [serial.lower, serial.upper])
    assert np.abs(threaded.u - np.log1p(MESH)).max() <= threaded.max_half_width < 1e-13
    assert callers == {threading.get_ident()}


@pytest.mark.parametrize("last", [0, 2, 4])
def test_an_error_ends_the_work_and_reaches_the_caller(last):
    done = []

    def work(job):
        done.append(job)
        if job == last:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        relay(work, ((job,) for job in range(5)))
    assert done == list(range(last + 1))
