"""What chance holds for each patient. It is drawn beforehand, so that every policy meets the same."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from theatreplan.analytics.replay.year import Arrival
from theatreplan.optimizer.model.objective import Floats
from theatreplan.optimizer.spread import Spread

ATTEMPTS = 8
"""A patient who was cancelled by chance so often is not cancelled again."""


@dataclass(frozen=True, kw_only=True)
class EventRates:
    withdrawals: float = 0.0
    """The share of the waiting patients who leave the list in 14 days."""
    cancellations: float = 0.0
    """The share of the operations that the hospital cancels on the day."""
    vary: bool = False
    """Whether durations and stays are drawn. Otherwise they are as planned."""


class SampledEvents:
    """Each array is in the order of the patients."""

    def __init__(self, patients: Sequence[Arrival], chance: EventRates, seed: int) -> None:
        random, count = np.random.default_rng([seed, 1]), len(patients)
        with np.errstate(divide="ignore"):
            patience = 14 * random.exponential(size=count) / abs(np.log1p(-chance.withdrawals))
        self.withdraws_on: Floats = np.floor(patience) + [it.listed_day + 1 for it in patients]
        self.cancelled_times = (random.random((count, ATTEMPTS)) < chance.cancellations).cumprod(axis=1).sum(axis=1)
        self.minutes = [it.case.expected_minutes for it in patients]
        self.stay_days = [it.case.stay_days for it in patients]
        for at, (time, stay) in enumerate(random.normal(size=(count, 2)).tolist()) if chance.vary else ():
            case, _, true_time, true_stay = patients[at]
            self.minutes[at] = _drawn(true_time or Spread.of(case), time)
            if case.stay_days:
                days = _drawn(true_stay or Spread(case.stay_days, case.stay_sd), stay)
                self.stay_days[at] = max(1, case.icu_days, round(days))


def _drawn(spread: Spread, score: float) -> float:
    if not (spread.mean and spread.sd):
        return spread.mean
    return float(np.exp(spread.logarithm.mean + score * spread.logarithm.stdev))
