"""One measurement of `benchmarks.year`. It has a module of its own, so that a worker process can import it."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from time import process_time
from typing import Any, NamedTuple, TypeAlias

from benchmarks.records import measure_once
from theatreplan.analytics.replay.events import EventRates
from theatreplan.analytics.replay.planners import ReplayPolicy
from theatreplan.analytics.replay.trial import Trial
from theatreplan.analytics.replay.year import Year
from theatreplan.optimizer.solving.solve import warm_up
from theatreplan.workflows.parallel import CountStep
from theatreplan.workflows.replay import load_year

Run: TypeAlias = dict[str, Any]
"""A replay's figures by name."""


class Job(NamedTuple):
    """One year under one policy."""

    name: str
    folder: Path
    policy: ReplayPolicy
    vary: bool
    time_limit: float | None
    cancellation_cost: float | None

    def measure(self, _: CountStep) -> Run:
        """Return the figures, from out/benchmark if they were measured before."""
        options = f"{'vary' if self.vary else 'planned'}-{self.time_limit}-{self.cancellation_cost}"
        run: Run = measure_once(f"year/{self.folder.name}-{self.policy}-{options}", self._replay)
        return run

    def _replay(self) -> Run:
        year = _load_year(self.folder)
        if self.cancellation_cost is not None:
            year = replace(year, first=replace(year.first, cancellation_cost=self.cancellation_cost))
        warm_up()
        started = process_time()
        result = Trial(year, self.policy, 0, EventRates(vary=self.vary), self.time_limit).run()
        figures = result.everyone.figures
        cohorts = {"protected": result.protected, **result.by_size}
        return {
            **figures,
            **{name: cohort.figures["on_time"] for name, cohort in cohorts.items()},
            **{
                kind: (figures[f"{kind}_for_a_bed"] or 0) + (figures[f"{kind}_for_time"] or 0)
                for kind in ("expected", "happened")
            },
            "cpu_seconds": process_time() - started,
            "series": result.everyone.series,
        }


@lru_cache(1)
def _load_year(folder: Path) -> Year:
    return load_year(folder).year
