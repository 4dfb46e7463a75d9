"""Compare a hospital before and after a change, by replaying both with the same random arrivals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import accumulate
from statistics import fmean

import numpy as np

from theatreplan.analytics.replay.arrivals import resample_arrivals
from theatreplan.analytics.replay.events import AS_PLANNED
from theatreplan.analytics.replay.planners import ReplayPolicy
from theatreplan.analytics.replay.protection import cancels_more, harms_protected
from theatreplan.analytics.replay.result import Cohort, ReplayResult
from theatreplan.analytics.replay.trial import Mean, Runner, Trial
from theatreplan.analytics.replay.year import Year
from theatreplan.optimizer.problem import Problem

NOTICEABLE_PATIENTS = 2
"""A gain of fewer patients is ignored, however certain it is."""
USUAL_CASES_PER_SESSION = 14
PAPER_SESSIONS = 72
"""A usual list has `USUAL_CASES_PER_SESSION` for each session. A smaller grid counts as this many sessions."""
WORK_BUDGET = 42
"""What a replay may cost, in horizons with a usual list. A horizon's cost grows as its list to the power 1.5."""
MIN_HORIZONS = 8
WORTH_SHORTENING = 0.9
"""A replay is shortened only to less than this share of its horizons."""


def count_affordable_horizons(year: Year) -> int:
    """Return how many horizons can be replayed within `WORK_BUDGET`.

    A list that keeps growing makes each horizon slower to plan, but it also shows its lateness early.
    A quick replay with the clerk's rule predicts how long the list will be.
    """
    quick_replay = Trial(resample_arrivals(year, 0), "due-date-first", event_rates=AS_PLANNED).run()
    list_sizes = quick_replay.everyone.series["waiting"][:-1]
    usual_size = USUAL_CASES_PER_SESSION * max(PAPER_SESSIONS, len(year.first.sessions))
    costs = [((size or 0) / usual_size) ** 1.5 for size in list_sizes]
    horizons = max(MIN_HORIZONS, sum(total <= WORK_BUDGET for total in accumulate(costs)))
    return horizons if horizons < WORTH_SHORTENING * year.fortnights else year.fortnights


class Replays:
    """Runs replays of variants of one hospital, and remembers them so that none is run twice."""

    def __init__(self, year: Year, policy: ReplayPolicy, runner: Callable[[str], Runner]) -> None:
        self.policy = policy
        self.runner = runner
        """It is called with the purpose of each batch of replays."""
        self._draw_year = cache(partial(resample_arrivals, year))
        self._results: dict[tuple[str, int], ReplayResult] = {}

    def __len__(self) -> int:
        return len(self._results)

    def run_variants(self, variants: Sequence[Problem], seeds: range, purpose: str) -> list[list[ReplayResult]]:
        """Return the results by variant and then by seed. A variant is given by its first horizon."""
        keys = [variant.fingerprint() for variant in variants]
        trials = {}
        for key, variant in zip(keys, variants, strict=True):
            for seed in seeds:
                if (key, seed) not in self._results:
                    trials[key, seed] = self._build_trial(variant, seed)
        if trials:
            run_trials = self.runner(purpose)
            self._results.update(zip(trials, run_trials(list(trials.values())), strict=True))
        return [[self._results[key, seed] for seed in seeds] for key in keys]

    def _build_trial(self, variant: Problem, seed: int) -> Trial:
        year = self._draw_year(seed)
        order = tuple(dict.fromkeys((*year.table_order, *variant.session)))  # an added session comes last
        return Trial(replace(year, first=variant, table_order=order), self.policy, seed)


def compute_on_time_share(cohorts: Sequence[Cohort]) -> float | None:
    """Return the share of the due patients who were on time, over all these cohorts. None if nobody was due."""
    due = sum(cohort.figures["due"] or 0 for cohort in cohorts)
    return 1 - sum(cohort.late for cohort in cohorts) / due if due else None


def compute_mean_late(results: Sequence[ReplayResult]) -> float:
    """Return the mean number of late patients in these replays."""
    return fmean(result.everyone.late for result in results)


@dataclass(frozen=True)
class Comparison:
    """Replays without and with a change. The two results at each position had the same arrivals."""

    before: Sequence[ReplayResult]
    after: Sequence[ReplayResult]

    @property
    def gain(self) -> Mean:
        """How many more patients are treated on time, out of `late_before`.

        Some changes save a steady number of patients, and others a steady share. In the second case a busy
        year has a much larger gain, and that spread is no evidence against the change. So the interval comes
        from the difference estimator or from the ratio estimator, whichever varies less.
        """
        late = np.array([result.everyone.late for result in self.before])
        saved = np.array(self.by_year)
        saved_share = saved.sum() / max(1, late.sum())
        saved_in_a_usual_year = saved - saved_share * (late - late.mean())
        steadier = min(saved, saved_in_a_usual_year, key=lambda gains: gains.var())
        value, low, high = Mean.of(steadier.tolist()) or Mean(0.0)
        return Mean(value, low, high and min(high, self.late_before))

    @property
    def by_year(self) -> list[float]:
        """The gain in each replayed year."""
        pairs = zip(self.before, self.after, strict=True)
        return [before.everyone.late - after.everyone.late for before, after in pairs]

    @property
    def late_before(self) -> float:
        """The mean number of late patients without the change."""
        return compute_mean_late(self.before)

    @property
    def is_clear(self) -> bool:
        """Whether the whole interval is a gain, with no more long waits, and the change is not refused."""
        gains = (self.gain.low or 0) > 0 and self.gain.value >= NOTICEABLE_PATIENTS
        return gains and not self.adds_long_waits and not self.is_refused

    @property
    def is_refused(self) -> bool:
        """Whether the change has a price that no gain makes up for."""
        return self.harms_protected or self.cancels_more

    @property
    def cancels_more(self) -> bool:
        """Whether a clearly higher share of the bookings is cancelled on the day."""
        return cancels_more(zip(self.before, self.after, strict=True))

    @property
    def harms_protected(self) -> bool:
        """Whether protected patients are late more often or for longer."""
        return harms_protected(zip(self.before, self.after, strict=True))

    @property
    def adds_long_waits(self) -> bool:
        """Whether clearly more patients are over 60 days late."""
        pairs = zip(self.before, self.after, strict=True)
        rise = Mean.of(_count_long_waits(after) - _count_long_waits(before) for before, after in pairs)
        return rise is not None and (rise.low or 0) > 0


def _count_long_waits(result: ReplayResult) -> float:
    return result.everyone.figures["over_60_days_late"] or 0
