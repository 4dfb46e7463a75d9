"""The trade-off between cancellations and waiting: the policy `patients` under several costs of a cancellation."""

from collections.abc import Mapping, Sequence
from math import ceil, floor, log10
from typing import NamedTuple

from theatreplan.outputs.replay.figures import Averages

FIGURES = ("cancelled", "on_time", "days_late_max", "treated", "waiting_at_end", "overtime_minutes")
"""What a committee compares, beside the protected patients."""
LEFT, RIGHT, TOP, BOTTOM = 46, 300, 20, 184
_CHARACTER_WIDTH, _LINE_HEIGHT = 7, 11
_LABEL_PLACES = ((0, -1), (0, 1), (-1, 0), (1, 0), (-1, -1), (1, 1), (1, -1), (-1, 1))
"""Where a label may stand, in steps from its point. The first that is free is taken."""


class Mark(NamedTuple):
    """A point or a label, by its centre."""

    text: str
    x: float
    y: float

    @property
    def width(self) -> float:
        return _CHARACTER_WIDTH * len(self.text) or _LINE_HEIGHT


class ScatterChart(NamedTuple):
    """A chart of the share on time against the cancellations, in the coordinates of its SVG."""

    costs: list[Mark]
    labels: list[Mark]
    clerks: dict[str, Mark]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def build_scatter_chart(costs: Mapping[float, Averages], clerks: Mapping[str, Averages]) -> ScatterChart | None:
    """Return a labelled point for each cost, and a point for each clerk. Return None if nobody became due."""
    replays = [*costs.values(), *clerks.values()]
    if any(averages["on_time"] is None for averages in replays):
        return None
    x_ticks = _choose_ticks([0, *(averages["cancelled"] for averages in replays)])
    y_ticks = _choose_ticks([100 * averages["on_time"] for averages in replays], highest=100)

    def scale_x(cancelled: float) -> float:
        return round(LEFT + (RIGHT - LEFT) * cancelled / x_ticks[-1], 1)

    def scale_y(percent: float) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * (percent - y_ticks[0]) / (y_ticks[-1] - y_ticks[0]), 1)

    points = [Mark("", scale_x(averages["cancelled"]), scale_y(100 * averages["on_time"])) for averages in replays]
    labels: list[Mark] = []
    for cost, point in zip(costs, points, strict=False):
        labels.append(_place_label(f"{cost:g}", point, points + labels))
    return ScatterChart(
        costs=points[: len(costs)],
        labels=labels,
        clerks=dict(zip(clerks, points[len(costs) :], strict=True)),
        x_ticks=[(scale_x(tick), f"{tick:,}") for tick in x_ticks],
        y_ticks=[(scale_y(tick), f"{tick}%") for tick in y_ticks],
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


def _place_label(text: str, point: Mark, others: Sequence[Mark]) -> Mark:
    """Return the point's label, in the first place beside it that covers nothing else."""
    step = (point.width + _CHARACTER_WIDTH * len(text)) / 2 + 1
    places = [
        Mark(text, round(point.x + right * step, 1), round(point.y + down * (_LINE_HEIGHT + 1), 1))
        for right, down in _LABEL_PLACES
    ]
    return next((label for label in places if not any(_overlaps(label, other) for other in others)), places[0])


def _overlaps(one: Mark, other: Mark) -> bool:
    return abs(one.x - other.x) < (one.width + other.width) / 2 and abs(one.y - other.y) < _LINE_HEIGHT
