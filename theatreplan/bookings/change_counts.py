"""A replan's changes as counts by cause. No cause names a patient, so the counts may be shown to anyone."""

from collections import Counter
from typing import NamedTuple

from theatreplan.bookings.disturbance import Disturbance, count_causes
from theatreplan.bookings.reconcile import BookingState
from theatreplan.etl.ledger_entry import LedgerEntry
from theatreplan.etl.snapshot import Snapshot
from theatreplan.plan.change_row import Action, Change
from theatreplan.plan.plan import Plan


class ChangeCount(NamedTuple):
    """How many bookings changed in one way, for one cause."""

    action: str
    """A value of `Action`."""
    cause: str
    bookings: int


def count_changes(plan: Plan, state: BookingState, before: Snapshot | None, *, from_scratch: bool) -> list[ChangeCount]:
    """Return a count for each action and cause. Each of the plan's changes is counted once.

    `before` is the snapshot of the horizon's last successful run, if it has had one.
    """
    published = {row.case_id: row for row in state.published or ()}
    ended = {entry.case_id: entry for entry in state.settled if entry.case_id in state.ended and not entry.live}
    pinned = {case["case_id"] for case in plan.snapshot.cases if case["pinned_session"]}
    counts = []
    for action in Action:
        causes = Counter[str]()
        displaced = []
        for change in (change for change in plan.changes or () if change.action is action):
            if change.case_id in ended:
                causes[_explain_end(ended[change.case_id])] += 1
            elif change.case_id not in published:
                causes[_explain_new_booking(plan, change, is_pinned=change.case_id in pinned)] += 1
            elif action is Action.DONE:
                causes["its day has passed"] += 1
            elif from_scratch or before is None:
                causes["the horizon was planned from scratch"] += 1
            else:
                displaced.append(published[change.case_id])
        if displaced and before:
            causes.update(dict(count_causes(Disturbance(len(published), displaced, 0), plan, state, before)))
        counts += [ChangeCount(action.value, cause, number) for cause, number in causes.most_common()]
    return counts


def _explain_end(entry: LedgerEntry) -> str:
    """Return why the hospital's own tables ended a booking."""
    if entry.basis == "log":
        if entry.cancelled_by:
            return f"the theatre log has it as cancelled by the {entry.cancelled_by}"
        return "the theatre log has the operation on another day"
    if entry.basis == "correction":
        return "the theatre log was corrected"
    if entry.status == "withdrawn":
        return "the case has left the waiting list"
    if entry.basis == "inferred":
        return "its day has passed, and the case is still on the waiting list"
    return f"it was cancelled by the {entry.cancelled_by}" if entry.cancelled_by else "the waiting list has changed"


def _explain_new_booking(plan: Plan, change: Change, *, is_pinned: bool) -> str:
    """Return why a case that the current version does not have is booked."""
    if change.action is not Action.ADDED:
        return "a pin takes it from another horizon"
    if is_pinned:
        return "the hospital has pinned it"
    case = plan.problem.case[change.case_id]
    if case.rebook_by is not None:
        return "the hospital had cancelled it"
    return "the patient is protected, and there was room" if plan.problem.protects(case) else "time and beds were free"
