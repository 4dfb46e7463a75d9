"""A hospital over many horizons: its grid and beds repeat, and its patients keep coming.

Days are counted from the first horizon's first day.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import NamedTuple

from theatreplan.optimizer.problem import Beds, Case, Problem, UnitDay, classify_due_day
from theatreplan.optimizer.spread import Spread

LEAD_DAYS = 7
"""Each horizon is planned this many days before it starts."""
FIRST_DAY = 1 - LEAD_DAYS
"""A patient who is listed before this day is already waiting when the first horizon is planned."""
NO_BEDS = Beds(0, 0)


class Arrival(NamedTuple):
    """A patient of a replay, whether already waiting or still to come."""

    case: Case
    listed_day: int
    """The day on which the case joins the waiting list."""
    time: Spread | None = None
    stay: Spread | None = None
    """The minutes and the stay that the theatre log predicts. They may differ from what is planned."""


@dataclass(frozen=True, kw_only=True)
class Year:
    """The hospital and the patients that a replay simulates."""

    first: Problem
    """The first horizon. Only its pinned cases are needed here."""
    listed: tuple[Arrival, ...]
    """The waiting list."""
    bucket_weights: Mapping[str, float]
    table_order: tuple[str, ...]
    """The ids of the sessions, in the order of the hospital's table."""
    arrivals: tuple[Arrival, ...] | None = None
    """The patients who are still to come. None means that they are to be estimated from the list."""
    fortnights: int = 26
    """The number of horizons."""
    rebook_days: int = 28
    """A cancelled operation should be done within this many days."""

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

    def get_stay(self, case: Case) -> tuple[UnitDay, ...]:
        """Return the beds that a case needs, with days counted from surgery. Empty if beds are not planned."""
        if self.first.beds is None:
            return ()
        return tuple(self.list_bed_days(case, 0, case.stay_days))

    def list_bed_days(self, case: Case, surgery_day: int, stay_days: int) -> Iterator[UnitDay]:
        """Yield the unit and the day of each bed that the patient takes, given this day of surgery and stay."""
        for offset in range(-case.preop_days, stay_days):
            unit = self.first.icu_unit if 0 <= offset < case.icu_days else case.bed_unit
            yield unit, surgery_day + offset

    def build_horizon(self, start: int, waiting: Iterable[Case], booked_beds: Mapping[UnitDay, int]) -> Problem:
        """Return the problem for the horizon that begins on `start`. `booked_beds` are added to its census."""
        cases = tuple(self._shift_case(case, start) for case in waiting)
        first_day = start - max((case.preop_days for case in cases), default=0)
        end_day = start + self.first.days + max((case.stay_days for case in cases), default=0)
        table = {}
        for unit in self.units:
            for day in range(first_day, end_day):
                if beds := self.get_beds(unit, day):
                    table[unit, day - start] = Beds(beds.beds, beds.occupied + booked_beds.get((unit, day), 0))
        return replace(self.first, start=self.first.date_of(start), cases=cases, beds=self.first.beds and table)

    def _shift_case(self, case: Case, start: int) -> Case:
        """Return the case with its days counted from `start`, and with the weight that it has by then."""
        due_bucket = classify_due_day(case.due_day - start, self.first.days)
        return replace(
            case,
            bucket=due_bucket,
            weight=case.class_weight * self.bucket_weights[due_bucket],
            earliest_day=case.earliest_day - start,
            due_day=case.due_day - start,
            waited_days=None if case.waited_days is None else case.waited_days + start,
            away=case.away and (case.away[0] - start, case.away[1] - start),
            pinned_session="" if start else case.pinned_session,
            busy=tuple(day - start for day in case.busy),
            own_beds=() if start else case.own_beds,
            rebook_by=None if case.rebook_by is None else case.rebook_by - start,
        )
