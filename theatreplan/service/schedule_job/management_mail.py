"""The mail that management gets about a horizon: its first version, and a revision only if that is serious."""

from collections.abc import Iterable

from sqlalchemy import Connection

from theatreplan.bookings.disturbance import count_causes
from theatreplan.bookings.reconcile import BookingState
from theatreplan.bookings.serious_changes import find_serious_change
from theatreplan.etl.action_item import ActionItem
from theatreplan.etl.ledger_entry import LedgerEntry
from theatreplan.etl.store import outbox, runs
from theatreplan.outputs.emails.messages import build_revision_email, build_schedule_email
from theatreplan.plan.plan import Plan
from theatreplan.service.schedule_job.stored_plan import load_last_snapshot


def announce_horizon(connection: Connection, run: runs.Run, plan: Plan, office_items: Iterable[ActionItem]) -> None:
    """Queue the mail about a horizon's first version. It has `office_items` if the office reads it too."""
    email = build_schedule_email(plan.summary, office_items, plan.planned_fullness)
    outbox.enqueue(connection, f"schedule-{run.id}", "management", email, run.id)


def report_serious_change(
    connection: Connection, run: runs.Run, plan: Plan, state: BookingState, updates: Iterable[LedgerEntry]
) -> None:
    """Queue a mail about a revision, with its causes, if it is serious. `updates` is what it writes to the ledger."""
    change = find_serious_change(plan, state, updates, run.today)
    if change is None:
        return
    before = load_last_snapshot(connection, run)
    if run.from_scratch or before is None:
        causes = [("an engineer planned the whole schedule again", len(change.disturbance.changed))]
    else:
        causes = count_causes(change.disturbance, plan, state, before)
    email = build_revision_email(plan.summary, change, causes, run.today)
    outbox.enqueue(connection, f"schedule-{run.id}", "management", email, run.id)
