"""A plan as it is stored between the steps of a run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection

from theatreplan.changes import as_told
from theatreplan.etl.derive import build_problem
from theatreplan.etl.hospital.matters import Matter
from theatreplan.etl.snapshot import Record, Snapshot
from theatreplan.etl.store import publications, runs
from theatreplan.optimizer.result import Result
from theatreplan.optimizer.solving.replan import Change
from theatreplan.plan import Booked, Plan
from theatreplan.service.frame import Frame


@dataclass(frozen=True)
class Solution:
    """What a plan adds to its snapshot."""

    result: Result
    pins: dict[str, str]
    changes: tuple[Change, ...] | None
    promised_times: dict[str, int]
    frame: Frame | None = None
    """None in the first release's documents."""
    later: tuple[Record, ...] = ()
    """Cases of later horizons, for the standby lists."""
    matters: tuple[Matter, ...] = ()

    def plan(self, snapshot: Snapshot, today: date) -> Plan:
        problem = self.frame.problem(snapshot) if self.frame else build_problem(snapshot).as_of(today)
        problem, past = problem.pinning(self.pins), self.frame.past if self.frame else ()
        return Plan(snapshot, problem, self.result, self.changes, self.promised_times, past, self.matters)


def stored_plan(connection: Connection, run: runs.Run) -> Plan:
    snapshot = runs.load(connection, run.id, "snapshot", Snapshot)
    return stored_solution(connection, run.id).plan(snapshot, run.today)


def stored_solution(connection: Connection, run_id: int) -> Solution:
    """Return a run's solution, held to the start times of its stored rows.

    The order within a session depends on the policy, and an upgrade must not change a time that a patient was given.
    """
    solution = runs.load(connection, run_id, "solution", Solution)
    told = map(solution.frame.promise if solution.frame else as_told, stored_rows(connection, run_id))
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


def stored_rows(connection: Connection, run_id: int) -> list[Booked]:
    return [Booked(*(row[name] for name in Booked._fields)) for row in publications.rows_of(connection, run_id)]


def published_rows(connection: Connection, horizon_start: date) -> list[Booked] | None:
    current = publications.current(connection, horizon_start)
    return None if current is None else stored_rows(connection, current.run_id)
