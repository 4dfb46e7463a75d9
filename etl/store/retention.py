"""Deleting patient data that is past its time. Totals stay."""

from datetime import date

from sqlalchemy import Connection, column, delete, table, text

_PATIENT_TABLES = dict.fromkeys(("run_document", "booking", "unscheduled", "rejected", "booking_change"), "run_id") | {
    "ledger": "made_by",
    "matter": "raised_by",
}
"""Each with its column for the run that made a row."""
_EXPIRED = "purged_at IS NULL AND horizon_start + horizon_days <= :before AND today < :before"


def purge(connection: Connection, before: date) -> list[int]:
    """For the runs that were made, and whose horizon ended, before this day. Gives their ids."""
    keep_outcomes = f"""
        INSERT INTO theatreplan.purged_outcome
        SELECT * FROM theatreplan.plan_outcomes
        WHERE horizon_start IN (SELECT horizon_start FROM theatreplan.run WHERE {_EXPIRED})
        ON CONFLICT DO NOTHING
    """
    connection.execute(text(keep_outcomes), {"before": before})
    expire = f"UPDATE theatreplan.run SET purged_at = now() WHERE {_EXPIRED} RETURNING id"
    run_ids = list(connection.scalars(text(expire), {"before": before}))
    for name, made_by in _PATIENT_TABLES.items() if run_ids else ():
        rows = table(name, column(made_by), schema="theatreplan")
        connection.execute(delete(rows).where(rows.c[made_by].in_(run_ids)))
    return run_ids
