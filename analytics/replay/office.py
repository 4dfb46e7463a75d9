"""The booking office of a replay. It holds all that a planner knows, and hears of each event only when it happens."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from theatreplan.analytics.replay.bed_board import BedBoard
from theatreplan.analytics.replay.booking import Booking, Cancellation
from theatreplan.analytics.replay.gaps import find_gaps
from theatreplan.analytics.replay.planners import Planner
from theatreplan.analytics.replay.year import Year
from theatreplan.optimizer.checker import Score
from theatreplan.optimizer.forecast.outlook import Outlook, compute_outlook
from theatreplan.optimizer.policy import HarmScale
from theatreplan.optimizer.problem import Case, Problem, Schedule, Session, classify_due_day
from theatreplan.optimizer.solving.booked_dates import place_booked_dates
from theatreplan.optimizer.solving.preferred_wards import settle_wards
from theatreplan.optimizer.start_times import assign_start_times
from theatreplan.optimizer.verify import verify_schedule
from theatreplan.optimizer.wards import WardForecast

OUTLOOK_SAMPLES = 200
"""Few are enough, because only the sums over a year are used."""


class Published(NamedTuple):
    """A horizon's schedule, as it was first published."""

    start: int
    planned_on: int
    score: Score
    outlook: Outlook | None
    """None if everything goes as planned."""


class BookingOffice:
    """The waiting list, the bookings and the planned beds. Days are counted from the year's start."""

    def __init__(self, year: Year, planner: Planner, *, forecasts: bool) -> None:
        """Start with an empty list. The office does not keep the year's patients or emergencies."""
        self._year = year = replace(year, listed=(), arrivals=(), emergencies=())
        self._planner = planner
        self._forecasts = forecasts
        self.beds = BedBoard(year)
        self.bookings: dict[str, Booking] = {}
        """By case id, those whose operation is still to come."""
        self.published: list[Published] = []
        self._waiting: dict[str, Case] = {}
        self._by_patient: dict[str, dict[str, Booking]] = defaultdict(dict)
        """Each known person's bookings, by case id. Those that are done stay."""
        self._shifted: dict[int, dict[str, Case]] = {}
        """For each open horizon, by its first day: the waiting cases with their days counted from it."""
        self._scales: dict[int, HarmScale] = {}
        """Under `patients`, the scale with which each horizon was planned. The nightly step uses it too."""
        self._known: set[str] = set()
        """The cases that the last plan or nightly step has seen."""
        self._pinned: dict[str, Case] = {}
        """Each booking's case, as the nightly step sees it."""

    def add_patient(self, case: Case, *, short_notice: bool) -> None:
        """Put a case on the waiting list. A protected or once-cancelled patient always takes short notice."""
        short_notice = short_notice or case.protected or case.rebook_by is not None
        self._waiting[case.id] = replace(case, short_notice=short_notice, harm=None, goes_first=False)

    def withdraw(self, case_id: str) -> None:
        """Take a case off the list, and free its booking if it has one."""
        if case_id in self.bookings:
            self._release(case_id)
        self._waiting.pop(case_id, None)

    def cancel(self, cancellation: Cancellation) -> None:
        """Put a cancelled case back on the list. Its first cancellation sets the day by which to book it again."""
        case = self._release(cancellation.case_id).case.with_open_wards()
        rebook_by = cancellation.day + self._year.timing.rebook_days if case.rebook_by is None else case.rebook_by
        for shifted in self._shifted.values():
            shifted.pop(case.id, None)
        self.add_patient(replace(case, rebook_by=rebook_by, pinned_session="", booked_day=None), short_notice=True)

    def close_day(self, today: int) -> None:
        """Note that today's admissions and operations are over."""
        self.beds.today = today
        for case_id in [case_id for case_id, booking in self.bookings.items() if booking.day == today]:
            del self.bookings[case_id], self._pinned[case_id]
        self._shifted = {
            start: cases for start, cases in self._shifted.items() if start + self._year.first.days > today
        }

    def plan_horizon(self, today: int, start: int) -> None:
        """Book the horizon that begins on `start`, from the whole waiting list."""
        self._shifted[start] = {}
        if self._forecasts:
            self.beds.records.learn(self.beds.today)
        cases = [self._add_busy_days(self._shift(case_id, start), start) for case_id in sorted(self._waiting)]
        problem = self._build_problem(
            today, start, max(today, self._year.first_open_day), cases, self._get_sessions(start), self._year.units
        )
        problem = self._pin_booked_dates(problem, start)
        if self._planner.preset == "patients":
            self._scales[start] = HarmScale(problem)
            problem = self._scales[start].apply()
            self._shifted[start] = {  # with their harms, but without today's busy days
                case.id: replace(case, busy=self._shifted[start][case.id].busy) if case.busy else case
                for case in problem.cases
            }
        self._known = set(self._waiting)
        schedule = self._planner.plan(problem)
        problem = problem.with_wards(settle_wards(problem, schedule))
        offsets = assign_start_times(problem, schedule)
        score = verify_schedule(problem, schedule, offsets)
        outlook = compute_outlook(problem, schedule, offsets, OUTLOOK_SAMPLES) if self._forecasts else None
        self.published.append(Published(start, today, score, outlook))
        for case_id, session_id in sorted(schedule.items()):
            case = self._waiting[case_id].in_ward(problem.case[case_id].bed_unit)
            booking = Booking(case, start, problem.session[session_id], offsets[case_id], today)
            self._book(booking, 1 - outlook.chances[case_id].no_time if outlook else 1.0)

    def _pin_booked_dates(self, problem: Problem, start: int) -> Problem:
        """Return the problem with its dated cases pinned. A date that has passed, or cannot be kept, is given up."""
        problem = problem.with_pins(place_booked_dates(problem, {}))
        dated = (case for case in problem.cases if case.booked_day is not None and case.booked_day < problem.days)
        lost = {case.id for case in dated if not case.pinned_session}
        for case_id in lost:
            self._waiting[case_id] = replace(self._waiting[case_id], booked_day=None)
            del self._shifted[start][case_id]
        return problem.without_booked_days(lost)

    def top_up(self, tonight: int) -> list[str]:
        """Give the free time of each open horizon to patients who come at short notice, and return their cases."""
        booked_before = len(self.bookings)
        for start in self._shifted:
            self._top_up_horizon(tonight, start)
        self._known = set(self._waiting)
        return list(self.bookings)[booked_before:]

    def _top_up_horizon(self, tonight: int, start: int) -> None:
        """Add bookings to one horizon. Its problem has only the cases, sessions and units that could matter."""
        first_admission = max(tonight + max(1, self._year.timing.notice_days), self._year.first_open_day)
        lists = self._list_sessions_from(start, first_admission)
        waiting = (case for case in self._waiting.values() if case.short_notice and case.booked_day is None)
        waiting = (case for case in waiting if start or not case.pinned_session)
        candidates, sessions = find_gaps(waiting, lists, self.beds, start, first_admission)
        if not candidates:
            return
        booked = [booking for session in sessions for booking in lists[session]]
        cases = [self._pinned[booking.case.id] for booking in booked]
        cases += (self._add_busy_days(self._shift(case.id, start), start) for case in candidates)
        needed = {unit for case in candidates for unit in (self._year.get_unit(case, 0), case.bed_unit, *case.wards)}
        units = [unit for unit in self._year.units if unit in needed]
        problem = self._build_problem(tonight, start, first_admission, cases, sessions, units)
        if start in self._scales:
            problem = replace(problem, risk_factors=self._scales[start].risk_factors)
        kept = {booking.case.id: booking.session.id for booking in booked}
        schedule = kept | dict(self._planner.top_up(problem, self._known))
        if len(schedule) > len(kept):
            self._publish_additions(problem, schedule, booked, tonight, start)

    def _publish_additions(
        self, problem: Problem, schedule: Schedule, booked: list[Booking], tonight: int, start: int
    ) -> None:
        """Check a topped-up schedule, and book its new cases. The others keep their times where possible."""
        problem = problem.with_wards(settle_wards(problem, schedule))
        offsets = assign_start_times(problem, schedule, {booking.case.id: booking.offset for booking in booked})
        verify_schedule(problem, schedule, offsets)
        for case_id, session_id in sorted(schedule.items()):
            if case_id in self._waiting:
                session = problem.session[session_id]
                case = self._waiting[case_id].in_ward(problem.case[case_id].bed_unit)
                self._book(Booking(case, start, session, offsets[case_id], tonight, at_night=True))
            elif offsets[case_id] != self.bookings[case_id].offset:
                self.bookings[case_id] = self.bookings[case_id]._replace(offset=offsets[case_id])

    def _list_sessions_from(self, start: int, first_day: int) -> dict[Session, list[Booking]]:
        """Return the horizon's sessions on and after this day, each with its bookings."""
        by_id = defaultdict(list)
        for booking in self.bookings.values():
            if booking.start == start:
                by_id[booking.session.id].append(booking)
        return {session: by_id[session.id] for session in self._get_sessions(start) if start + session.day >= first_day}

    def _get_sessions(self, start: int) -> tuple[Session, ...]:
        return self._year.first.get_sessions(start // self._year.first.days)

    def _build_problem(
        self,
        today: int,
        start: int,
        first_admission: int,
        cases: Iterable[Case],
        sessions: Iterable[Session],
        units: Collection[str],
    ) -> Problem:
        """Return a horizon's problem as it is known today. Its cases have no harms yet."""
        first = self._year.first
        problem = replace(
            first,
            start=first.date_of(start),
            cases=tuple(cases),
            sessions=tuple(sessions),
            later_sessions=first.later_sessions and (self._get_sessions(start + first.days),),
            first_admission=first_admission - start,
            first_held_day=max(0, today + self._year.timing.release_days + 1 - start),
            harm_unit=1.0 if self._planner.preset == "patients" else None,
            wards=WardForecast(),
            cancellation_cost=first.cancellation_cost if self._forecasts else 0.0,
        )
        return self.beds.add_beds(problem, start, units, forecast=self._forecasts)

    def _shift(self, case_id: str, start: int) -> Case:
        """Return a waiting case with its days counted from `start`, and with the weight that it has by then."""
        shifted = self._shifted[start]
        if case_id not in shifted:
            case = self._waiting[case_id].shifted(start)
            bucket = classify_due_day(case.due_day, self._year.first.days)
            weight = case.class_weight * self._year.bucket_weights[bucket]
            if (bucket, weight) != (case.bucket, case.weight) or case.pinned_session:
                case = replace(case, bucket=bucket, weight=weight, pinned_session="" if start else case.pinned_session)
            shifted[case_id] = self._scales[start].add_harm(case) if start in self._scales else case
        return shifted[case_id]

    def _add_busy_days(self, case: Case, start: int) -> Case:
        """Return the case with the days on which its patient is planned to be in hospital for other cases."""
        if not (others := self._by_patient.get(case.patient)):
            return case
        days = (day - start for booking in others.values() for day in _list_days_in_hospital(booking))
        return replace(case, busy=(*case.busy, *days))

    def _book(self, booking: Booking, goes_ahead: float = 1.0) -> None:
        case = booking.case
        # Its beds and its patient's days are counted apart from it, so at night it takes up only its minutes.
        self._pinned[case.id] = replace(
            self._shift(case.id, booking.start),
            pinned_session=booking.session.id,
            stay_days=0,
            preop_days=0,
            icu_days=0,
            patient="",
        )
        del self._waiting[case.id]
        self.bookings[case.id] = booking
        self.beds.add_booking(booking, goes_ahead)
        if case.patient:
            self._by_patient[case.patient][case.id] = booking

    def _release(self, case_id: str) -> Booking:
        booking = self.bookings.pop(case_id)
        del self._pinned[case_id]
        self.beds.remove(case_id)
        self._by_patient[booking.case.patient].pop(case_id, None)
        return booking


def _list_days_in_hospital(booking: Booking) -> Iterator[int]:
    yield from range(booking.day - booking.case.preop_days, booking.day + max(1, booking.case.stay_days))
