"""What will really happen in a replay. It is settled in advance, so that every policy meets the same events.

Where the snapshot says what happens, that is used. The rest is drawn. Each patient's draws depend only on the seed
and the case's id, and each day's emergencies only on the seed and the days before it.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from hashlib import shake_128
from math import exp, floor, inf, log, log1p, sqrt
from operator import neg
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from theatreplan.analytics.replay.year import Arrival, Year, get_planned_last_day
from theatreplan.analytics.wards.emergencies import find_last_known_day
from theatreplan.optimizer.forecast.stays import find_curve, make_default_curve
from theatreplan.optimizer.spread import Spread
from theatreplan.optimizer.wards import UNKNOWN_STAY, Curve, Emergencies, Occupant

MAX_CANCELLATIONS = 8
"""No patient is cancelled at random more often than this."""
CORRELATION = 0.35
"""Between the normal scores of an operation's minutes and of its stay. Real ones have a rank correlation of 0.34."""
_NORMAL = NormalDist()


@dataclass(frozen=True, kw_only=True)
class EventRates:
    """How often things do not go as planned. The field names are keys of replay.json."""

    withdrawals: float = 0.0
    """The share of the waiting patients who leave the list in 14 days."""
    cancellations: float = 0.0
    """The share of the operations that the hospital cancels on the day, for other reasons than a bed or time."""
    vary: bool = True
    """Whether minutes and stays vary, and emergencies come. If not, there is no forecast and no nightly step."""


AS_PLANNED = EventRates(vary=False)


class Outcome(NamedTuple):
    """What will happen to one patient."""

    minutes: float
    stay_days: int
    withdraws_on: float
    """The day on which the patient leaves the list, unless they are treated before it. Infinity means never."""
    cancelled_times: int
    """How often the hospital cancels the operation for other reasons, before it is done."""


class Events(NamedTuple):
    """Everything that will happen under one seed."""

    outcomes: dict[str, Outcome]
    """By case id."""
    other_stays: list[tuple[Occupant, int]]
    """Each inpatient of the snapshot and each emergency, with their last day in the bed."""


def draw_events(year: Year, rates: EventRates, seed: int) -> Events:
    """Return what will happen in the year under this seed."""
    outcomes = {patient.case.id: _draw_outcome(year, patient, rates, seed) for patient in year.patients}
    if not rates.vary:
        return Events(outcomes, [(person, get_planned_last_day(person)) for person in year.inpatients])
    stays = []
    twins = Counter[Occupant]()
    for person, last_day in _list_known_stays(year):
        if last_day is None:
            twins[person] += 1
            (chance,) = _draw_uniforms(seed, f"{person} {twins[person]}", 1)
            last_day = _find_last_day(year, person, chance)
        stays.append((person, last_day))
    for unit, emergencies in year.ward_model.emergencies.items():
        stays += _draw_emergencies(year, unit, emergencies, seed)
    return Events(outcomes, stays)


def is_all_known(year: Year) -> bool:
    """Return whether the snapshot says what happens to every patient and to the emergencies.

    The first days' inpatients do not count: no table says when they really leave, and it matters little in a year.
    """
    has_minutes = all(patient.actual_minutes is not None for patient in year.patients)
    if year.first.beds is None:
        return has_minutes
    has_stays = all(patient.actual_stay_days is not None for patient in year.patients if patient.case.stay_days)
    return has_minutes and has_stays and (not year.emergencies or find_last_known_emergency(year) >= year.end)


def find_last_known_emergency(year: Year) -> int:
    """Return the last day whose emergencies the snapshot gives. Later ones are drawn."""
    as_of = year.first.date_of(year.as_of)
    goes_on = any(stay.admitted > as_of for stay in year.emergencies)
    return year.day_of(find_last_known_day(year.emergencies, year.first.date_of(year.end) if goes_on else as_of))


def _list_known_stays(year: Year) -> Iterator[tuple[Occupant, int | None]]:
    """Yield the snapshot's inpatients and emergencies, each with the last day in the bed if it is known."""
    for person in year.inpatients:
        yield person, None
    for unit, admitted, last_day in year.emergencies:
        day = year.day_of(admitted)
        yield Occupant(unit, day, day, emergency=True), year.day_of(last_day) if last_day else None


def _draw_outcome(year: Year, patient: Arrival, rates: EventRates, seed: int) -> Outcome:
    case = patient.case
    for_minutes, for_stay, for_withdrawal, for_cancellation = _draw_uniforms(seed, case.id, 4)
    withdraws_on = inf
    if rates.withdrawals:
        withdraws_on = patient.listed_day + 1 + floor(14 * log(for_withdrawal) / log1p(-rates.withdrawals))
    cancelled_times = 0
    if rates.cancellations:
        cancelled_times = min(MAX_CANCELLATIONS, floor(log(for_cancellation) / log(rates.cancellations)))
    if not rates.vary:
        return Outcome(case.expected_minutes, case.stay_days, withdraws_on, cancelled_times)

    minutes, stay_days = patient.actual_minutes, patient.actual_stay_days
    minutes_score = _NORMAL.inv_cdf(for_minutes)
    if minutes is None:
        minutes = _convert_score(
            Spread(max(1.0, case.expected_minutes + case.extra_minutes), case.minutes_sd), minutes_score
        )
    if stay_days is None and case.stay_days:
        stay_score = CORRELATION * minutes_score + sqrt(1 - CORRELATION**2) * _NORMAL.inv_cdf(for_stay)
        curve = find_curve(year.ward_model, case.bed_unit, case.stay_days)
        stay_days = max(case.icu_days, _count_days(curve, _NORMAL.cdf(-stay_score)))
    return Outcome(minutes, stay_days or 0, withdraws_on, cancelled_times)


def _find_last_day(year: Year, person: Occupant, chance: float) -> int:
    """Return the last day that this share of such stays reach, given the days spent by the day of the snapshot."""
    if not person.emergency:
        curve = find_curve(year.ward_model, person.unit, person.planned_days)
    elif person.unit in year.ward_model.emergencies:
        curve = year.ward_model.emergencies[person.unit].stay
    else:
        curve = make_default_curve(UNKNOWN_STAY)
    days_spent = max(0, year.as_of - person.surgery)
    if days_spent >= len(curve):  # nobody has been seen to stay so long, so the curve begins again
        return year.as_of + _count_days(curve, chance) - 1
    return person.surgery + _count_days(curve, chance * curve[days_spent]) - 1


def _draw_emergencies(year: Year, unit: str, model: Emergencies, seed: int) -> Iterator[tuple[Occupant, int]]:
    """Draw a unit's emergencies for the days that the snapshot does not cover."""
    random = np.random.default_rng([seed, 4, *unit.encode()])
    extra_variance = max(model.dispersion - 1, 1e-6)
    for day in range(find_last_known_emergency(year) + 1, year.end):
        # A Poisson count whose rate follows this gamma distribution has the model's dispersion.
        rate = random.gamma(model.daily[year.first.date_of(day).weekday()] / extra_variance, extra_variance)
        for chance in (1 - random.random(random.poisson(rate))).tolist():
            yield Occupant(unit, day, day, emergency=True), day + _count_days(model.stay, chance) - 1


def _draw_uniforms(seed: int, name: str, count: int) -> list[float]:
    """Return random numbers between 0 and 1 that depend on nothing but the seed and the name."""
    digest = shake_128(f"{seed} {name}".encode()).digest(4 * count)
    return [(int.from_bytes(digest[at : at + 4]) + 0.5) / 2**32 for at in range(0, len(digest), 4)]


def _count_days(curve: Curve, chance: float) -> int:
    """Return the length of the stay that this share of all stays reaches. It is at least one day."""
    return max(1, bisect_left(curve, -chance, key=neg))


def _convert_score(spread: Spread, score: float) -> float:
    """Return the value of a lognormal spread at this standard normal score."""
    if not (spread.mean and spread.sd):
        return spread.mean
    return exp(spread.logarithm.mean + score * spread.logarithm.stdev)
