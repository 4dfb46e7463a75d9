"""The random events of a replay. They are drawn in advance, so that every policy meets the same events."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from theatreplan.analytics.replay.year import Arrival
from theatreplan.optimizer.model.objective import Floats
from theatreplan.optimizer.spread import Spread

MAX_CANCELLATIONS = 8
"""No patient is cancelled at random more often than this."""


@dataclass(frozen=True, kw_only=True)
class EventRates:
    """How often things do not go as planned. The field names are keys of replay.json."""

    withdrawals: float = 0.0
    """The share of the waiting patients who leave the list in 14 days."""
    cancellations: float = 0.0
    """The share of the operations that the hospital cancels on the day."""
    vary: bool = False
    """Whether durations and stays are drawn at random. Otherwise they are as planned."""


class SampledEvents:
    """What will happen to each patient under one seed. Each attribute is in the order of the patients."""

    def __init__(self, patients: Sequence[Arrival], rates: EventRates, seed: int) -> None:
        random = np.random.default_rng([seed, 1])
        count = len(patients)
        with np.errstate(divide="ignore"):
            days_to_withdrawal = 14 * random.exponential(size=count) / abs(np.log1p(-rates.withdrawals))
        self.withdraws_on: Floats = np.floor(days_to_withdrawal) + [patient.listed_day + 1 for patient in patients]
        """The day on which the patient leaves the list, unless they are treated before it."""

        is_cancelled = random.random((count, MAX_CANCELLATIONS)) < rates.cancellations
        self.cancelled_times = is_cancelled.cumprod(axis=1).sum(axis=1)
        """How often the hospital cancels the operation on the day, before it is done."""

        self.minutes = [patient.case.expected_minutes for patient in patients]
        self.stay_days = [patient.case.stay_days for patient in patients]
        if rates.vary:
            self._draw_minutes_and_stays(patients, random)

    def _draw_minutes_and_stays(self, patients: Sequence[Arrival], random: np.random.Generator) -> None:
        z_scores = random.normal(size=(len(patients), 2)).tolist()
        for index, (minutes_z, stay_z) in enumerate(z_scores):
            case, _, true_minutes, true_stay = patients[index]
            self.minutes[index] = _convert_z_score(true_minutes or Spread.of(case), minutes_z)
            if case.stay_days:
                days = _convert_z_score(true_stay or Spread(case.stay_days, case.stay_sd), stay_z)
                self.stay_days[index] = max(1, case.icu_days, round(days))


def _convert_z_score(spread: Spread, z_score: float) -> float:
    """Return the value of a log-normal spread at this standard normal score."""
    if not (spread.mean and spread.sd):
        return spread.mean
    return float(np.exp(spread.logarithm.mean + z_score * spread.logarithm.stdev))
