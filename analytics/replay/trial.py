"""A trial is one replay under one policy and one seed. It is the unit of work, and may run in another process."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from math import sqrt
from statistics import fmean, stdev
from typing import NamedTuple, TypeAlias

from theatreplan.analytics.replay.arrivals import draw_missing_arrivals
from theatreplan.analytics.replay.events import EventRates
from theatreplan.analytics.replay.planners import ReplayPolicy, make_planner
from theatreplan.analytics.replay.result import ReplayResult
from theatreplan.analytics.replay.simulation import simulate
from theatreplan.analytics.replay.year import Year


@dataclass(frozen=True)
class Trial:
    """Everything that is needed to run one replay."""

    year: Year
    policy: ReplayPolicy
    seed: int = 0
    event_rates: EventRates = field(default_factory=EventRates)
    """How often patients withdraw or are cancelled, and whether minutes and stays vary."""
    time_limit: float | None = None
    """Seconds for each horizon. With None, each gets the same small effort, and the result is repeatable."""

    def run(self, on_planned: Callable[[], None] = lambda: None) -> ReplayResult:
        """Run the replay. `on_planned` is called after each horizon is planned."""
        year = draw_missing_arrivals(self.year, self.seed)
        planner = make_planner(self.policy, year.table_order, self.seed, self.time_limit)
        return ReplayResult.of(year, simulate(year, planner, self.event_rates, self.seed, on_planned))


Runner: TypeAlias = Callable[[list[Trial]], list[ReplayResult]]
"""A function that runs trials, perhaps in parallel, and returns their results in the same order."""


class Mean(NamedTuple):
    """A mean over seeds, with Student's 95% interval if there are several seeds."""

    value: float
    low: float | None = None
    high: float | None = None

    @classmethod
    def of(cls, values: Iterable[float | None]) -> "Mean | None":
        """Return the mean of the values that are not None, or None if there are none."""
        known = [value for value in values if value is not None]
        if len(known) < 2:
            return cls(known[0]) if known else None
        from scipy.special import stdtrit

        mean = fmean(known)
        margin = float(stdtrit(len(known) - 1, 0.975)) * stdev(known) / sqrt(len(known))
        return cls(mean, mean - margin, mean + margin)
