"""A feed that has broken looks like a hospital with nobody waiting."""

from collections.abc import Iterator

from sqlalchemy import Connection

from theatreplan.etl.errors import Fault
from theatreplan.etl.store import runs


def check_row_counts(connection: Connection, run: runs.Run, max_shrink: float) -> Iterator[Fault]:
    """Against the last extract that was believed. Horizons differ in their grids, so each has its own to go by."""
    if not run.extracted_rows["waiting_list"]:
        yield Fault(source="waiting_list.sql", problem="returned no rows", remedy="Check the query and its source.")
    elif not run.accept_shrink and (last := runs.last_believed(connection)):
        own = runs.last_believed(connection, run.horizon_start) or last
        for name, earlier in {"waiting_list": last, "sessions": own, "beds": last}.items():
            now, before = run.extracted_rows.get(name, 0), earlier.extracted_rows.get(name, 0)
            # The beds reach as far ahead as the hospital has entered them, so only their vanishing counts.
            if now < (min(before, 1) if name == "beds" else before * (1 - max_shrink)):
                remedy = "If that is right, run again with --accept-shrink (in Airflow: accept_shrink)."
                yield Fault(source=f"{name}.sql", problem=f"returned {now} rows, down from {before}", remedy=remedy)
