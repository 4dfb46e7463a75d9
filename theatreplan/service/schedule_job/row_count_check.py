"""Notice a broken data feed, which would otherwise look like a hospital with nobody waiting."""

from collections.abc import Iterator

from sqlalchemy import Connection

from theatreplan.etl.errors import Fault
from theatreplan.etl.store import runs


def check_row_counts(connection: Connection, run: runs.Run, max_shrink: float) -> Iterator[Fault]:
    """Report an empty waiting list, or a table that has shrunk sharply since the last accepted extract."""
    if not run.extracted_rows["waiting_list"]:
        yield Fault(source="waiting_list.sql", problem="returned no rows", remedy="Check the query and its source.")
        return
    if run.accept_shrink:
        return
    last_run = runs.last_accepted(connection)
    if last_run is None:
        return

    # Horizons have different grids, so sessions are compared within one horizon where possible.
    same_horizon = runs.last_accepted(connection, run.horizon_start) or last_run
    for table, earlier_run in {"waiting_list": last_run, "sessions": same_horizon, "beds": last_run}.items():
        rows_now = run.extracted_rows.get(table, 0)
        rows_before = earlier_run.extracted_rows.get(table, 0)
        # The beds reach as far ahead as the hospital has entered them, so only an empty table counts.
        fewest_rows = min(rows_before, 1) if table == "beds" else rows_before * (1 - max_shrink)
        if rows_now < fewest_rows:
            yield Fault(
                source=f"{table}.sql",
                problem=f"returned {rows_now} rows, down from {rows_before}",
                remedy="If that is right, run again with --accept-shrink (in Airflow: accept_shrink).",
            )
