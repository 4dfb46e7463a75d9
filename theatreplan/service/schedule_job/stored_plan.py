"""A plan as it is stored between the steps of a run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection

from theatreplan.bookings.replan_context import ReplanContext
from theatreplan.etl.action_item import ActionItem
from theatreplan.etl.derive import build_problem
from theatreplan.etl.snapshot import Record, Snapshot
from theatreplan.etl.store import publications, runs
from theatreplan.optimizer.result import Result
from theatreplan.optimizer.solving.replan import Change
from theatreplan.plan.changes import booking_of
from theatreplan.plan.plan import Plan, ScheduleRow


@dataclass(frozen=True)
class StoredPlan:
    """What a plan adds to its snapshot."""

    result: Result
    pins: dict[str, str]
    changes: tuple[Change, ...] | None
    promised_times: dict[str, int]
    frame: ReplanContext | None = None
    """None in the first release's documents."""
    later: tuple[Record, ...] = ()
    """Cases of later horizons, for the standby lists."""
    matters: tuple[ActionItem, ...] = ()

    def plan(self, snapshot: Snapshot, today: date) -> Plan:
        problem = self.frame.problem(snapshot) if self.frame else build_problem(snapshot).as_of(today)
        problem, past = problem.pinning(self.pins), self.frame.past if self.frame else ()
        return Plan(snapshot, problem, self.result, self.changes, self.promised_times, past, self.matters)


def load_plan(connection: Connection, run: runs.Run) -> Plan:
    snapshot = runs.load(connection, run.id, "snapshot", Snapshot)
    return load_stored_plan(connection, run.id).plan(snapshot, run.today)


def load_stored_plan(connection: Connection, run_id: int) -> StoredPlan:
    """Return a run's solution, held to the start times of its stored rows.

    The order within a session depends on the policy, and an upgrade must not change a time that a patient was given.
    """
    solution = runs.load(connection, run_id, "solution", StoredPlan)
    told = map(solution.frame.promise if solution.frame else booking_of, stored_rows(connection, run_id))
    times = {booking.case_id: booking.start_minute for booking in told if booking.start_minute is not None}
    return replace(solution, promised_times=solution.promised_times | times)


def store_rows(connection: Connection, run_id: int, plan: Plan) -> None:
    tables: dict[str, Sequence[NamedTuple]] = {
        "booking": plan.booked,
        "unscheduled": plan.waiting,
        "rejected": plan.rejected,
        "booking_change": plan.changes or (),
    }
    for name, rows in tables.items():
        runs.replace_rows(connection, name, run_id, (row._asdict() for row in rows))
    runs.record(connection, run_id, summary=plan.summary)


def stored_rows(connection: Connection, run_id: int) -> list[ScheduleRow]:
    return [
        ScheduleRow(*(row[name] for name in ScheduleRow._fields)) for row in publications.rows_of(connection, run_id)
    ]


def published_rows(connection: Connection, horizon_start: date) -> list[ScheduleRow] | None:
    current = publications.current(connection, horizon_start)
    return None if current is None else stored_rows(connection, current.run_id)
