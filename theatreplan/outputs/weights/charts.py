"""The two charts of the acceptance-rate report: a scatter plot and a heat map."""

import io
from math import isnan
from typing import Any

import numpy as np

from theatreplan.analytics.weights.acceptance import Analysis
from theatreplan.analytics.weights.correlation import format_stars
from theatreplan.optimizer.problem import GOALS, Goal, Goals
from theatreplan.words import GOAL_TITLES

_BLUE = (96, 165, 230)
_ORANGE = (240, 150, 70)


def choose_plotted_goals(analysis: Analysis) -> tuple[Goal, Goal] | None:
    """Return the goal whose rate is plotted, and the goal whose weight shades the dots. None if no rate varies.

    The paper plots due dates, shaded by theatre use. If another rate varies over twice as much, that is taken.
    """
    spreads = Goals._make(np.ptp(analysis.arrays[1], axis=0).tolist())
    goal: Goal = "due_dates" if 2 * spreads.due_dates >= max(spreads) else max(GOALS, key=spreads.of)
    return (goal, "or_use" if goal == "due_dates" else "due_dates") if spreads.of(goal) else None


def draw_scatter_plot(
    analysis: Analysis, goals: tuple[Goal, Goal], current: Goals | None, current_rates: Goals | None
) -> bytes:
    """Return the paper's Figure 1 as a PNG: the first goal's rate against its weight, shaded by the second's weight.

    A ring marks the `current` weights.
    """
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter

    weights, rates = analysis.arrays
    plotted, shading = map(GOALS.index, goals)
    title, shading_title = (GOAL_TITLES[goal].lower() for goal in goals)
    figure = Figure(figsize=(4.2, 3.6), dpi=200, layout="constrained")
    axes = figure.subplots()
    order = weights[:, shading].argsort()
    shades: dict[str, Any] = {"c": weights[order, shading], "cmap": "Greys", "vmin": 0, "vmax": 1}
    points = axes.scatter(
        weights[order, plotted], rates[order, plotted], s=42, edgecolors="#1c2733", linewidths=0.6, **shades
    )
    if current and current_rates:
        ring: dict[str, Any] = {"facecolors": "none", "edgecolors": "#2b6cb0", "linewidths": 2}
        axes.scatter(current[plotted], current_rates[plotted], s=190, clip_on=False, **ring)
    low, high = rates[:, plotted].min(), rates[:, plotted].max()
    axes.set(xlabel=f"Weight of {title}", ylabel="Lists that meet its target", xlim=(-0.04, 1.04))
    axes.set_ylim(max(-0.03, low - 0.06), min(1.03, high + 0.06))  # no tick above 100%
    axes.locator_params("y", nbins=6, steps=[5, 10])
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.spines[["top", "right"]].set_visible(False)
    figure.colorbar(points, label=f"Weight of {shading_title}", location="top", aspect=30)
    image = io.BytesIO()
    figure.savefig(image, format="png", metadata={"Software": None})
    return image.getvalue()


def build_heat_map(analysis: Analysis) -> list[list[tuple[str, str]]]:
    """Return the text and colour of each semi-partial correlation: a row for each weight, a column for each rate."""
    return [list(map(_format_heat_cell, rhos, ps)) for rhos, ps in zip(*analysis.semipartial, strict=True)]


def _format_heat_cell(rho: float, p: float) -> tuple[str, str]:
    """Return a cell's text and colour: blue where a weight helps, orange where it harms."""
    if isnan(rho):
        return "–", "#f3f5f7"
    full_colour = _BLUE if rho > 0 else _ORANGE
    colour = "".join(f"{round(255 - abs(rho) * (255 - channel)):02x}" for channel in full_colour)
    return f"{rho:+.2f}{format_stars(p)}", f"#{colour}"
