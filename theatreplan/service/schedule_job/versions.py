"""Add a version to another horizon, from which a run has taken a booking."""

from dataclasses import replace
from datetime import date

from sqlalchemy import Connection

from theatreplan.bookings.session_identity import name_outside_session
from theatreplan.etl.snapshot import Snapshot
from theatreplan.etl.store import publications, runs
from theatreplan.optimizer.solving.replan import remove_bookings
from theatreplan.plan.changes import collect_start_minutes, find_changes, make_booking
from theatreplan.plan.rows import ScheduleRow
from theatreplan.service.schedule_job.stored_plan import load_published_rows, load_stored_plan, store_rows


def remove_from_other_horizon(
    connection: Connection, run: runs.Run, other_start: date, taken: list[ScheduleRow]
) -> None:
    """Give another horizon a version without the cases that `run` has taken, and change nothing else."""
    last_run = runs.last_solved(connection, other_start)
    assert last_run is not None
    new_run_id = runs.copy(connection, last_run.id, f"run {run.id}", last_run.today)
    snapshot = runs.load(connection, last_run.id, "snapshot", Snapshot)
    stored = load_stored_plan(connection, last_run.id)
    old_plan = stored.build_plan(snapshot, last_run.today)
    published = load_published_rows(connection, other_start) or []

    new_sessions = {row.case_id: name_outside_session(old_plan.problem, row.session_id) for row in taken}
    before = [make_booking(row) for row in published if row.case_id in new_sessions]
    reasons = dict.fromkeys(new_sessions, f"The horizon from {run.horizon_start} has it now.")
    stored = replace(
        stored,
        result=remove_bookings(old_plan.result, old_plan.problem.with_pins(new_sessions), new_sessions),
        pins=stored.pins | new_sessions,
        changes=find_changes(before, map(make_booking, taken), reasons),
        promised_times=collect_start_minutes(map(make_booking, old_plan.booked)),
    )
    runs.save(connection, new_run_id, "solution", stored)

    plan = stored.build_plan(snapshot, last_run.today)
    if not plan.past:
        # The first release kept the operations that were done only among a version's rows.
        plan = replace(plan, past=tuple(row for row in published if row.case_id not in plan.problem.case))
    store_rows(connection, new_run_id, plan)
    publications.add(connection, other_start, new_run_id)
    runs.set_status(connection, new_run_id, "published")
