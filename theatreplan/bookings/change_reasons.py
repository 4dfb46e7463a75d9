"""The ledger's part of the list of changes: what each patient was told before, and why that ended.

A replan knows only the bookings that it was asked to keep. The ledger knows the others.
"""

from collections.abc import Sequence

from theatreplan.bookings.reconcile import BookingState
from theatreplan.etl.files.schedule_file import Booking
from theatreplan.plan.changes import make_booking
from theatreplan.plan.plan import Plan
from theatreplan.plan.rows import ScheduleRow


def explain_released_bookings(
    plan: Plan, state: BookingState, to_keep: Sequence[ScheduleRow]
) -> tuple[dict[str, Booking], dict[str, str]]:
    """Return, by case id, the earlier bookings that are not in `to_keep`, and the reason for each.

    These have ended, or were given up by a run from scratch, or a pin takes them from another horizon.
    """
    kept = {row.case_id for row in to_keep}
    bookings = {row.case_id: make_booking(row) for row in state.published or () if row.case_id not in kept}
    reasons = dict(state.ended)
    for entry in state.live:
        if entry.horizon_start == plan.problem.start:
            reasons[entry.case_id] = "The horizon was planned from scratch."
        elif entry.case_id in plan.result.schedule and entry.case_id not in state.done:
            bookings.setdefault(entry.case_id, make_booking(entry))
            is_dated = plan.problem.case[entry.case_id].booked_day is not None
            reasons[entry.case_id] = "Its booked_date is this day." if is_dated else "It is pinned to this session."
    return bookings, {case_id: reasons.get(case_id, "") for case_id in bookings}
