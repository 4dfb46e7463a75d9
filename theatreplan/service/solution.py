"""A plan as it is stored between the steps of a run."""

from dataclasses import dataclass

from sqlalchemy import Connection

from theatreplan.etl.derive import build_problem
from theatreplan.etl.snapshot import Snapshot
from theatreplan.etl.store import runs
from theatreplan.optimizer.result import Result
from theatreplan.optimizer.solving.replan import Change
from theatreplan.plan import Plan


@dataclass(frozen=True)
class Solution:
    """What a plan adds to its snapshot."""

    result: Result
    pins: dict[str, str]
    changes: tuple[Change, ...] | None
    promised_times: dict[str, int]

    @classmethod
    def of(cls, plan: Plan) -> "Solution":
        pins = {case.id: case.pinned_session for case in plan.problem.cases if case.pinned_session}
        return cls(plan.result, pins, plan.changes, dict(plan.promised_times))


def stored_plan(connection: Connection, run: runs.Run) -> Plan:
    snapshot, solution = (
        runs.load(connection, run.id, "snapshot", Snapshot),
        runs.load(connection, run.id, "solution", Solution),
    )
    problem = build_problem(snapshot).as_of(run.today).pinning(solution.pins)
    return Plan(snapshot, problem, solution.result, solution.changes, solution.promised_times)
