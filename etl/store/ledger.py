"""Every booking ever made, across horizons. The database adds each change to the booking's history."""

from collections.abc import Collection, Iterable
from dataclasses import fields
from datetime import date, timedelta

from sqlalchemy import Connection, text

from theatreplan.etl.database import insert_sql, to_json, update_sql
from theatreplan.etl.ledger_entry import LedgerEntry

RECENT = timedelta(days=60)
"""For this long after a planned discharge, the log may still report the operation, or the ward the patient."""

_FIELDS = [field.name for field in fields(LedgerEntry)]
_NEVER_CHANGED = ("id", "horizon_start", "case_id", "episode", "date")
_INSERT = insert_sql("theatreplan.ledger", [name for name in (*_FIELDS, "made_by", "changed_by") if name != "id"])
_UPDATE = update_sql("theatreplan.ledger", [name for name in (*_FIELDS, "changed_by") if name not in _NEVER_CHANGED])


def last_change_id(connection: Connection) -> int:
    """Return a number that rises whenever a booking is made or changed."""
    return int(connection.scalar(text("SELECT coalesce(max(id), 0) FROM theatreplan.ledger_history")))


def read_entries(connection: Connection, case_ids: Collection[str], today: date) -> list[LedgerEntry]:
    """Return the bookings of these cases, and of every case that still waits or was recently in, oldest first."""
    query = text("""
        SELECT * FROM theatreplan.ledger
        WHERE case_id IN (SELECT unnest(CAST(:cases AS text[])) UNION
                          SELECT case_id FROM theatreplan.ledger WHERE left_list IS NULL OR discharge_date >= :since)
        ORDER BY id
    """)
    rows = connection.execute(query, {"cases": list(case_ids), "since": today - RECENT}).mappings()
    return [LedgerEntry(**{name: row[name] for name in _FIELDS}) for row in rows]


def read_booked_dates(connection: Connection) -> dict[str, date]:
    """Return the date of each current booking, by case id."""
    rows = connection.execute(text("SELECT case_id, date FROM theatreplan.ledger WHERE status = 'booked'"))
    return {row.case_id: row.date for row in rows}


def read_used_sessions(connection: Connection) -> list[str]:
    """Return every id of each session in which a case that still waits was ever booked."""
    query = "SELECT DISTINCT unnest(former_session_ids || session_id) FROM theatreplan.ledger WHERE left_list IS NULL"
    return list(connection.scalars(text(query)))


def write(connection: Connection, run_id: int, entries: Iterable[LedgerEntry]) -> None:
    """Store changed and new entries. The changed ones go first, since a case can have only one current booking."""
    rows = [
        vars(entry) | {"record": to_json(entry.record), "made_by": run_id, "changed_by": run_id} for entry in entries
    ]
    if changed := [row for row in rows if row["id"] is not None]:
        connection.execute(text(_UPDATE), changed)
    if new := [row for row in rows if row["id"] is None]:
        connection.execute(text(_INSERT), new)
