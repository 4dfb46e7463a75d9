"""The step `group`: count the cases in each surgery group, and end the run if nothing is new."""

import logging
from collections import Counter

from sqlalchemy import Connection

from theatreplan.etl.derive import build_problem
from theatreplan.etl.snapshot import Snapshot
from theatreplan.etl.store import runs
from theatreplan.service.context import Service

log = logging.getLogger(__name__)


def group_cases(service: Service, run: runs.Run) -> None:
    """Store the number of cases in each surgery group and due-date bucket."""
    with service.store.transaction() as connection:
        problem = build_problem(runs.load(connection, run.id, "snapshot", Snapshot))
        sizes = Counter((case.group, case.bucket) for case in problem.cases)
        rows = [{"surgery_group": group, "bucket": bucket, "cases": size} for (group, bucket), size in sizes.items()]
        runs.replace_rows(connection, "surgery_group", run.id, rows)
        log.info("%d cases in %d surgery groups.", len(problem.cases), len({group for group, _ in sizes}))
        _end_run_if_nothing_is_new(connection, run)


def _end_run_if_nothing_is_new(connection: Connection, run: runs.Run) -> None:
    """End the run as `unchanged` if the horizon's last successful run had the same inputs."""
    last = runs.last_finished(connection, run.horizon_start)
    if last is None or last.inputs != run.inputs:
        return
    if run.from_scratch and not last.from_scratch:
        return  # the same inputs can give another schedule once the bookings are given up
    runs.set_status(connection, run.id, "unchanged")
    runs.record(connection, run.id, from_scratch=last.from_scratch)
    log.info("The inputs are those of run %d, so the published schedule does not change.", last.id)
