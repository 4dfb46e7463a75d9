"""Learn how many emergencies come to each unit, and how long they stay."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from itertools import pairwise
from math import sqrt
from typing import NamedTuple

import numpy as np

from theatreplan.analytics.wards.survival import estimate_curve
from theatreplan.optimizer.forecast.presence import Floats, Ints
from theatreplan.optimizer.forecast.stays import make_mean_curve
from theatreplan.optimizer.wards import Curve, Emergencies

_HISTORY_DAYS = 364
_RECENT_DAYS = 100
_USUAL_WEEK = np.array([1.10, 1.04, 1.02, 1.01, 1.01, 0.96, 0.86])
"""Each weekday's admissions ÷ the mean. Monday and Sunday are measured (see docs/risk.md), and the rest lie between."""
_LEAST_WEEKDAY_SD = 0.07
"""How far a unit's weekdays are assumed to differ from the usual week, unless its history shows more."""
_USUAL_DISPERSION, _DISPERSION_WEIGHT = 1.6, 14
_USUAL_DAYS, _STAY_WEIGHT = 5, 10
"""What is assumed without a history, and how many days, or stays, that counts for."""


class EmergencyStay(NamedTuple):
    """A row of the table of emergencies."""

    unit: str
    admitted: date
    last_day: date | None
    """None while the patient is there."""

    def is_in(self, day: date) -> bool:
        return self.admitted <= day <= (self.last_day or day)


def learn_emergencies(stays: Iterable[EmergencyStay], as_of: date) -> dict[str, Emergencies]:
    """Return each unit's emergencies, from what was known at the end of `as_of`."""
    known = [stay for stay in stays if stay.admitted <= as_of]
    if not known:
        return {}
    first_day = max(_find_first_day(known, as_of), as_of - timedelta(_HISTORY_DAYS - 1))
    days = (as_of - first_day).days + 1
    by_unit = defaultdict(list)
    for stay in known:
        if stay.admitted >= first_day:
            by_unit[stay.unit].append(stay)

    weekdays = (first_day.weekday() + np.arange(days)) % 7
    learnt = {}
    for unit, own in sorted(by_unit.items()):
        counts = np.bincount([(stay.admitted - first_day).days for stay in own], minlength=days)
        daily = _estimate_weekdays(counts, weekdays)
        dispersion = _estimate_dispersion(counts, daily[weekdays])
        level_sd = round(sqrt(dispersion / len(own)), 4)
        learnt[unit] = Emergencies(tuple(daily.round(4).tolist()), dispersion, _estimate_stay(own, as_of), level_sd)
    return learnt


def find_last_known_day(stays: Sequence[EmergencyStay], as_of: date) -> date:
    """Return the last day that the table covers.

    That is `as_of`, unless the time since the last admission is over twice as long as any recent gap between two.
    """
    days = sorted({stay.admitted for stay in stays if stay.admitted <= as_of})
    if not days:
        return as_of
    longest_gap = max(((later - earlier).days for earlier, later in pairwise(days[-_RECENT_DAYS:])), default=0)
    return days[-1] if (as_of - days[-1]).days > 2 * longest_gap > 0 else as_of


def _find_first_day(stays: Sequence[EmergencyStay], as_of: date) -> date:
    """Return the day from which the table is complete.

    An export may include long stays that began before its period. Its first discharge then shows where that begins.
    """
    discharges = [stay.last_day for stay in stays if stay.last_day and stay.last_day < as_of]
    first_discharge = min(discharges, default=as_of)
    if any(stay.admitted >= first_discharge for stay in stays) and discharges:
        return first_discharge
    return min(stay.admitted for stay in stays)


def _estimate_weekdays(counts: Ints, weekdays: Ints) -> Floats:
    """Return each weekday's mean. It moves from the usual week as far as chance does not explain the difference."""
    seen = np.bincount(weekdays, counts, minlength=7)
    usual = _USUAL_WEEK * counts.sum() / _USUAL_WEEK[weekdays].sum()
    expected = usual * np.bincount(weekdays, minlength=7)
    excess = (((seen - expected) ** 2).sum() - expected.sum()) / (expected**2).sum()
    weight = 1 / max(excess, _LEAST_WEEKDAY_SD**2)
    return np.asarray(usual * (seen + weight) / (expected + weight))


def _estimate_dispersion(counts: Ints, means: Floats) -> float:
    """Return the variance of a day's admissions ÷ their mean."""
    seen = ((counts - means) ** 2).sum() / means.sum()
    shrunk = np.average([seen, _USUAL_DISPERSION], weights=[len(counts), _DISPERSION_WEIGHT])
    return round(max(1.0, float(shrunk)), 3)


def _estimate_stay(stays: Sequence[EmergencyStay], as_of: date) -> Curve:
    ended, ongoing = [], []
    for stay in stays:
        if stay.last_day and stay.last_day < as_of:
            ended.append((stay.last_day - stay.admitted).days + 1)
        else:
            ongoing.append((as_of - stay.admitted).days + 1)
    mean_days = (sum(ended) + sum(ongoing) + _USUAL_DAYS) / (len(ended) + 1)
    return estimate_curve(ended, make_mean_curve(mean_days), _STAY_WEIGHT, ongoing)
