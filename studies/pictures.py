"""The README's picture."""

from pathlib import Path

import matplotlib.pyplot as plt

import adaptmesh as am

from .report import save


def run(output: Path, quick: bool) -> str:
    """Draw the README's example, with its three panels side by side."""
    problem = am.BVP(lambda x, u, du: u * (1 - du) / 0.01, (0, 1), left=-1, right=1.5)
    solution = am.refine(problem, budget=60)
    figure, axes = plt.subplots(1, 3, figsize=(11, 2.8), sharex=True, layout="constrained")
    solution.plot(axes)
    for panel in axes:
        panel.set(title="", xlabel="x")
    save(figure, output / "layer.png")
    return f"{solution.message}\n"
