"""Test the forecast of the wards on the hospital's own history.

Each past horizon is forecast as a schedule would have been: some days ahead, with a model of what was known by then.
The operations that were really done stand for the bookings.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from statistics import fmean
from typing import NamedTuple

from theatreplan.analytics.wards.emergencies import EmergencyStay, learn_emergencies
from theatreplan.analytics.wards.stays import PastStay, learn_stays
from theatreplan.optimizer.forecast.outlook import WardDay, compute_outlook
from theatreplan.optimizer.problem import Beds, Goals, Problem
from theatreplan.optimizer.wards import Occupant, WardForecast, WardModel, WardState

POOR_COVERAGE = 0.6
"""A ward's days move together, so a good band can hold as few as this by chance, but seldom fewer."""
FEWEST_DAYS = 40
"""With fewer days, a forecast is not called poor."""
_HORIZON_DAYS, _LEAD_DAYS = 14, 7
_MOST_HORIZONS = 13
_HORIZONS_PER_MODEL = 4
_DAYS_TO_LEARN = 56
_DAYS_TO_END = 28
"""The log's latest days are not tested, because it does not yet have their long stays."""
_SAMPLES = 400
_UNLIMITED = 10**6


class WardScore(NamedTuple):
    """How a unit's forecast did, on the days whose number of patients was not certain."""

    days: int
    coverage: float
    """The share of the days whose patients were inside the 80% band."""
    forecast_mean: float
    actual_mean: float
    error: float
    """The mean absolute error, in beds."""

    @property
    def is_poor(self) -> bool:
        return self.days >= FEWEST_DAYS and self.coverage < POOR_COVERAGE


class WardBacktest(NamedTuple):
    first_day: date
    last_day: date
    by_unit: dict[str, WardScore]


@dataclass(frozen=True)
class WardHistory:
    """The stays and the emergencies that are known on `as_of`."""

    stays: Sequence[PastStay]
    emergencies: Sequence[EmergencyStay]
    as_of: date
    closed_weekdays: Mapping[str, Collection[int]]
    """For every unit. Monday is 0."""
    prior: WardModel
    """What is known without the history."""

    def learn(self, day: date) -> WardModel:
        """Return the model that could be learnt at the end of this day."""
        learns_stays = self.prior.stay_sd_share is None
        stays = learn_stays(self.stays, day, self.prior.day_units) if learns_stays else {}
        return replace(self.prior, stays=stays, emergencies=learn_emergencies(self.emergencies, day))


def run_backtest(history: WardHistory) -> WardBacktest | None:
    """Return each unit's score over the latest half year, or None if the history is too short.

    If the log and the emergencies cover different periods, only one of them is tested.
    """
    for tested in (history, replace(history, stays=()), replace(history, emergencies=())):
        if starts := _choose_starts(tested):
            break
    else:
        return None
    days_by_unit = defaultdict(list)
    for index, start in enumerate(starts):
        if index % _HORIZONS_PER_MODEL == 0:
            model = tested.learn(start - timedelta(_LEAD_DAYS))
        for unit, forecast, actual in _test_horizon(tested, model, start):
            days_by_unit[unit].append((forecast, actual))
    scores = {unit: _score_days(days) for unit, days in sorted(days_by_unit.items())}
    return WardBacktest(starts[0], starts[-1] + timedelta(_HORIZON_DAYS - 1), scores) if scores else None


def _choose_starts(history: WardHistory) -> list[date]:
    """Return the first day of each horizon to test, in a period that both tables cover."""
    periods = []
    if operations := [stay.surgery for stay in history.stays]:
        periods.append((min(operations), min(max(operations), history.as_of - timedelta(_DAYS_TO_END))))
    if admissions := [stay.admitted for stay in history.emergencies]:
        periods.append((min(admissions), max(admissions)))
    if not periods:
        return []
    first, last = max(first for first, _ in periods), min(last for _, last in periods)
    count = min(_MOST_HORIZONS, ((last - first).days - _DAYS_TO_LEARN - _LEAD_DAYS) // _HORIZON_DAYS)
    return [last - timedelta(_HORIZON_DAYS * back - 1) for back in range(count, 0, -1)]


def _test_horizon(history: WardHistory, model: WardModel, start: date) -> Iterator[tuple[str, WardDay, int]]:
    """Yield the unit, the forecast and the real number of patients, for each day that was not certain."""
    today = -_LEAD_DAYS
    beds = {
        (unit, day): Beds(0 if (start.weekday() + day) % 7 in closed else _UNLIMITED, 0)
        for unit, closed in history.closed_weekdays.items()
        for day in range(today, _HORIZON_DAYS)
    }
    occupants, actual = [], dict.fromkeys(beds, 0)
    for person, last_day in _list_people(history, start):
        if not person.emergency or person.arrives <= today:
            occupants.append(person)
        for day in range(max(today, person.arrives), min(last_day + 1, _HORIZON_DAYS)):
            actual[person.unit, day] += 1

    no_goals = Goals(0, 0, 0, 0)
    wards = WardForecast(state=WardState(model, today, tuple(occupants)))
    problem = Problem(
        start=start,
        days=_HORIZON_DAYS,
        cases=(),
        sessions=(),
        beds=beds,
        targets=no_goals,
        weights=no_goals,
        wards=wards,
    )
    for (unit, day), forecast in compute_outlook(problem, {}, samples=_SAMPLES).wards.items():
        if not (forecast.is_certain and forecast.low == actual[unit, day]):
            yield unit, forecast, actual[unit, day]


def _list_people(history: WardHistory, start: date) -> Iterator[tuple[Occupant, int]]:
    """Yield everyone who was in a bed between the day of the forecast and the horizon's end, with their last day."""
    stays = [(stay.unit, stay.surgery, stay.days, stay.planned_days, False) for stay in history.stays]
    stays += [
        (unit, admitted, ((last_day or history.as_of) - admitted).days + 1, 0, True)
        for unit, admitted, last_day in history.emergencies
    ]
    for unit, begins, days, planned_days, emergency in stays:
        first = (begins - start).days
        if unit in history.closed_weekdays and -_LEAD_DAYS - days < first < _HORIZON_DAYS:
            closed = history.closed_weekdays[unit]
            days = next((day for day in range(min(days, 7)) if (begins.weekday() + day) % 7 in closed), days)
            if days and first + days > -_LEAD_DAYS:
                yield Occupant(unit, first, first, planned_days, emergency), first + days - 1


def _score_days(days: Sequence[tuple[WardDay, int]]) -> WardScore:
    return WardScore(
        days=len(days),
        coverage=round(fmean(forecast.low <= actual <= forecast.high for forecast, actual in days), 3),
        forecast_mean=round(fmean(forecast.mean for forecast, _ in days), 2),
        actual_mean=round(fmean(actual for _, actual in days), 2),
        error=round(fmean(abs(forecast.mean - actual) for forecast, actual in days), 2),
    )
