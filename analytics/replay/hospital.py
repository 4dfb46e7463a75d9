"""What really happens in a replay: who lies in which bed, and how long each session runs. No planner sees this."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from theatreplan.analytics.replay.booking import Booking, Cancellation, Cause, Person
from theatreplan.analytics.replay.events import Events
from theatreplan.analytics.replay.year import Year
from theatreplan.optimizer.forecast.simulation import admission_rank
from theatreplan.optimizer.model.risk import overrun_chance
from theatreplan.optimizer.problem import Session
from theatreplan.optimizer.wards import GRACE_MINUTES, Occupant


class Operation(NamedTuple):
    """An operation that was done."""

    day: int
    minutes: float
    overtime: float
    """The minutes by which it, with the turnover before it, ran past the end of its session."""


class SessionRun(NamedTuple):
    """A session that had a list."""

    ran_over: bool
    """Whether the whole list needed more than the session's time, even if a case was then cancelled."""
    overrun_chance: float
    """The chance that was stated for the list."""


class _Stay(NamedTuple):
    """The real stay of someone who is in hospital."""

    last_day: int
    unit: str
    """The unit in which the stay ends."""
    booking: Booking | None = None


class Hospital:
    """The wards and the theatres. With `can_overflow` false, there is always a bed and always time."""

    def __init__(self, year: Year, events: Events, *, can_overflow: bool) -> None:
        self.operations: dict[str, Operation] = {}
        """By case id."""
        self.session_runs: list[SessionRun] = []
        self._year = year
        self._outcomes = events.outcomes
        self._can_overflow = can_overflow
        self._stays: dict[Person, _Stay] = {}
        self._cancelled_times = Counter[str]()
        self._others: dict[int, list[tuple[int, Occupant, int]]] = defaultdict(list)
        """By the day on which they come: each one's number, who they are, and their last day."""
        for number, (person, last_day) in enumerate(events.other_stays):
            self._others[person.arrives].append((number, person, last_day))

    def discharge(self, today: int) -> list[Person]:
        """Send home those whose stay is over, or whose unit is closed today, and return them."""
        closed = self._find_closed_units(today)
        leaving = [
            person
            for person, stay in self._stays.items()
            if stay.last_day < today or (closed and self._find_unit(stay, today) in closed)
        ]
        for person in leaving:
            del self._stays[person]
        return leaving

    def send_home(self, case_id: str) -> None:
        """Free the bed of a patient who will not have their operation."""
        self._stays.pop(case_id, None)

    def admit_others(self, today: int) -> list[tuple[int, Occupant]]:
        """Give a bed to each emergency and each inpatient of the snapshot, even past the last one, and return them.

        No emergency comes to a unit that is closed.
        """
        closed = self._find_closed_units(today)
        admitted = []
        for number, person, last_day in self._others.pop(today, ()):
            if not (person.emergency and person.unit in closed):
                self._stays[number] = _Stay(last_day, person.unit)
                admitted.append((number, person))
        return admitted

    def admit(self, today: int, bookings: Iterable[Booking]) -> Iterator[Cancellation]:
        """Admit the patients who need a bed today, and yield a cancellation for each who finds the unit full.

        Protected patients and those who were cancelled before come first, and then all by due date.
        """
        queue = [booking for booking in bookings if booking.admission_day == today]
        queue.sort(key=lambda booking: admission_rank(booking.case))
        taken = Counter(self._find_unit(stay, today) for stay in self._stays.values())
        for booking in queue:
            stay = self._begin_stay(booking)
            unit = self._find_unit(stay, today)
            if self._is_full(unit, today, taken[unit]):
                yield Cancellation.of(booking, "no_bed")
            else:
                taken[unit] += 1
                self._stays[booking.case.id] = stay

    def operate(self, today: int, bookings: Iterable[Booking]) -> Iterator[Cancellation]:
        """Run today's sessions in their published order, and yield a cancellation for each case that does not start."""
        lists = defaultdict(list)
        for booking in bookings:
            if booking.day == today:
                lists[booking.session].append(booking)
        for session, booked in lists.items():
            for booking, cause in self._run_session(session, sorted(booked, key=lambda booking: booking.offset)):
                self.send_home(booking.case.id)
                yield Cancellation.of(booking, cause)

    def count_patients(self, unit: str, today: int, planned_on: int) -> int:
        """Return how many people are in a unit, without those who were booked after the plan of that day."""
        row = self._year.get_beds(unit, today)
        return (row.occupied if row else 0) + sum(
            self._find_unit(stay, today) == unit
            for stay in self._stays.values()
            if not stay.booking or (stay.booking.booked_on, stay.booking.at_night) <= (planned_on, False)
        )

    def _run_session(self, session: Session, bookings: list[Booking]) -> Iterator[tuple[Booking, Cause]]:
        """Operate on one case after another, and yield those that are cancelled."""
        turnover = self._year.first.turnover_minutes
        listed = []
        last_end = 0.0
        for booking in bookings:
            case, outcome = booking.case, self._outcomes[booking.case.id]
            if self._cancelled_times[case.id] < outcome.cancelled_times:
                self._cancelled_times[case.id] += 1
                yield booking, "other"
                continue
            listed.append(case)
            start = last_end + turnover if last_end else 0.0
            if self._can_overflow and start + case.expected_minutes > session.minutes + GRACE_MINUTES:
                yield booking, "no_time"
                continue
            end = start + outcome.minutes
            overtime = max(0.0, end - max(session.minutes, last_end))
            self.operations[case.id] = Operation(booking.day, outcome.minutes, overtime)
            last_end = end
        if self._can_overflow:
            needed = sum(self._outcomes[case.id].minutes + turnover for case in listed) - turnover
            chance = overrun_chance(listed, session.minutes, turnover)
            self.session_runs.append(SessionRun(needed > session.minutes, chance))

    def _begin_stay(self, booking: Booking) -> _Stay:
        """Return the booking's real stay. Whoever was to have a bed on the day of surgery takes it, however briefly."""
        case = booking.case
        days = max(self._outcomes[case.id].stay_days, min(1, case.stay_days))
        return _Stay(booking.day + days - 1, self._year.get_unit(case, case.stay_days - 1), booking)

    def _find_unit(self, stay: _Stay, today: int) -> str:
        """Return the unit in which the stay takes a bed today. It is empty if it takes none."""
        if not stay.booking:
            return stay.unit
        case = stay.booking.case
        days_after = today - stay.booking.day
        unit = self._year.get_unit(case, days_after) if days_after < case.stay_days else stay.unit
        return "" if today > stay.last_day or (unit, today) in case.own_beds else unit

    def _is_full(self, unit: str, today: int, taken: int) -> bool:
        row = self._year.get_beds(unit, today) if self._can_overflow and unit in self._year.units else None
        return row is not None and row.occupied + taken >= row.beds

    def _find_closed_units(self, today: int) -> set[str]:
        return {unit for unit in self._year.units if (row := self._year.get_beds(unit, today)) and not row.beds}
