"""The geometry of small line charts. The template charts.html draws them, as SVG that scales to a phone."""

from collections.abc import Mapping, Sequence
from datetime import date
from math import ceil, floor, log10
from typing import NamedTuple

LEFT, RIGHT, TOP, BOTTOM = 42, 252, 8, 118


class LineChart(NamedTuple):
    """A chart in the coordinates of its SVG."""

    lines: dict[str, str]
    """The points of each line."""
    y_ticks: list[tuple[float, str]]
    x_ticks: list[tuple[float, str]]
    """The position and the label of each tick."""


def build_line_chart(
    dates: Sequence[date], lines: Mapping[str, Sequence[float | None]], *, share: bool = False
) -> LineChart:
    """Return a chart of each line's values on `dates`. The y axis starts at 0, and for a share it ends at 100%."""
    top = 1 if share else _choose_axis_top(lines)

    def scale_x(index: int) -> float:
        return round(LEFT + (RIGHT - LEFT) * index / max(1, len(dates) - 1), 1)

    def scale_y(value: float) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * value / top, 1)

    def format_points(values: Sequence[float | None]) -> str:
        return " ".join(f"{scale_x(index)},{scale_y(value)}" for index, value in enumerate(values) if value is not None)

    date_format = "%b %Y" if (dates[-1] - dates[0]).days > 90 else "%d %b"
    tick_indexes = sorted({0, len(dates) // 2, len(dates) - 1})
    return LineChart(
        lines={name: format_points(values) for name, values in lines.items()},
        y_ticks=[(scale_y(value), f"{value:.0%}" if share else f"{value:,.0f}") for value in (0, top / 2, top)],
        x_ticks=[(scale_x(index), dates[index].strftime(date_format)) for index in tick_indexes],
    )


def _choose_axis_top(lines: Mapping[str, Sequence[float | None]]) -> float:
    """Return a number that no value exceeds, and whose half is a round number."""
    highest = max((value or 0 for values in lines.values() for value in values), default=0)
    step: int = 10 ** floor(log10(max(1, highest / 2)))
    return 2 * step * max(1, ceil(highest / 2 / step))
