"""Our short lowering gives what Python gives."""

import gc
from itertools import product

import numpy as np
import pytest

from adaptmesh.kernels.jit import kernel, lean


def counted(start, stop, step, result):
    count = 0
    for i in range(start, stop, step):
        for j in range(i, 2):
            result[count] += i * j
        result[count] += i
        count += 1
    return count


def indexed(table, flags, i, j):
    row = table[i]
    row[j, -1] = table[i, j][0] + table[-1, 0, j] + row.sum() + row.size + row.shape[0]
    flags[j] = not flags[np.uint32(1)]
    flags[0] = flags[-1]
    table[0, 1] = 7.0
    return row[j]


@pytest.mark.parametrize("decorator", [kernel, lean])
def test_ranges_run_either_way_or_not_at_all(decorator):
    compiled = decorator(counted)
    for limits in product((-4, 0, 5), (-4, 0, 5), (-3, -1, 1, 2)):
        ours, pythons = np.zeros((2, 9))
        assert compiled(*limits, ours) == counted(*limits, pythons)
        assert ours.tolist() == pythons.tolist()


def test_indices_wrap_and_views_outlive_their_arrays():
    compiled = kernel(indexed)
    for i, j in product((-2, -1, 0, 1), (-3, -1, 0, 2)):
        results = []
        for function in (compiled, indexed):
            table, flags = np.arange(24.0).reshape(2, 3, 4), np.array([True, False, False])
            view, after = function(table, flags, i, j), table.tolist()
            del table
            results.append((after, flags.tolist(), np.ones(24).sum(), view.tolist(), view.strides))
        assert results[0] == results[1]
    assert gc.isenabled()
