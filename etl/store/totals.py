"""The totals of each horizon's list, and its sessions. They hold no patient data, and outlive the purge."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection, text

from theatreplan.etl.database import insert_rows
from theatreplan.etl.snapshot import Record


class ListTotal(NamedTuple):
    """The waiting list when a horizon was first published. A figure is None if an older, purged run lacked it."""

    horizon_start: date
    waiting: int
    overdue: int | None
    """On the horizon's first day."""
    booked: int
    booked_on_time: int | None
    booked_late: int | None
    left_overdue: int | None
    """Due by the horizon's last day, and not booked."""
    longest_wait_days: int | None
    """Of those who are not booked."""


def add_list_total(connection: Connection, total: ListTotal) -> None:
    insert_rows(connection, ("theatreplan", "list_total"), [total._asdict()])


def record_sessions(connection: Connection, horizon_start: date, sessions: Iterable[Record], today: date) -> None:
    """Store the horizon's sessions from today on. Past days keep the sessions that they had."""
    connection.execute(
        text("DELETE FROM theatreplan.horizon_session WHERE horizon_start = :start AND date >= :today"),
        {"start": horizon_start, "today": today},
    )
    rows = (session | {"horizon_start": horizon_start} for session in sessions if session["date"] >= str(today))
    insert_rows(connection, ("theatreplan", "horizon_session"), rows)


def rename_sessions(connection: Connection, horizon_start: date, renamed: Sequence[tuple[date, str, str]]) -> None:
    """Give stored sessions their new ids. Each of `renamed` is a session's date, its old id and its new id."""
    if not renamed:
        return
    new_ids = {(day, old_id): new_id for day, old_id, new_id in renamed}
    # The rows are replaced, because an UPDATE of ids that have shifted would meet duplicates on its way.
    query = text("DELETE FROM theatreplan.horizon_session WHERE horizon_start = :start RETURNING *")
    rows = {}
    for row in connection.execute(query, {"start": horizon_start}).all():
        session_id = new_ids.get((row.date, row.session_id), row.session_id)
        rows[row.date, session_id] = row._asdict() | {"session_id": session_id}
    insert_rows(connection, ("theatreplan", "horizon_session"), rows.values())
