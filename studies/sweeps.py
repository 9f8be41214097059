"""What warm starts and a second worker gain in a sweep."""

from pathlib import Path

import numpy as np

import adaptmesh as am

from .report import bar, fastest, table

BUDGET, TOL = 500, 1e-8


def layer(delta: float) -> am.BVP:
    return am.BVP(lambda x, u, du: u * (1 - du) / delta, (0, 1), -1, 1.5)


def run(output: Path, quick: bool) -> str:
    """Time the interior layer from 1e-2 to 1e-4. Workers are timed once they have started."""
    short, long = (np.geomspace(1e-2, 1e-4, n) for n in ((30, 60) if quick else (1000, 20_000)))
    calls = {
        "cold starts": (short, lambda: [am.refine(layer(d), BUDGET, tol=TOL) for d in short]),
        "warm starts": (short, lambda: am.sweep(layer, short, BUDGET, tol=TOL)),
        "one worker": (long, lambda: am.sweep(layer, long, BUDGET, tol=TOL)),
        "two workers": (long, lambda: am.sweep(layer, long, BUDGET, tol=TOL, n_jobs=2)),
    }
    times = {name: fastest(calls[name][1]) for name in bar(calls, "sweeps")}
    against = {"warm starts": "cold starts", "two workers": "one worker"}
    rows = [
        [name, f"{len(calls[name][0]):,}", seconds, times[against.get(name, name)] / seconds]
        for name, seconds in times.items()
    ]
    return table("Sweeps of the interior layer", ["Sweep", "Solves", "Seconds", "Gain"], rows)
