"""A hospital over many horizons: its grid and beds repeat, and its patients keep coming.

Days are counted from the first horizon's first day.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import NamedTuple

from theatreplan.optimizer.problem import Beds, Case, Problem, UnitDay, bucket
from theatreplan.optimizer.spread import Spread

LEAD_DAYS = 7
"""Each horizon is planned so many days before it starts."""
FIRST_DAY = 1 - LEAD_DAYS
"""Whoever is listed before it is waiting when the first horizon is planned."""


class Arrival(NamedTuple):
    case: Case
    listed_day: int
    """The day on which it becomes known."""
    time: Spread | None = None
    stay: Spread | None = None
    """What the theatre log expects of its minutes and its stay, whatever the plan takes them to be."""


@dataclass(frozen=True, kw_only=True)
class Year:
    first: Problem
    """The first horizon. Of its cases it needs only the pinned ones."""
    listed: tuple[Arrival, ...]
    """The waiting list."""
    bucket_weights: Mapping[str, float]
    table_order: tuple[str, ...]
    """The sessions' ids, as the hospital lists them."""
    arrivals: tuple[Arrival, ...] | None = None
    """None if they are to be estimated from the list."""
    fortnights: int = 26
    rebook_days: int = 28

    @property
    def end(self) -> int:
        """The first day after the replay."""
        return self.fortnights * self.first.days

    @cached_property
    def patients(self) -> list[Arrival]:
        return [*self.listed, *(self.arrivals or ())]

    @cached_property
    def units(self) -> list[str]:
        return sorted({unit for unit, _ in self.first.beds or ()})

    def new_ids(self) -> Iterator[str]:
        """For made-up patients, in sorted order. Each has more plus signs than any id on the list."""
        pluses = "+" * (1 + max((it.case.id.count("+") for it in self.listed), default=0))
        return (f"new{pluses}{number:06}" for number in count(1))

    def beds_on(self, unit: str, day: int) -> Beds | None:
        """The first horizon's beds repeat, and so does the part of its census that is there in each of its weeks.

        The rest of the census is today's inpatients, who leave. The replay's own patients take their place.
        """
        table, days = self.first.beds or {}, self.first.days
        if day < 0:
            return table.get((unit, day))
        if day < days:
            return table.get((unit, day), Beds(0, 0))
        beds, _ = table.get((unit, day % days), Beds(0, 0))
        alike = range(day % 7, days, 7) if days % 7 == 0 else (day % days,)
        held = min(table.get((unit, other), Beds(0, 0)).occupied for other in alike)
        return Beds(beds, max(held, table.get((unit, day), Beds(0, 0)).occupied))

    def stay_of(self, case: Case) -> tuple[UnitDay, ...]:
        """Its beds, by days from surgery."""
        return () if self.first.beds is None else tuple(self.bed_days(case, 0, case.stay_days))

    def bed_days(self, case: Case, operated: int, stay_days: int) -> Iterator[UnitDay]:
        """Where the patient lies, if operated on that day and kept so long."""
        for offset in range(-case.preop_days, stay_days):
            yield self.first.icu_unit if 0 <= offset < case.icu_days else case.bed_unit, operated + offset

    def horizon(self, start: int, waiting: Iterable[Case], taken: Mapping[UnitDay, int]) -> Problem:
        """The problem that a planner is given for the horizon from this day, with these beds already promised."""
        cases = tuple(self._seen_from(start, case) for case in waiting)
        reach = range(
            start - max((case.preop_days for case in cases), default=0),
            start + self.first.days + max((case.stay_days for case in cases), default=0),
        )
        beds = {
            (unit, day - start): Beds(found.beds, found.occupied + taken.get((unit, day), 0))
            for unit in self.units
            for day in reach
            if (found := self.beds_on(unit, day))
        }
        return replace(self.first, start=self.first.date_of(start), cases=cases, beds=self.first.beds and beds)

    def _seen_from(self, start: int, case: Case) -> Case:
        its_bucket = bucket(case.due_day - start, self.first.days)
        return replace(
            case,
            bucket=its_bucket,
            weight=case.class_weight * self.bucket_weights[its_bucket],
            earliest_day=case.earliest_day - start,
            due_day=case.due_day - start,
            waited_days=None if case.waited_days is None else case.waited_days + start,
            away=case.away and (case.away[0] - start, case.away[1] - start),
            pinned_session="" if start else case.pinned_session,
            busy=tuple(day - start for day in case.busy),
            own_beds=() if start else case.own_beds,
            rebook_by=None if case.rebook_by is None else case.rebook_by - start,
        )
