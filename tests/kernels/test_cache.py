"""A new process loads kernels from the cache, unless any kernel's file has changed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from adaptmesh.kernels import cache

# Prints two sums, and how often their kernel was loaded.
SCRIPT = """
import numpy as np
from kernels.outer import doubled
print(*doubled(np.arange(2.0)), doubled.stats.cache_hits.total())
"""
OUTER = """
from .inner import shift
from .jit import kernel

@kernel
def doubled(x):
    return 2 * x + shift()
"""
INNER = """
from .jit import helper

@helper
def shift():
    return {}
"""


@pytest.mark.skipif(numba.version_info.short > cache._NEWEST_TESTED, reason="numba's own cache")
def test_a_changed_helper_is_compiled_afresh(tmp_path):
    def run():
        command, variables = [sys.executable, "-Bc", SCRIPT], os.environ | {"PYTHONPATH": "."}
        return subprocess.check_output(command, cwd=tmp_path, env=variables, text=True).split()

    folder = tmp_path / "kernels"
    shutil.copytree(Path(cache.__file__).parent, folder, ignore=lambda *_: ["__pycache__"])
    (folder / "outer.py").write_text(OUTER)
    (folder / "inner.py").write_text(INNER.format(1.0))
    assert run() == ["1.0", "3.0", "0"]
    assert run() == ["1.0", "3.0", "1"]
    (folder / "inner.py").write_text(INNER.format(5.0))
    assert run() == ["5.0", "7.0", "0"]
