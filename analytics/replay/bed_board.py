"""What a planner knows of the wards: who is in a bed, who is booked into one, and for how long each is planned."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace

from theatreplan.analytics.replay.booking import Booking, Person
from theatreplan.analytics.replay.ward_records import WardRecords
from theatreplan.analytics.replay.year import Year, get_planned_last_day, list_planned_beds
from theatreplan.optimizer.forecast.census import forecast_wards
from theatreplan.optimizer.problem import Beds, Case, Problem, UnitDay
from theatreplan.optimizer.wards import DAYS_AFTER, Occupant, WardState


class BedBoard:
    """The planned stays, as discharges and overstays change them. Days are counted from the year's start."""

    def __init__(self, year: Year) -> None:
        self.today = year.as_of
        """The last day on which it is known who is in a bed."""
        self.records = WardRecords(year)
        self._year = year
        self._planned = Counter[UnitDay]()
        self._beds_of: dict[Person, list[UnitDay]] = {}
        self._occupants: dict[Person, Occupant] = {}
        """Each person whose discharge is uncertain, in the unit in which their stay ends."""

    def add_booking(self, booking: Booking, goes_ahead: float = 1.0) -> None:
        """Plan a booking's beds. `goes_ahead` is the chance that its session has time for it."""
        case = booking.case
        beds = list(self.list_beds(case, booking.day))
        self._plan_beds(case.id, beds)
        if case.stay_days and beds and not case.own_beds:
            unit, _ = beds[-1]
            arrives = 1 + max((day for other, day in beds if other != unit), default=beds[0][1] - 1)
            self._occupants[case.id] = Occupant(unit, arrives, booking.day, case.stay_days, chance=goes_ahead)

    def add_other(self, number: int, person: Occupant) -> None:
        """Note an emergency, or plan the beds of one of the snapshot's inpatients."""
        self._occupants[number] = person
        if person.emergency:
            self.records.note_emergency(number, person)
        else:
            self._plan_beds(number, list_planned_beds(person))

    def remove(self, person: Person) -> None:
        """Free the beds of someone who will not have their stay, or has had it."""
        self._planned.subtract(self._beds_of.pop(person, ()))
        self._occupants.pop(person, None)

    def discharge(self, person: Person) -> None:
        """Note that someone's last day in a bed was `today`."""
        if person in self._occupants:
            self.records.note_discharge(person, self._occupants[person], self.today)
        self.remove(person)

    def list_beds(self, case: Case, surgery_day: int) -> Iterator[UnitDay]:
        """Yield the beds that a case is planned to take, apart from those in which its patient is already counted."""
        for offset in range(-case.preop_days, case.stay_days) if self._year.units else ():
            if (bed := (self._year.get_unit(case, offset), surgery_day + offset)) not in case.own_beds:
                yield bed

    def is_full(self, unit_day: UnitDay) -> bool:
        """Return whether the planned stays take every bed, before any is held for an emergency or an overstay."""
        row = self._year.get_beds(*unit_day)
        return row is not None and row.occupied + self._planned[unit_day] >= row.beds

    def add_beds(self, problem: Problem, start: int, units: Collection[str], *, forecast: bool) -> Problem:
        """Return the problem of the horizon from `start` with these units' beds, and perhaps with their forecast."""
        if self._year.first.beds is None:
            return problem
        overstays = Counter(person.unit for person in self._occupants.values() if self._is_overstaying(person))
        days_after = max([DAYS_AFTER, *(case.stay_days for case in problem.cases)])
        table = {}
        for unit in units:
            for day in range(min(start, self.today + 1), start + problem.days + days_after):
                if row := self._year.get_beds(unit, day):
                    overstaying = overstays[unit] if day <= self._guessed_discharge else 0
                    table[unit, day - start] = Beds(row.beds, row.occupied + self._planned[unit, day] + overstaying)
        if not forecast:
            return replace(problem, beds=table)
        occupants = (self._describe(person, start) for person in self._occupants.values() if person.unit in units)
        state = WardState(self.records.model, self.today - start, tuple(occupants))
        return replace(
            problem, beds=table, wards=forecast_wards(state, table, problem.start, problem.days, problem.cases)
        )

    def _plan_beds(self, person: Person, beds: list[UnitDay]) -> None:
        self._beds_of[person] = beds
        self._planned.update(beds)

    @property
    def _guessed_discharge(self) -> int:
        """The last day for which someone who is past their planned discharge is counted, as in the service."""
        return self.today + self._year.timing.overdue_discharge_days

    def _is_overstaying(self, person: Occupant) -> bool:
        return not person.emergency and get_planned_last_day(person) < self.today

    def _describe(self, person: Occupant, start: int) -> Occupant:
        """Return the person as the forecast needs them today, with their days counted from `start`."""
        unit, arrives, surgery, planned_days, emergency, _, chance = person
        until = self._guessed_discharge if self._is_overstaying(person) else get_planned_last_day(person)
        chance = 1.0 if surgery <= self.today else chance
        return Occupant(unit, arrives - start, surgery - start, planned_days, emergency, until - start, chance)
