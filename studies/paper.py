"""John and Wu (2017), redrawn with the public interface: figures 1-4, A1, A2 and the table."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import adaptmesh as am
from adaptmesh import examples

from .report import bar, panels, save, table

# The stated spacings do not fit the quarters of the pendulum's domain; these counts come nearest.
QUARTER_CELLS = (24, 38, 24, 39)
# The frequencies in the genetics table, and what the paper prints: probability and upper limit.
PRINTED = {
    0.0005: (0.000168985, 1.0),
    0.001: (0.000339403, 0.6608832),
    0.1: (0.05886231, 0.3229033),
}


def paper(problem: Any, mesh: np.ndarray | int, posterior: Any = "john-wu", **more: Any) -> Any:
    """Solve with the paper's scheme, on a mesh or on so many evenly spaced inner points."""
    x = np.linspace(*problem.domain, mesh + 2) if isinstance(mesh, int) else mesh
    result = am.solve(problem, x, scheme="central", posterior=posterior, **more)
    return getattr(result, "final", result)


def error(solution: am.Solution, exact: Any) -> np.ndarray:
    return np.abs(solution.u - exact(solution.x))


def draw(axes: Axes, solution: am.Solution, title: str, **curves: np.ndarray) -> None:
    axes.fill_between(solution.x, solution.lower, solution.upper, color="C3", alpha=0.15, lw=0)
    axes.plot(solution.x, solution.u, "C3.", markersize=3, label="solution, 95% band")
    for (label, values), colour in zip(curves.items(), ("k", "C2"), strict=False):
        axes.plot(solution.x, values, colour, linewidth=0.9, label=label)
    axes.set_title(title, fontsize="medium")
    axes.legend(fontsize="x-small")


def sine(output: Path, quick: bool) -> list[list[Any]]:
    problem = examples.sine()
    closed, drawn = paper(problem, 99), paper(problem, 99, am.JohnWu(draws=50_000, seed=0))
    x, (figure, (a, b, c)) = closed.x, panels(1, 3)
    draw(a, drawn, "1a: u'' = sin x", exact=problem.exact(x))
    b.plot(x, drawn.width / 3.92, ".", markersize=3, label="50,000 draws")
    b.plot(x, closed.width / 3.92, "k", linewidth=0.9, label="closed form")
    b.legend(fontsize="x-small")
    b.set_title("1b: width / (2 × 1.96)", fontsize="medium")
    c.plot(x, -((x[1] - x[0]) ** 2) / 12 * np.sin(x))
    c.set_title("1c: leading truncation error", fontsize="medium")
    save(figure, output / "paper-1.png")
    flat = paper(am.BVP(lambda x, u, du: 0, problem.domain, 1, np.pi + 1), 99)
    return [
        ["sine: largest half-width, closed form", closed.max_half_width],
        ["sine: the same from 50,000 draws", drawn.max_half_width],
        ["sine: the same for u'' = 0", flat.max_half_width],
        ["sine: error", error(closed, problem.exact).max()],
    ]


def pendulum(output: Path, quick: bool) -> list[list[Any]]:
    problem = examples.pendulum()
    quarters = [np.linspace(i, i + 1, n, endpoint=False) for i, n in enumerate(QUARTER_CELLS)]
    meshes = {"uniform": 124, "piecewise": np.r_[*quarters, 4] * np.pi / 2}
    (figure, axes), rows = panels(1, 3), []
    for (name, mesh), panel, letter in zip(meshes.items(), axes, "ab", strict=False):
        solution = paper(problem, mesh)
        x, errors = solution.x, error(solution, problem.exact)
        harmonic = 1.2 * np.cos(x) + np.sin(x)
        draw(panel, solution, f"2{letter}: {name} mesh", exact=problem.exact(x), harmonic=harmonic)
        axes[2].plot(x, errors, ".", markersize=3, label=name)
        rows.append([f"pendulum, {name}: largest half-width", solution.max_half_width])
        rows.append([f"pendulum, {name}: error", errors.max()])
    axes[2].set_title("2c: error", fontsize="medium")
    axes[2].legend(fontsize="x-small")
    save(figure, output / "paper-2.png")
    identity, (figure, (panel,)) = paper(problem, 124, am.JohnWu(identity=True)), panels(1, 1)
    draw(panel, identity, "A1: regression with X = I", exact=problem.exact(identity.x))
    save(figure, output / "paper-A1.png")
    return [*rows, ["pendulum, X = I: half-width", identity.max_half_width]]


def enriched(extra: np.ndarray) -> np.ndarray:
    """Add points to the uniform mesh of figure 3, merging those that all but coincide."""
    x = np.union1d(np.linspace(0, 1, 202), extra)
    return x[np.diff(x, append=2) > 1e-7]


def normal_points(count: int, seed: int) -> np.ndarray:
    draws = np.random.default_rng(seed).standard_normal(count)
    return (draws - draws.min()) / np.ptp(draws)


def perturbation(x: np.ndarray, delta: float = 0.01) -> np.ndarray:
    return x - 0.25 + 0.75 * np.tanh(0.75 * (x - 0.25) / (2 * delta))


def newton_steps(problem: am.BVP, mesh: Any, most: int = 30) -> int | None:
    """Return the undamped steps that converge, or None if so many do not."""
    tried = (n for n in range(1, most) if paper(problem, mesh, am.JohnWu(iterations=n)).converged)
    return next(tried, None)


def layer(output: Path, quick: bool) -> list[list[Any]]:
    problem = examples.interior_layer(0.01)
    truth = am.refine(problem, 400, tol=1e-11)
    extras = {"200 uniform": np.empty(0), "+ 200 in [0.2, 0.8]": np.linspace(0.2, 0.8, 200)}
    extras |= {f"+ {count} normal": normal_points(count, 0) for count in (200, 400, 5000)}
    (figure, axes), rows = panels(2, 3), []
    for (name, extra), panel, letter in zip(extras.items(), axes, "abcde", strict=False):
        solution = paper(problem, enriched(extra), am.JohnWu(iterations=500))
        x, even = solution.x, paper(problem, len(solution.x) - 2)
        draw(panel, solution, f"3{letter}: {name}", truth=truth(x), perturbation=perturbation(x))
        axes[5].plot(x, solution.u, linewidth=0.9, label=name)
        rows.append([f"layer, {name}: largest half-width", solution.max_half_width])
        rows.append([f"layer, {name}: where", x[solution.width.argmax()]])
        rows.append([f"layer, {name}: error", error(solution, truth).max()])
        if len(extra):
            rows.append(["  on as many uniform points", error(even, truth).max()])
    axes[5].set(xlim=(0.2, 0.3))
    axes[5].set_title("3f: all five, in the layer", fontsize="medium")
    axes[5].legend(fontsize="x-small")
    save(figure, output / "paper-3.png")
    for delta in (0.1, 0.01):
        steps = newton_steps(examples.interior_layer(delta), 200)
        rows.append([f"layer, delta {delta}: Newton steps", steps])
    return rows + wrong_solution(output, problem, truth, 3 if quick else 20)


def wrong_solution(output: Path, problem: am.BVP, truth: Any, seeds: int) -> list[list[Any]]:
    """Figure A2: look for the wrong solution that the paper met with 800 normal points."""
    meshes = [enriched(normal_points(800, seed)) for seed in range(seeds)]
    solutions = [paper(problem, mesh, am.JohnWu(iterations=10_000)) for mesh in meshes]
    worst = max(solutions, key=lambda solution: error(solution, truth).max())
    figure, (panel,) = panels(1, 1)
    draw(panel, worst, f"A2: the worst of {seeds} meshes", perturbation=perturbation(worst.x))
    save(figure, output / "paper-A2.png")
    return [
        [f"A2: meshes of {seeds} on which Newton converged", sum(s.converged for s in solutions)],
        ["A2: largest error", error(worst, truth).max()],
    ]


def option(output: Path, quick: bool) -> list[list[Any]]:
    (figure, axes), rows = panels(2, 4), []
    for steps, (a, b, c, d) in zip((10, 2000), axes.reshape(2, 4), strict=True):
        problem = examples.black_scholes(expiry=0.25 * steps / 2000)
        solution = paper(problem, 199, stepper=am.ImplicitEuler(steps))
        s, errors = solution.x[1:-1], error(solution, problem.exact)[1:-1]
        draw(a, solution, f"4a: the call at step {steps}", exact=problem.exact(solution.x))
        b.plot(s, errors, "k.", markersize=3, label="absolute")
        b.plot(s, errors / (problem.exact(s) + 1), "C0.", markersize=3, label="over exact + 1")
        c.plot(s, solution.width[1:-1])
        d.plot(s, solution.relative_width("limits")[1:-1], "k", label="over lower + upper + 1")
        d.plot(s, solution.relative_width("value")[1:-1], "C0", label="over u + 1")
        for panel, title in ((b, "4b: error"), (c, "4c: width"), (d, "4d: relative width")):
            panel.set_title(title, fontsize="medium")
        for panel in (b, d):
            panel.legend(fontsize="x-small")
        rows.append([f"call, step {steps}: V(10)", float(solution(10))])
        rows.append([f"call, step {steps}: error", errors.max()])
        rows.append([f"call, step {steps}: width at S = 10", float(np.ptp(solution.band(10)))])
    save(figure, output / "paper-4.png")
    return rows


def genetics() -> str:
    spike = examples.kimura(generations=999, initial=lambda x: 1.0 * np.isclose(x, 0.0005))
    stated = paper(spike, 1999, stepper=am.CrankNicolson(999))
    converged = am.refine(examples.kimura(), 200, tol=1e-8).final
    rows = [
        [p, f"{printed:.9g}", f"{stated(p):.9g}", f"{converged(p):.7g}"]
        + [f"{upper:.7g}", f"{min(stated.band(p)[1], 1):.7g}"]
        for p, (printed, upper) in PRINTED.items()
    ]
    header = ["p0", "Printed", "Paper's method", "Converged", "Printed upper limit", "Computed"]
    return table("The genetics table", header, rows)


def both_bands(output: Path) -> None:
    layered = examples.interior_layer(0.01)
    cases = {
        "u'' = sin x": (examples.sine(), 99, examples.sine().exact),
        "pendulum": (examples.pendulum(), 124, examples.pendulum().exact),
        "interior layer": (layered, 200, am.refine(layered, 400, tol=1e-11)),
    }
    figure, axes = panels(1, 3)
    for panel, (name, (problem, inner, exact)) in zip(axes, cases.items(), strict=True):
        for posterior, colour in (("john-wu", "C3"), ("calibrated", "C0")):
            solution = paper(problem, inner, posterior)
            x = solution.x[1:-1]
            panel.semilogy(x, solution.width[1:-1] / 2, colour, label=f"{posterior} half-width")
        panel.semilogy(x, error(solution, exact)[1:-1], "k.", markersize=2.5, label="true error")
        panel.set(xlabel="x", ylim=(1e-9, 30))
        panel.set_title(name, fontsize="medium")
    axes[0].legend(fontsize="small", loc="lower center")
    save(figure, output / "bands.png")


def run(output: Path, quick: bool) -> str:
    """Redraw every figure, and return the numbers behind the paper's claims."""
    parts = bar((sine, pendulum, layer, option), "paper")
    rows = [[name, f"{value:.10g}"] for part in parts for name, value in part(output, quick)]
    both_bands(output)
    return table("The paper's examples", ["Quantity", "Computed"], rows) + genetics()
