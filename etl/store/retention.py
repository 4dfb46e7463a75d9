"""Deleting patient data after the retention period. Totals are kept."""

from datetime import date

from sqlalchemy import Connection, text

from theatreplan.etl.database import lock_transaction
from theatreplan.etl.store import documents, measures

_PATIENT_TABLES = {
    "run_document": "run_id",
    "booking": "run_id",
    "rejected": "run_id",
    "booking_change": "run_id",
    "ledger": "made_by",
    "matter": "raised_by",
}
"""Each table with patient data, and its column for the run that made a row."""
_EXPIRED = "purged_at IS NULL AND horizon_start + horizon_days <= :before AND today < :before"


def purge(connection: Connection, before: date) -> list[int]:
    """Delete the patient rows of runs that were made, and whose horizon ended, before this day. Return their ids."""
    lock_transaction(connection, "purge")  # two purges at once would keep the same totals twice
    keep_outcomes = f"""
        INSERT INTO theatreplan.purged_outcome
        SELECT * FROM theatreplan.plan_outcomes
        WHERE horizon_start IN (SELECT horizon_start FROM theatreplan.run WHERE {_EXPIRED})
        ON CONFLICT DO NOTHING
    """
    connection.execute(text(keep_outcomes), {"before": before})
    ledgers = f"""
        SELECT DISTINCT horizon_start FROM theatreplan.ledger
        WHERE made_by IN (SELECT id FROM theatreplan.run WHERE {_EXPIRED})
    """
    if horizon_starts := list(connection.scalars(text(ledgers), {"before": before})):
        measures.keep_facts(connection, horizon_starts)
    expire = f"UPDATE theatreplan.run SET purged_at = now() WHERE {_EXPIRED} RETURNING id"
    run_ids = list(connection.scalars(text(expire), {"before": before}))
    if run_ids:
        for table, run_column in _PATIENT_TABLES.items():
            connection.execute(
                text(f"DELETE FROM theatreplan.{table} WHERE {run_column} = ANY(:ids)"), {"ids": run_ids}
            )
        long_tables = "DELETE FROM theatreplan.run_table WHERE run_id = ANY(:ids) AND name <> 'surgery_group'"
        connection.execute(text(long_tables), {"ids": run_ids})
        documents.delete_unused_bases(connection)
    return run_ids


def delete_working_data(connection: Connection, before: date) -> None:
    """Delete the copies of the hospital's tables that the nightly runs made, where the horizon ended before this day.

    Each horizon keeps those of its last plan. No public view loses a row. Earlier releases' runs are left alone.
    """
    query = text("""
        WITH superseded AS (
            SELECT r.id FROM theatreplan.run r
            JOIN theatreplan.run_document d ON d.run_id = r.id AND d.kind = 'extract' AND d.content IS NULL
            WHERE r.nightly AND r.horizon_start + r.horizon_days <= :before AND r.today < :before
              AND r.id IS DISTINCT FROM (
                  SELECT max(id) FROM theatreplan.run
                  WHERE horizon_start = r.horizon_start AND summary IS NOT NULL
                    AND status IN ('published', 'unchanged'))
        ), waiting AS (
            DELETE FROM theatreplan.run_table WHERE run_id IN (SELECT id FROM superseded) AND name = 'unscheduled'
        )
        DELETE FROM theatreplan.run_document WHERE run_id IN (SELECT id FROM superseded) AND kind <> 'solution'
    """)
    connection.execute(query, {"before": before})
