"""The steps that `check`, `replan` and `explain` take with a schedule that already exists."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from theatreplan.etl.errors import Fault, InputError, input_error
from theatreplan.etl.files.schedule_file import Booking
from theatreplan.etl.settings.service import Service
from theatreplan.etl.snapshot import Snapshot
from theatreplan.optimizer.checker import Verdict
from theatreplan.optimizer.problem import Problem
from theatreplan.optimizer.verify import check_bookings
from theatreplan.plan.changes import collect_wards


def list_pairs(bookings: Sequence[Booking]) -> list[tuple[str, str]]:
    """Return each booking's case id and session id. A case that is booked twice appears twice."""
    return [(booking.case_id, booking.session_id) for booking in bookings]


def freeze_history(problem: Problem, service: Service, bookings: Sequence[Booking], today: date) -> Problem:
    """Return the problem on `today`, with the bookings of the days before taken as done."""
    return _give_wards(_move_to_day(problem, service, today), bookings).with_history(dict(list_pairs(bookings)))


def _give_wards(problem: Problem, bookings: Sequence[Booking]) -> Problem:
    """Return the problem with each booking's own ward as the chosen one, for the cases that may go to several."""
    return problem.with_wards(collect_wards(problem, bookings))


def check_schedule(problem: Problem, service: Service, bookings: Sequence[Booking], today: date | None) -> Verdict:
    """Check the bookings and their start times. With `today`, the days before it are frozen."""
    problem = freeze_history(problem, service, bookings, today) if today else _give_wards(problem, bookings)
    start_minutes = {booking.case_id: booking.start_minute for booking in bookings if booking.start_minute is not None}
    positions = {booking.case_id: booking.position for booking in bookings if booking.position is not None}
    return check_bookings(problem, list_pairs(bookings), start_minutes, positions)


def freeze_past_days(problem: Problem, service: Service, today: date | None) -> Problem:
    """Return the problem for a replan on `today`, or else on the real date. Nobody is admitted before it.

    A patient who does not take short notice gets `lead_days` of notice.
    If the real date is after the horizon, nothing is frozen, so that an old snapshot can be replanned.
    """
    day = today or date.today()
    if day < problem.date_of(problem.days):
        first_admission = (day - problem.start).days
        return replace(
            _move_to_day(problem, service, day),
            first_admission=first_admission,
            first_usual_admission=first_admission + service.lead_days,
        )
    if today:
        remedy = "Schedule the next horizon instead."
        raise input_error("--today", "is after the horizon, so nothing is left to plan", remedy)
    return problem


def _move_to_day(problem: Problem, service: Service, today: date) -> Problem:
    """Return the problem with the days before today frozen, and the next `release_days` of reserved time released."""
    first_held_day = (today - problem.start).days + service.release_days + 1
    return replace(problem.as_of(today), first_held_day=max(problem.first_held_day, first_held_day))


def find_rejection_faults(snapshot: Snapshot, case_id: str) -> list[Fault]:
    """Return the faults for which the case's row was rejected, if it was."""
    return [fault for rejection in snapshot.rejected if rejection.case_id == case_id for fault in rejection.faults]


def require_case(problem: Problem, case_id: str) -> None:
    """Raise an `InputError` unless the case is on the waiting list."""
    if case_id not in problem.case:
        remedy = "Ids are exact: 007 and 7 are two cases."
        raise InputError([Fault(source="CASE_ID", problem="is not on the waiting list", remedy=remedy, value=case_id)])
