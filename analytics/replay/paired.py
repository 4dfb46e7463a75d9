"""Compare variants of one hospital in replays that share their patients and their luck.

Every comparison goes through `PairedReplays.compare`, which adds one replayed year at a time, and stops as soon as
the answer is known. The caller says what counts as known.
"""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import accumulate, product
from typing import TypeAlias, TypeVar

from theatreplan.analytics.replay.arrivals import repeat_past_arrivals, resample_arrivals, trim_arrivals
from theatreplan.analytics.replay.cycle import split_into_horizons
from theatreplan.analytics.replay.events import AS_PLANNED
from theatreplan.analytics.replay.planners import ReplayPolicy
from theatreplan.analytics.replay.result import ReplayResult
from theatreplan.analytics.replay.trial import Runner, Trial
from theatreplan.analytics.replay.year import Year
from theatreplan.optimizer.problem import Problem

Key = TypeVar("Key", bound=Hashable)
Pairs: TypeAlias = list[tuple[ReplayResult, ReplayResult]]
"""For each seed, the result without a change and the result with it."""
MakeRunner: TypeAlias = Callable[[str], Runner]
"""It is given the purpose of a batch of replays, for the line of progress."""

USUAL_CASES_PER_SESSION = 14
PAPER_SESSIONS = 72
"""A usual list has `USUAL_CASES_PER_SESSION` for each session. A smaller grid counts as this many sessions."""
WORK_BUDGET = 42
"""What a replay may cost, in horizons with a usual list. A horizon's cost grows as its list to the power 1.5."""
MIN_HORIZONS = 8
WORTH_SHORTENING = 0.9
"""A replay is shortened only to less than this share of its horizons."""


class PairedReplays:
    """Runs replays of variants of one hospital, and remembers them so that none is run twice.

    A variant is given by its first horizon. Each seed draws its own arrivals, which all variants share.
    """

    def __init__(self, year: Year, policy: ReplayPolicy, make_runner: MakeRunner, horizon_days: int = 0) -> None:
        """`year` must have been through `trim_arrivals`. If it is widened to a cycle, give its real `horizon_days`."""
        self._horizon_days = horizon_days or year.first.days
        self._policy = policy
        self._make_runner = make_runner
        self._draw_year = cache(lambda seed: year if year.arrivals == () else resample_arrivals(year, seed))
        self._results: dict[tuple[str, int], ReplayResult] = {}

    def __len__(self) -> int:
        return len(self._results)

    def compare(
        self,
        before: Problem,
        variants: Mapping[Key, Problem],
        seeds: Sequence[int],
        select_undecided: Callable[[dict[Key, Pairs]], Collection[Key]],
        purpose: str,
        at_least: int = 1,
    ) -> dict[Key, Pairs]:
        """Replay each variant beside `before`, until it is decided or the seeds run out.

        After `at_least` seeds, and after each further one, `select_undecided` gets the pairs of the variants that
        are still open, and returns those that need another seed.
        """
        pairs: dict[Key, Pairs] = {key: [] for key in variants}
        undecided = list(variants)
        for batch in (seeds[:at_least], *([seed] for seed in seeds[at_least:])):
            if not undecided:
                break
            baseline, *results = self.run([before, *(variants[key] for key in undecided)], batch, purpose)
            for key, after in zip(undecided, results, strict=True):
                pairs[key] += zip(baseline, after, strict=True)
            still_open = select_undecided({key: pairs[key] for key in undecided})
            undecided = [key for key in undecided if key in still_open]
        return pairs

    def run(self, variants: Sequence[Problem], seeds: Sequence[int], purpose: str) -> list[list[ReplayResult]]:
        """Return the results by variant and then by seed."""
        keys = [variant.fingerprint() for variant in variants]
        trials = {
            (key, seed): self._build_trial(variant, seed)
            for (key, variant), seed in product(zip(keys, variants, strict=True), seeds)
            if (key, seed) not in self._results
        }
        if trials:
            self._results.update(zip(trials, self._make_runner(purpose)(list(trials.values())), strict=True))
        return [[self._results[key, seed] for seed in seeds] for key in keys]

    def _build_trial(self, variant: Problem, seed: int) -> Trial:
        year = self._draw_year(seed)
        order = tuple(dict.fromkeys((*year.table_order, *variant.session)))  # an added session comes last
        year = split_into_horizons(replace(year, first=variant, table_order=order), self._horizon_days)
        return Trial(year, self._policy, seed)


def add_observed_arrivals(year: Year, lists: Sequence[Problem]) -> Year:
    """Return the year with the patients who joined between these past lists, once each, unless it has arrivals."""
    if year.arrivals is not None:
        return year
    repeated = repeat_past_arrivals(year, lists).arrivals
    # The repeats fill the year, but they are not evidence of demand.
    end = year.first_day + (lists[-1].start - lists[0].start).days
    return replace(year, arrivals=repeated and tuple(arrival for arrival in repeated if arrival.listed_day < end))


def shorten_year(year: Year, budget: float = WORK_BUDGET) -> Year:
    """Return the trimmed year, with as many horizons as can be replayed within the budget.

    A list that keeps growing makes each horizon slower to plan, but it also shows its lateness early.
    A quick replay with the clerk's rule predicts how long the list will be.
    """
    usual_size = USUAL_CASES_PER_SESSION * max(PAPER_SESSIONS, len(year.first.sessions))

    def count_affordable(list_sizes: Iterable[float | None]) -> int:
        costs = (((size or 0) / usual_size) ** 1.5 for size in list_sizes)
        return max(MIN_HORIZONS, sum(total <= budget for total in accumulate(costs)))

    def cut(horizons: int) -> Year:
        return trim_arrivals(replace(year, fortnights=min(horizons, year.fortnights)))

    horizons = count_affordable([len(year.listed)] * year.fortnights)
    if horizons > MIN_HORIZONS:
        quick_replay = Trial(resample_arrivals(cut(horizons), 0), "due-date-first", event_rates=AS_PLANNED).run()
        horizons = count_affordable(quick_replay.everyone.series["waiting"][:-1])
    return cut(horizons if horizons < WORTH_SHORTENING * year.fortnights else year.fortnights)
