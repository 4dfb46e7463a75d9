"""The trade-off between cancellations and waiting: the policy `patients` under several costs of a cancellation."""

from collections.abc import Mapping, Sequence
from math import ceil, floor, log10
from typing import NamedTuple

from theatreplan.outputs.replay.figures import Averages

FIGURES = ("cancelled", "on_time", "days_late_max", "treated", "waiting_at_end", "overtime_minutes")
"""What a committee compares, beside the protected patients."""
LEFT, RIGHT, TOP, BOTTOM = 46, 306, 18, 186
_LABEL_WIDTH, _LABEL_HEIGHT = 6.2, 11
"""About the room that a character takes."""


class Point(NamedTuple):
    """A replay's place in the chart, and that of its label."""

    name: str
    x: float
    y: float
    label_x: float
    label_y: float


class ScatterChart(NamedTuple):
    """A chart of the share on time against the cancellations, in the coordinates of its SVG."""

    points: dict[str, Point]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def build_scatter_chart(replays: Mapping[str, Averages]) -> ScatterChart | None:
    """Return a point for each replay, by its label. Return None if nobody became due."""
    if any(averages["on_time"] is None for averages in replays.values()):
        return None
    x_ticks = _choose_ticks([0, *(averages["cancelled"] for averages in replays.values())])
    y_ticks = _choose_ticks([100 * averages["on_time"] for averages in replays.values()], highest=100)

    def scale_x(cancelled: float) -> float:
        return round(LEFT + (RIGHT - LEFT) * cancelled / x_ticks[-1], 1)

    def scale_y(percent: float) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * (percent - y_ticks[0]) / (y_ticks[-1] - y_ticks[0]), 1)

    points: dict[str, Point] = {}
    for name, averages in replays.items():
        x, y = scale_x(averages["cancelled"]), scale_y(100 * averages["on_time"])
        points[name] = _place_label(name, x, y, list(points.values()))
    return ScatterChart(
        points,
        [(scale_x(tick), f"{tick:,}") for tick in x_ticks],
        [(scale_y(tick), f"{tick}%") for tick in y_ticks],
    )


def _choose_ticks(values: Sequence[float], highest: int | None = None) -> list[int]:
    """Return a few round, whole numbers that enclose the values."""
    least_step = max(1.0, (max(values) - min(values)) / 4)
    power: int = 10 ** floor(log10(least_step))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least_step)
    first, last = floor(min(values) / step), ceil(max(values) / step)
    if first == last:
        first, last = (first - 1, last) if last * step == highest else (first, last + 1)
    return [step * number for number in range(first, last + 1)]


def _place_label(name: str, x: float, y: float, placed: Sequence[Point]) -> Point:
    """Return the point with its label above it, or else in the nearest place that no other label has taken."""
    half_width = _LABEL_WIDTH * len(name) / 2
    label_x = min(max(x, LEFT + half_width), RIGHT + 12 - half_width)

    def is_free(label_y: float) -> bool:
        return not any(
            abs(other.label_y - label_y) < _LABEL_HEIGHT
            and abs(other.label_x - label_x) < half_width + _LABEL_WIDTH * len(other.name) / 2 + 2
            for other in placed
        )

    places = [y - 8, *(y + 16 + _LABEL_HEIGHT * row for row in range(len(placed) + 1))]
    label_y = next((place for place in places if is_free(place)), places[0])
    return Point(name, x, y, round(label_x, 1), round(label_y, 1))
