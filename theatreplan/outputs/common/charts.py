"""The geometry of small line charts. The template charts.html draws them, as SVG that scales to a phone."""

from collections.abc import Mapping, Sequence
from datetime import date
from math import ceil, floor, log10
from typing import NamedTuple

LEFT, RIGHT, TOP, BOTTOM = 42, 252, 8, 118


class LineChart(NamedTuple):
    lines: dict[str, str]
    """The points of each line."""
    heights: list[tuple[float, str]]
    dates: list[tuple[float, str]]
    """The axes' marks, with their labels."""


def line_chart(dates: Sequence[date], lines: Mapping[str, Sequence[float | None]], *, share: bool = False) -> LineChart:
    """The upright axis starts at 0."""
    highest = max((value or 0 for values in lines.values() for value in values), default=0)
    unit = 10 ** floor(log10(max(1, highest / 2)))
    top = 1 if share else 2 * unit * max(1, ceil(highest / 2 / unit))

    def x(at: int) -> float:
        return round(LEFT + (RIGHT - LEFT) * at / max(1, len(dates) - 1), 1)

    def y(value: float) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * value / top, 1)

    form = "%b %Y" if (dates[-1] - dates[0]).days > 90 else "%d %b"
    return LineChart(
        {
            name: " ".join(f"{x(at)},{y(it)}" for at, it in enumerate(its) if it is not None)
            for name, its in lines.items()
        },
        [(y(value), f"{value:.0%}" if share else f"{value:,.0f}") for value in (0, top / 2, top)],
        [(x(at), dates[at].strftime(form)) for at in sorted({0, len(dates) // 2, len(dates) - 1})],
    )
