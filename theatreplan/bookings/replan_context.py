"""What the day and the ledger add to a snapshot's problem."""

from dataclasses import dataclass, field, replace
from datetime import date

from theatreplan.etl.derive import build_problem
from theatreplan.etl.files.schedule_file import Booking
from theatreplan.etl.snapshot import Snapshot
from theatreplan.optimizer.problem import Case, Problem, Session
from theatreplan.optimizer.verify import check_bookings
from theatreplan.plan.changes import booking_of
from theatreplan.plan.plan import ScheduleRow


@dataclass(frozen=True)
class ReplanContext:
    today: date
    first_admission: date
    first_surgery: date
    """Both are for new bookings that are not pinned."""
    past: tuple[ScheduleRow, ...] = ()
    """Operations that have been done. Their rows stand as they were published."""
    pins: dict[str, str] = field(default_factory=dict)
    """In place of the list's own. An empty one is no pin."""
    idle_before: dict[str, int] = field(default_factory=dict)
    """By case id, the free minutes before an operation that was done today. They have gone by with it."""

    def promise(self, row: ScheduleRow) -> Booking:
        """The time that its case holds in the problem."""
        told, idle = booking_of(row), self.idle_before.get(row.case_id, 0)
        return told._replace(start_minute=told.start_minute and told.start_minute - idle)

    def problem(self, snapshot: Snapshot) -> Problem:
        problem = build_problem(snapshot).as_of(self.today).pinning(self.pins)
        sessions = {row: problem.session.get(row.session_id) for row in self.past}
        done = tuple(
            _time_taken(row, at, problem, self.idle_before.get(row.case_id, 0))
            for row, at in sessions.items()
            if at and problem.date_of(at.day) == row.date
        )
        problem = replace(
            problem,
            cases=problem.cases + done,
            first_admission=(self.first_admission - problem.start).days,
            first_surgery=max(0, (self.first_surgery - problem.start).days),
        )
        # If what has been done no longer fits the grid, that day is beyond planning.
        if check_bookings(replace(problem, cases=done), [(case.id, case.pinned_session) for case in done]).violations:
            return replace(problem, frozen_days=1 + max(problem.session[case.pinned_session].day for case in done))
        return problem


def _time_taken(row: ScheduleRow, session: Session, problem: Problem, idle: int) -> Case:
    """It holds the operation's minutes and counts towards the goals. Its bed is the census's business."""
    return Case(
        id=row.case_id,
        specialty=row.specialty if row.specialty in session.specialties else session.specialties[0],
        minutes=idle + row.minutes,
        expected_minutes=row.minutes,
        procedure=row.procedure,
        priority=row.priority,
        bucket=row.bucket,
        weight=0.0,
        due_day=(row.due_date - problem.start).days,
        surgeon=row.surgeon,
        pinned_session=session.id,
    )
