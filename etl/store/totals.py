"""The list's trend and the plans' outcomes, for management. What is read here holds no patient data."""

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


class PlanOutcome(NamedTuple):
    """How a horizon that has ended turned out. Minutes and errors are None without a theatre log."""

    horizon_start: date
    horizon_days: int
    bookings: int
    done: int
    done_on_time: int
    cancelled_by_hospital: int
    cancelled_by_patient: int
    withdrawn: int
    moved: int
    inferred: int
    """Outcomes that no log confirms."""
    sessions: int
    sessions_measured: int
    measured_minutes: float | None
    """The length of the measured sessions, to which the next three refer."""
    overruns: int
    overrun_minutes: float | None
    idle_minutes: float | None
    cases_measured: int
    minutes_error: float | None
    """The mean absolute error of the expected minutes."""
    minutes_bias: float | None
    """The mean of actual minus expected minutes."""
    stay_error: float | None


class Treated(NamedTuple):
    cases: int
    on_time: int


def waiting_list_trend(connection: Connection) -> list[ListTotal]:
    rows = connection.execute(text("SELECT * FROM theatreplan.waiting_list_trend ORDER BY horizon_start"))
    return [ListTotal(**row) for row in rows.mappings()]


def plan_outcomes(connection: Connection) -> list[PlanOutcome]:
    rows = connection.execute(text("SELECT * FROM theatreplan.plan_outcomes ORDER BY horizon_start"))
    return [PlanOutcome(**row) for row in rows.mappings()]


def treated(connection: Connection, first: date, last: date) -> Treated:
    """Count the operations done on these days, and those of them that were on time."""
    query = text("""
        SELECT count(*), count(*) FILTER (WHERE date <= due_date) FROM theatreplan.ledger
        WHERE status = 'done' AND date BETWEEN :first AND :last
    """)
    return Treated(*connection.execute(query, {"first": first, "last": last}).one())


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
