"""Timing, tables and figures, the same in every study.

A study is a module with ``run(output: Path, quick: bool) -> str``. It saves its figures in
`output`, and returns its tables as Markdown.
"""

import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from tqdm.auto import tqdm


def fastest(call: Callable[[], Any], seconds: float = 0.2, least: int = 2) -> float:
    """Return the shortest time of a call, repeating it for about so many seconds."""
    times: list[float] = []
    while len(times) < least or (sum(times) < seconds and len(times) < 200):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def race(calls: Sequence[Callable[[], Any]], rounds: int, seconds: float = 0.2) -> list[float]:
    """Return the shortest time of each call. They take turns, as a machine's speed drifts."""
    times = [[fastest(call, seconds, least=1) for call in calls] for _ in range(rounds)]
    return np.min(times, axis=0).tolist()


def bar(items: Iterable[Any], label: str) -> Iterable[Any]:
    """Show progress, on a terminal only."""
    return tqdm(list(items), desc=label, leave=False, disable=None)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Return a Markdown table; floats get three digits."""
    lines = [header, ["---"] * len(header), *rows]
    cells = [[f"{c:.3g}" if isinstance(c, float) else str(c) for c in line] for line in lines]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in cells) + "\n"


def panels(rows: int, columns: int, **options: Any) -> tuple[Figure, np.ndarray]:
    """Return a figure and its axes as a flat array."""
    size = (4.2 * columns, 3.1 * rows)
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", **options)
    return figure, np.ravel(axes)


def save(figure: Figure, path: Path) -> None:
    """Write a figure, and free it."""
    figure.savefig(path, dpi=100)
    plt.close(figure)
