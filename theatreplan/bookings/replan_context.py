"""What the day of the run and the ledger add to a snapshot's problem."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import NamedTuple

from theatreplan.bookings.reconcile import BookingState
from theatreplan.etl.derive import build_problem, find_break_offset
from theatreplan.etl.files.schedule_file import Booking
from theatreplan.etl.snapshot import Snapshot
from theatreplan.optimizer.problem import Beds, Case, Problem, Session, UnitDay
from theatreplan.optimizer.verify import check_bookings
from theatreplan.plan.changes import make_booking
from theatreplan.plan.rows import ScheduleRow


class ExcusedBeds(NamedTuple):
    """A number of beds to leave out of one unit's census, on one day of the horizon."""

    unit: str
    day: int
    number: int


@dataclass(frozen=True)
class ReplanContext:
    """What is needed, beside the snapshot, to build a run's problem. It is stored with the plan."""

    today: date
    first_admission: date
    """The first day on which a new booking without a pin may admit its patient."""
    first_surgery: date
    """The first day on which a new booking without a pin may have its operation."""
    past: tuple[ScheduleRow, ...] = ()
    """The operations that are done or awaited. Their rows stay as they were published."""
    pins: dict[str, str] = field(default_factory=dict)
    """By case id, the session that replaces the waiting list's pin. An empty one means no pin."""
    idle_before: dict[str, int] = field(default_factory=dict)
    """By case id, the unused minutes before an operation that was done today.

    They have passed, so they count as part of that operation, and nobody is booked into them.
    """
    awaited: tuple[str, ...] = ()
    """The cases of `past` that may not have been operated on: the theatre log has not reached their day."""
    excused_beds: tuple[ExcusedBeds, ...] = ()
    """The inpatients' beds that do not count against the bookings. bookings_in_doubt.py explains them."""
    first_usual_admission: date | None = None
    """The same as `first_admission`, for a patient who does not take short notice."""
    lost_dates: tuple[str, ...] = ()
    """The booked cases whose `booked_date` cannot be kept. They are planned like any other."""

    def build_problem(self, snapshot: Snapshot) -> Problem:
        """Return the snapshot's problem with these dates and pins, and the operations that are done."""
        problem = build_problem(snapshot).as_of(self.today).with_pins(self.pins).without_booked_days(self.lost_dates)
        done = []
        for row in self.past:
            session = problem.session.get(row.session_id)
            if session and problem.date_of(session.day) == row.date:
                done.append(self._make_done_case(row, session, problem.start))
        usual = self.first_usual_admission
        problem = replace(
            problem,
            cases=(*problem.cases, *done),
            beds=self._excuse_beds(problem),
            first_admission=(self.first_admission - problem.start).days,
            first_usual_admission=None if usual is None else (usual - problem.start).days,
            first_surgery=max(0, (self.first_surgery - problem.start).days),
        )
        return _freeze_days_that_no_longer_fit(problem, tuple(done))

    def make_booking(self, row: ScheduleRow) -> Booking:
        """Return the row's booking as the problem sees it: it starts with its `idle_before` minutes."""
        booking = make_booking(row)
        if not booking.start_minute:
            return booking
        return booking._replace(start_minute=booking.start_minute - self.idle_before.get(row.case_id, 0))

    def _excuse_beds(self, problem: Problem) -> Mapping[UnitDay, Beds] | None:
        if problem.beds is None:
            return None
        beds = dict(problem.beds)
        for unit, day, number in self.excused_beds:
            beds[unit, day] = beds[unit, day]._replace(occupied=beds[unit, day].occupied - number)
        return beds

    def _make_done_case(self, row: ScheduleRow, session: Session, horizon_start: date) -> Case:
        """Return a pinned case that takes up a done operation's minutes, and counts towards the goals.

        It needs no bed, because the census already counts the patient.
        """
        return Case(
            id=row.case_id,
            specialty=row.specialty if row.specialty in session.specialties else session.specialties[0],
            minutes=self.idle_before.get(row.case_id, 0) + row.minutes,
            expected_minutes=row.minutes,
            procedure=row.procedure,
            priority=row.priority,
            bucket=row.bucket,
            weight=0.0,
            due_day=(row.due_date - horizon_start).days,
            surgeon=row.surgeon,
            pinned_session=session.id,
            is_done=True,
        )


def make_replan_context(
    snapshot: Snapshot, state: BookingState, today: date, *, nightly: bool, from_scratch: bool
) -> ReplanContext:
    """Return the context of a run on this day, before any booking is fixed.

    A nightly run gives new patients `notice_days` of notice. Once a horizon is published, today's
    sessions take a new patient only by a pin. A replan gives `lead_days` to a patient who does not take
    short notice. A run from scratch, such as a horizon's first, is that usual notice itself.
    """
    service = snapshot.settings.service
    notice_days = service.notice_days if nightly else 0
    return ReplanContext(
        today=today,
        first_admission=today + timedelta(days=notice_days),
        first_usual_admission=None if from_scratch else today + timedelta(days=service.lead_days),
        first_surgery=today if state.published is None else today + timedelta(days=1),
        past=tuple(row for row in state.published or () if row.case_id in state.done),
        idle_before=_find_idle_minutes(snapshot, state, today),
        awaited=tuple(state.awaited),
    )


def _find_idle_minutes(snapshot: Snapshot, state: BookingState, today: date) -> dict[str, int]:
    """Return the unused minutes before each operation that was done today, in whole slots."""
    slot_minutes = snapshot.settings.model.slot_minutes
    sessions = {session["session_id"]: session for session in snapshot.sessions if session["date"] == str(today)}
    free_from = {session_id: session["start_time"] for session_id, session in sessions.items()}
    before_break = {session_id for session_id, session in sessions.items() if session.get("break_minutes")}
    idle_minutes = {}
    for row in state.published or ():
        if row.date != today or row.case_id in state.ended:
            continue
        start = make_booking(row).start_minute
        previous_end = free_from.get(row.session_id)
        if start is None or previous_end is None:
            continue
        session = sessions[row.session_id]
        if row.session_id in before_break and start > (begins := session["start_time"] + find_break_offset(session)):
            before_break.remove(row.session_id)
            previous_end = max(previous_end, begins) + session["break_minutes"]  # the break is not idle time
        free_from[row.session_id] = start + row.minutes
        if row.case_id in state.done:
            idle_minutes[row.case_id] = max(0, start - previous_end) // slot_minutes * slot_minutes
    return idle_minutes


def _freeze_days_that_no_longer_fit(problem: Problem, done: tuple[Case, ...]) -> Problem:
    """Close the days up to the last done operation, if those operations no longer fit the grid."""
    bookings = [(case.id, case.pinned_session) for case in done]
    if not check_bookings(replace(problem, cases=done), bookings).violations:
        return problem
    last_day = max(problem.session[case.pinned_session].day for case in done)
    return replace(problem, frozen_days=last_day + 1)
