"""The step `group`: count the cases in each surgery group, and end the run if nothing is new."""

from collections import Counter

from sqlalchemy import Connection

from theatreplan.etl.derive import build_problem
from theatreplan.etl.snapshot import Snapshot
from theatreplan.etl.store import runs
from theatreplan.service.context import Service
from theatreplan.words import format_count


def group_cases(service: Service, run: runs.Run) -> str:
    """Store the number of cases in each surgery group and due-date bucket."""
    with service.store.transaction() as connection:
        problem = build_problem(runs.load(connection, run.id, "snapshot", Snapshot))
        sizes = Counter((case.group, case.bucket) for case in problem.cases)
        rows = [{"surgery_group": group, "bucket": bucket, "cases": size} for (group, bucket), size in sizes.items()]
        runs.replace_rows(connection, "surgery_group", run.id, rows)
        same_run = _end_run_if_nothing_is_new(connection, run)
    groups = {group for group, _ in sizes}
    line = f"{format_count(len(problem.cases), 'case')} in {format_count(len(groups), 'surgery group')}."
    return f"{line} The inputs are those of run {same_run.id}, so nothing changes." if same_run else line


def _end_run_if_nothing_is_new(connection: Connection, run: runs.Run) -> runs.Run | None:
    """End the run as `unchanged` if the horizon's last successful run had the same inputs, and return that run."""
    last = runs.last_finished(connection, run.horizon_start)
    if last is None or last.inputs != run.inputs:
        return None
    if run.from_scratch and not last.from_scratch:
        return None  # the same inputs can give another schedule once the bookings are given up
    runs.set_status(connection, run.id, "unchanged")
    runs.record(connection, run.id, from_scratch=last.from_scratch)
    return last
