"""The step `check`: test the stored schedule against the rules."""

from theatreplan.bookings.change_counts import count_changes
from theatreplan.bookings.reconcile import BookingState
from theatreplan.etl.store import runs
from theatreplan.service.context import Service
from theatreplan.service.schedule_job.stored_plan import load_last_snapshot, load_plan, store_rows
from theatreplan.words import format_count


def check_plan(service: Service, run: runs.Run) -> str:
    """Run the checker on the stored schedule. Only if it passes, store its rows and the causes of its changes."""
    with service.store.transaction() as connection:
        plan = load_plan(connection, run)  # making a Plan runs the checker
        store_rows(connection, run.id, plan)
        if plan.changes:
            state = runs.load(connection, run.id, "standing", BookingState)
            causes = count_changes(plan, state, load_last_snapshot(connection, run), from_scratch=run.from_scratch)
            runs.record(connection, run.id, change_causes=causes)
    line = f"The checker passed {format_count(len(plan.booked), 'booking')}."
    changes = ", ".join(f"{count:,} {action}" for action, count in plan.summary.get("changes", {}).items())
    return f"{line} Changes: {changes}." if changes else line
