"""What paired replays say about a change to the grid or the beds, and when they have said enough."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt
from statistics import fmean, stdev

import numpy as np
from scipy.special import stdtrit

from theatreplan.analytics.replay.paired import Pairs
from theatreplan.analytics.replay.protection import cancels_more, harms_protected
from theatreplan.analytics.replay.result import Cohort, ReplayResult
from theatreplan.analytics.replay.trial import Mean

NOTICEABLE_PATIENTS = 2
"""A gain of fewer patients is ignored, however certain it is."""
EARLY_QUANTILE = 0.995
"""A gain is accepted before the last year only by its 99% interval. Each look is one more chance to be lucky."""
YEARS_TO_JUDGE = 3
"""Fewer years can show that a change gains too little, but are too few to accept it, or to refuse it for its price."""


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

    @classmethod
    def of(cls, pairs: Pairs) -> "Comparison":
        return cls([before for before, _ in pairs], [after for _, after in pairs])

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

    def is_decided(self, needed: float) -> bool:
        """Return whether more years are unlikely to change the answer. There must be two years or more.

        That is so if the change is refused, if it is unlikely to gain the `needed` patients, or if it surely gains.
        """
        years, gain = len(self.before), self.gain.value
        error = stdev(self.by_year) / sqrt(years)  # a few years would flatter the ratio estimator
        if gain + error < needed:
            return True
        if years < YEARS_TO_JUDGE:
            return False
        is_sure = gain >= needed and gain > float(stdtrit(years - 1, EARLY_QUANTILE)) * error
        return self.is_refused or (self.is_clear and is_sure)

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
