"""The benchmark's table and its plot."""

from pathlib import Path

from benchmarks.solvers import SOLVERS, Measurement

Results = dict[str, dict[str, Measurement]]
TOLERANCE = 0.002
"""An objective this close to HiGHS's final one counts as its quality."""


def table(results: Results) -> str:
    lines = [
        "| snapshot | solver | limit, s | objective | against HiGHS | bound | seconds | to HiGHS's quality, s | MB |",
        "|---|---|--:|--:|--:|--:|--:|--:|--:|",
    ]
    for name, by_solver in results.items():
        baseline = by_solver["HiGHS"].objective
        for solver, it in by_solver.items():
            reached = it.time_to(baseline + TOLERANCE)
            cells = [name, solver, f"{it.limit:.1f}", f"{it.objective:.4f}", f"{it.objective - baseline:+.4f}"]
            cells += [
                f"{it.bound:.4f}",
                f"{it.seconds:.1f}",
                "-" if reached is None else f"{reached:.1f}",
                f"{it.megabytes:.0f}",
            ]
            lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def plot(results: Results, path: Path) -> None:
    """The four snapshots on which HiGHS took longest."""
    from matplotlib.figure import Figure

    names = sorted(results, key=lambda name: -round(results[name]["HiGHS"].seconds / 10))[:4]
    figure = Figure(figsize=(9, 6), dpi=100, layout="constrained")
    for at, name in enumerate(names, 1):
        axes = figure.add_subplot(2, 2, at)
        bound = max(it.bound for it in results[name].values())
        for solver, it in results[name].items():
            gaps = [max(objective - bound, 1e-4) for _, objective in it.trace]
            style = {"color": f"C{SOLVERS.index(solver)}", "marker": "o", "markevery": [-1]}
            axes.step([seconds for seconds, _ in it.trace], gaps, where="post", label=solver, **style)
        axes.set(
            title=name, xscale="log", yscale="log", xlabel="seconds", ylabel="objective − best bound", xlim=(0.03, 90)
        )
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(path, metadata={"Software": None})
