"""Before against after: the same drawn years are lived under both, and the differences give the interval."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import accumulate
from statistics import fmean

import numpy as np

from theatreplan.analytics.capacity.demand import drawn
from theatreplan.analytics.replay.protection import harms_protected
from theatreplan.analytics.replay.result import Cohort, ReplayResult
from theatreplan.analytics.replay.trial import Mean, ReplayPolicy, Runner, Trial
from theatreplan.analytics.replay.year import Year
from theatreplan.optimizer.problem import Problem

NOTICEABLE = 2
"""Patients. A smaller gain is none, however sure."""
USUAL_LIST = 14
"""Patients for each session, and for no fewer than the paper's 72."""
WORK = 42
"""What a replay may cost, in horizons with a usual list. The cost grows as the list to the power 1.5."""
FEWEST_HORIZONS = 8
WORTH_SHORTENING = 0.9


def affordable_horizons(year: Year) -> int:
    """A list that runs away makes each horizon dearer to plan, and shows its lateness early. The clerk foresees it."""
    lists = Trial(drawn(year, 0), "due-date-first").run().everyone.series["waiting"][:-1]
    usual = USUAL_LIST * max(72, len(year.first.sessions))
    within = sum(work <= WORK for work in accumulate(((waiting or 0) / usual) ** 1.5 for waiting in lists))
    within = max(FEWEST_HORIZONS, within)
    return within if within < WORTH_SHORTENING * year.fortnights else year.fortnights


class Replays:
    """Variants of one hospital, each given by its first horizon. No year is lived twice."""

    def __init__(self, year: Year, policy: ReplayPolicy, runner: Callable[[str], Runner]) -> None:
        """`runner` is told what the replays are for."""
        self.policy, self.runner = policy, runner
        self._drawn = cache(partial(drawn, year))
        self._lived: dict[tuple[str, int], ReplayResult] = {}

    def __len__(self) -> int:
        return len(self._lived)

    def of(self, variants: Sequence[Problem], seeds: range, purpose: str) -> list[list[ReplayResult]]:
        """By variant, then seed."""
        named = [(variant.fingerprint(), variant) for variant in variants]
        trials = {
            (name, seed): self._trial(variant, seed)
            for name, variant in named
            for seed in seeds
            if (name, seed) not in self._lived
        }
        if trials:
            self._lived.update(zip(trials, self.runner(purpose)(list(trials.values())), strict=True))
        return [[self._lived[name, seed] for seed in seeds] for name, _ in named]

    def _trial(self, variant: Problem, seed: int) -> Trial:
        year = self._drawn(seed)
        order = tuple(dict.fromkeys((*year.table_order, *variant.session)))  # an added session comes last
        return Trial(replace(year, first=variant, table_order=order), self.policy, seed)


def on_time(cohorts: Sequence[Cohort]) -> float | None:
    """The share, over all of these years."""
    due = sum(it.figures["due"] or 0 for it in cohorts)
    return 1 - sum(cohort.late for cohort in cohorts) / due if due else None


@dataclass(frozen=True)
class Comparison:
    before: Sequence[ReplayResult]
    after: Sequence[ReplayResult]

    @property
    def gain(self) -> Mean:
        """More patients treated on time, out of `late_before`.

        Some changes save a steady number, and others a steady share: a busy year then has many more to save, which
        says nothing against the change. The interval is the difference estimator's or the ratio estimator's, to suit.
        """
        before, saved = np.array([outcome.everyone.late for outcome in self.before]), np.array(self.by_year)
        in_a_usual_year = saved - saved.sum() / max(1, before.sum()) * (before - before.mean())
        value, low, high = Mean.of(min(saved, in_a_usual_year, key=lambda it: it.var()).tolist()) or Mean(0.0)
        return Mean(value, low, high and min(high, self.late_before))

    @property
    def by_year(self) -> list[float]:
        """The gain in each."""
        return [
            before.everyone.late - after.everyone.late for before, after in zip(self.before, self.after, strict=True)
        ]

    @property
    def late_before(self) -> float:
        return fmean(outcome.everyone.late for outcome in self.before)

    @property
    def is_clear(self) -> bool:
        """The whole interval is a gain, and neither the protected nor those who wait longest pay for it."""
        gains = (self.gain.low or 0) > 0 and self.gain.value >= NOTICEABLE
        return gains and not self.abandons and not self.harms_protected

    @property
    def harms_protected(self) -> bool:
        return harms_protected(zip(self.before, self.after, strict=True))

    @property
    def abandons(self) -> bool:
        """Whether clearly more patients are over 60 days late."""
        before, after = (
            [it.everyone.figures["over_60_days_late"] or 0 for it in side] for side in (self.before, self.after)
        )
        rise = Mean.of(np.subtract(after, before).tolist())
        return rise is not None and (rise.low or 0) > 0
