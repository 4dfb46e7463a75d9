"""Every booking ever made, across horizons. The database adds each change to the booking's history."""

from collections.abc import Collection, Iterable
from dataclasses import fields
from datetime import date, timedelta
from typing import Any

from sqlalchemy import Connection, bindparam, column, insert, table, text, update
from sqlalchemy.dialects.postgresql import JSONB

from theatreplan.etl.ledger_entry import LedgerEntry

RECENT = timedelta(days=60)
"""For so long after a stay was to end, the log may yet tell of the operation, or the ward of the patient."""

_FIELDS = [field.name for field in fields(LedgerEntry)]
_FIXED = ("id", "horizon_start", "case_id", "episode", "session_id", "date")
_LEDGER = table(
    "ledger",
    *(column(name, JSONB if name == "record" else None) for name in (*_FIELDS, "made_by", "changed_by")),
    schema="theatreplan",
)


def mark(connection: Connection) -> int:
    """It rises whenever a booking is made or changed."""
    return int(connection.scalar(text("SELECT coalesce(max(id), 0) FROM theatreplan.ledger_history")))


def concerning(connection: Connection, case_ids: Collection[str], today: date) -> list[LedgerEntry]:
    """All bookings of these cases, and of any other that is not long settled. Oldest first."""
    query = text("""
        SELECT * FROM theatreplan.ledger
        WHERE case_id IN (SELECT unnest(CAST(:cases AS text[])) UNION
                          SELECT case_id FROM theatreplan.ledger WHERE left_list IS NULL OR discharge_date >= :since)
        ORDER BY id
    """)
    rows = connection.execute(query, {"cases": list(case_ids), "since": today - RECENT}).mappings()
    return [LedgerEntry(**{name: row[name] for name in _FIELDS}) for row in rows]


def promised_days(connection: Connection) -> dict[str, date]:
    """The day of each live booking, by case id."""
    rows = connection.execute(text("SELECT case_id, date FROM theatreplan.ledger WHERE status = 'booked'"))
    return {row.case_id: row.date for row in rows}


def sessions_used(connection: Connection) -> list[str]:
    """Those that were ever promised to a case that still waits."""
    return list(connection.scalars(text("SELECT DISTINCT session_id FROM theatreplan.ledger WHERE left_list IS NULL")))


def write(connection: Connection, run_id: int, entries: Iterable[LedgerEntry]) -> None:
    """Changed entries go before new ones, since a case has one live booking at a time."""
    changed: list[dict[str, Any]] = []
    new: list[dict[str, Any]] = []
    for entry in entries:
        values = vars(entry) | {"changed_by": run_id}
        if entry.id is None:
            new.append({name: it for name, it in values.items() if name != "id"} | {"made_by": run_id})
        else:
            changed.append({name: it for name, it in values.items() if name not in _FIXED} | {"entry": entry.id})
    if changed:
        connection.execute(update(_LEDGER).where(_LEDGER.c.id == bindparam("entry")), changed)
    if new:
        connection.execute(insert(_LEDGER), new)
