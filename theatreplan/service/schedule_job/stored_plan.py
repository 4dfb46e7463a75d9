"""A plan as it is stored between the steps of a run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection

from theatreplan.bookings.replan_context import ReplanContext
from theatreplan.etl.action_item import ActionItem
from theatreplan.etl.case_row import CaseRow
from theatreplan.etl.derive import build_problem
from theatreplan.etl.snapshot import Snapshot
from theatreplan.etl.store import publications, runs
from theatreplan.optimizer.result import Result
from theatreplan.plan.change_row import Change
from theatreplan.plan.changes import collect_start_minutes, make_booking
from theatreplan.plan.plan import Plan
from theatreplan.plan.rows import ScheduleRow


@dataclass(frozen=True)
class StoredPlan:
    """What is needed, beside the snapshot, to build a plan. It is the run's document `solution`."""

    result: Result
    pins: dict[str, str]
    """By case id, the session of each booking that the solver was not free to choose."""
    changes: tuple[Change, ...] | None
    """None if the plan replaces no earlier booking."""
    promised_times: dict[str, int]
    """By case id, the start time that the patient was given, in minutes after midnight."""
    frame: ReplanContext | None = None
    """The run's replan context. None in the first release's documents."""
    later: tuple[CaseRow, ...] = ()
    """The cases that are booked in later horizons, for the standby lists."""
    matters: tuple[ActionItem, ...] = ()
    """The run's action items."""

    def build_plan(self, snapshot: Snapshot, today: date) -> Plan:
        """Return the plan, which runs the checker on its schedule."""
        problem = self.frame.build_problem(snapshot) if self.frame else build_problem(snapshot).as_of(today)
        return Plan(
            snapshot,
            problem.with_pins(self.pins),
            self.result,
            self.changes,
            kept_times=self.promised_times,
            past=self.frame.past if self.frame else (),
            action_items=self.matters,
            awaited=self.frame.awaited if self.frame else (),
        )


def load_plan(connection: Connection, run: runs.Run) -> Plan:
    """Return the plan that a run's step `solve` stored."""
    snapshot = runs.load(connection, run.id, "snapshot", Snapshot)
    return load_stored_plan(connection, run.id).build_plan(snapshot, run.today)


def load_last_snapshot(connection: Connection, run: runs.Run) -> Snapshot | None:
    """Return the snapshot with which the run's horizon was last planned, if it is published and has not ended."""
    last_run = None if run.too_late else runs.last_solved(connection, run.horizon_start)
    return runs.load(connection, last_run.id, "snapshot", Snapshot) if last_run else None


def load_stored_plan(connection: Connection, run_id: int) -> StoredPlan:
    """Return a run's stored plan, with the start times of its stored rows.

    The order within a session depends on the policy. An upgrade of theatreplan must not change a time
    that a patient was given.
    """
    stored = runs.load(connection, run_id, "solution", StoredPlan)
    bookings = map(stored.frame.make_booking if stored.frame else make_booking, _load_rows(connection, run_id))
    return replace(stored, promised_times=stored.promised_times | collect_start_minutes(bookings))


def store_rows(connection: Connection, run_id: int, plan: Plan) -> None:
    """Write a plan's rows and summary to the tables that the views read."""
    tables: dict[str, Sequence[NamedTuple]] = {
        "booking": plan.booked,
        "unscheduled": plan.waiting,
        "rejected": plan.rejected,
        "booking_change": plan.changes or (),
    }
    for name, rows in tables.items():
        runs.replace_rows(connection, name, run_id, (row._asdict() for row in rows))
    runs.record(connection, run_id, summary=plan.summary)


def load_published_rows(connection: Connection, horizon_start: date) -> list[ScheduleRow] | None:
    """Return the rows of a horizon's current version, or None if it has no version."""
    current = publications.current(connection, horizon_start)
    return None if current is None else _load_rows(connection, current.run_id)


def _load_rows(connection: Connection, run_id: int) -> list[ScheduleRow]:
    rows = publications.read_bookings(connection, run_id)
    return [ScheduleRow._make(row[name] for name in ScheduleRow._fields) for row in rows]
