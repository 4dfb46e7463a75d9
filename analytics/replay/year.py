"""A hospital over many horizons: its grid and beds repeat, and its patients keep coming.

Days are counted from the first horizon's first day.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from itertools import count
from statistics import fmean
from typing import NamedTuple

from theatreplan.analytics.wards.emergencies import EmergencyStay
from theatreplan.analytics.wards.stays import PastStay
from theatreplan.optimizer.problem import Beds, Case, Problem, UnitDay
from theatreplan.optimizer.wards import Occupant, WardModel

NO_BEDS = Beds(0, 0)


class Arrival(NamedTuple):
    """A patient of a replay, whether already waiting or still to come."""

    case: Case
    listed_day: int
    """The day on which the case joins the waiting list."""
    short_notice: bool = False
    """Whether the patient has said that they would come at short notice."""
    actual_minutes: float | None = None
    actual_stay_days: int | None = None
    """What will really happen, where the snapshot says so. No planner sees it."""


def get_planned_last_day(person: Occupant) -> int:
    """Return the last day for which someone's bed is planned."""
    return person.surgery + person.planned_days - 1 if person.counted_until is None else person.counted_until


def list_planned_beds(person: Occupant) -> list[UnitDay]:
    return [(person.unit, day) for day in range(person.arrives, get_planned_last_day(person) + 1)]


class Timing(NamedTuple):
    """The settings of `[service]` that say how far ahead things are done. docs/settings.md explains each."""

    lead_days: int = 7
    notice_days: int = 2
    release_days: int = 3
    rebook_days: int = 28
    overdue_discharge_days: int = 7


@dataclass(frozen=True, kw_only=True)
class Year:
    """The hospital and the patients that a replay simulates."""

    first: Problem
    """The first horizon. Only its pinned cases are needed here. Its beds do not count `inpatients`."""
    listed: tuple[Arrival, ...]
    """The waiting list."""
    bucket_weights: Mapping[str, float]
    table_order: tuple[str, ...]
    """The ids of the sessions, in the order of the hospital's table."""
    arrivals: tuple[Arrival, ...] | None = None
    """The patients who are still to come. None means that they are to be estimated from the list."""
    fortnights: int = 26
    """The number of horizons."""
    timing: Timing = field(default_factory=Timing)
    ward_model: WardModel = field(default_factory=WardModel)
    """How stays vary and emergencies come, as learnt before the start."""
    past_stays: tuple[PastStay, ...] = ()
    """The theatre log's stays, if the model was learnt from them."""
    inpatients: tuple[Occupant, ...] = ()
    """Those who are in a bed on the day of the snapshot, or are already booked to come in."""
    emergencies: tuple[EmergencyStay, ...] = ()
    """The hospital's whole table. No planner sees what lies after `as_of`."""
    as_of: int = -7
    """The day on which the snapshot was taken."""

    @property
    def first_day(self) -> int:
        """The day after the first horizon is planned. Whoever is listed before it is on the first list."""
        return 1 - self.timing.lead_days

    @property
    def first_open_day(self) -> int:
        """The first day on which anyone can be admitted. A snapshot from within its horizon has days that are gone."""
        return self.as_of if 0 < self.as_of < self.first.days else -self.timing.lead_days

    @property
    def end(self) -> int:
        """The first day after the replay."""
        return self.fortnights * self.first.days

    @cached_property
    def patients(self) -> list[Arrival]:
        """The waiting list, followed by the arrivals."""
        return [*self.listed, *(self.arrivals or ())]

    @cached_property
    def units(self) -> list[str]:
        """The names of the bed units."""
        return sorted({unit for unit, _ in self.first.beds or ()})

    def day_of(self, when: date) -> int:
        """Return a date as a day of the year."""
        return (when - self.first.start).days

    def generate_ids(self) -> Iterator[str]:
        """Yield ids for made-up patients, in sorted order.

        They cannot clash with real ids, because each has more plus signs than any id on the list.
        """
        most_pluses = max((patient.case.id.count("+") for patient in self.listed), default=0)
        pluses = "+" * (most_pluses + 1)
        return (f"new{pluses}{number:06}" for number in count(1))

    def get_beds(self, unit: str, day: int) -> Beds | None:
        """Return a unit's beds and census on any day. None means a day before the start with no row.

        The first horizon's beds repeat. Beds that are occupied on the same weekday in every week of the
        first horizon are assumed to be occupied all year. The rest of the census is today's inpatients.
        They leave, and the replay's own patients take their place.
        """
        if (unit, day) not in self._known_beds:
            self._known_beds[unit, day] = self._find_beds(unit, day)
        return self._known_beds[unit, day]

    @cached_property
    def _known_beds(self) -> dict[UnitDay, Beds | None]:
        return {}

    def _find_beds(self, unit: str, day: int) -> Beds | None:
        table = self.first.beds or {}
        days = self.first.days
        if day < 0:
            return table.get((unit, day))
        if day < days:
            return table.get((unit, day), NO_BEDS)
        beds = table.get((unit, day % days), NO_BEDS).beds
        matching_days = range(day % 7, days, 7) if days % 7 == 0 else (day % days,)
        always_occupied = min(table.get((unit, other), NO_BEDS).occupied for other in matching_days)
        return Beds(beds, max(always_occupied, table.get((unit, day), NO_BEDS).occupied))

    def count_emergency_beds(self, unit: str) -> int:
        """Return how many of a unit's beds the emergencies take on average."""
        model = self.ward_model.emergencies.get(unit)
        return round(fmean(model.daily) * sum(model.stay)) if model else 0

    def get_stay(self, case: Case) -> tuple[UnitDay, ...]:
        """Return the beds that a case needs, with days counted from surgery. Empty if beds are not planned."""
        if self.first.beds is None:
            return ()
        return tuple((self.get_unit(case, offset), offset) for offset in range(-case.preop_days, case.stay_days))

    def get_unit(self, case: Case, days_after_surgery: int) -> str:
        """Return the unit in which the patient lies on this day of the stay."""
        return self.first.icu_unit if 0 <= days_after_surgery < case.icu_days else case.bed_unit
