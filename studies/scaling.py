"""Time and memory against points and threads, and the wait before the first answer."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import adaptmesh as am
from adaptmesh import examples

from .report import bar, fastest, table

FIRST_SOLVE = """
import adaptmesh as am
am.refine(am.BVP(lambda x, u, du: u * (1 - du) / 0.01, (0, 1), -1, 1.5), 60).band(0.3)
"""
# Prints the growth of the peak resident memory in kB, on Linux, in a process that holds no other.
PEAK = """
import re, numpy as np, adaptmesh as am
from adaptmesh import examples
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
solve = lambda n, **options: am.solve(examples.sine(), np.linspace(0, np.pi, n), **options).lower
solve(100, {options})
before = peak()
solve({points}, {options})
print(peak() - before, peak())
"""


def _python(code: str, **environment: str) -> str:
    command, variables = [sys.executable, "-c", code], os.environ | environment
    return subprocess.run(command, env=variables, check=True, capture_output=True, text=True).stdout


def _memory(points: int, options: str = "") -> list[float]:
    """Return the growth of the peak and the peak, in bytes; NaN where they cannot be read."""
    if not Path("/proc/self/status").exists():
        return [np.nan, np.nan]
    return [1024 * float(kB) for kB in _python(PEAK.format(points=points, options=options)).split()]


def _points(n: int) -> list[Any]:
    mesh = np.linspace(0, np.pi, n)
    solution = am.solve(problem := examples.sine(), mesh)
    error = np.abs(solution.u - problem.exact(mesh.astype(np.longdouble))).max()
    seconds = fastest(lambda: am.solve(problem, mesh), 1.0)
    return [f"{n:,}", 1e6 * seconds / n, _memory(n)[0] / n, float(solution.max_half_width / error)]


def _threads(points: int) -> list[list[Any]]:
    mesh, problem = np.linspace(0, np.pi, points), examples.sine()

    def time(threads: int) -> float:
        with ThreadPoolExecutor(threads) as pool:
            return fastest(lambda: list(pool.map(lambda _: am.solve(problem, mesh), range(8))))

    times = {threads: time(threads) for threads in sorted({1, 2, os.cpu_count() or 1})}
    return [[threads, seconds, times[1] / seconds] for threads, seconds in times.items()]


def _start(quick: bool) -> list[list[Any]]:
    peer = fastest(lambda: _python("import scipy.integrate"), 0 if quick else 3)
    times = {"import scipy.integrate": peer}
    times["import and solve"] = fastest(lambda: _python(FIRST_SOLVE), 0 if quick else 3)
    if not quick:
        with tempfile.TemporaryDirectory() as empty:
            cold = fastest(lambda: _python(FIRST_SOLVE, NUMBA_CACHE_DIR=empty), 0, least=1)
        times["the same, compiling"] = cold
    return [[name, seconds, seconds / peer] for name, seconds in times.items()]


def run(output: Path, quick: bool) -> str:
    """Return the tables of scaling, of the sampler's memory, and of start-up."""
    sizes = (10**4,) if quick else (10**4, 10**5, 10**6)
    header = ["Points", "µs a point", "Bytes a point", "Half-width over error"]
    text = table("solve on u'' = sin x", header, [_points(n) for n in bar(sizes, "points")])
    points = sizes[len(sizes) // 2]
    header = ["Threads", "Seconds", "Gain"]
    text += table(f"Eight solves on {points:,} points", header, _threads(points))
    points = 200 if quick else 5200
    peak = _memory(points, "posterior=am.JohnWu(draws=50_000)")[1] / 1e6
    text += table("The paper's 50,000 draws", ["Points", "Peak MB"], [[f"{points:,}", peak]])
    return text + table("A new process", ["Work", "Seconds", "Over SciPy's import"], _start(quick))
