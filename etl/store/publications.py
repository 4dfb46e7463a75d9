"""Which run's schedule is the current one of each horizon. Earlier versions are kept."""

from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import Connection, text

from theatreplan.etl.hospital.census import Published


class Publication(NamedTuple):
    horizon_start: date
    version: int
    run_id: int


def current(connection: Connection, horizon_start: date) -> Publication | None:
    query = text("""
        SELECT horizon_start, version, run_id FROM theatreplan.schedule_versions
        WHERE is_current AND horizon_start = :start
    """)
    row = connection.execute(query, {"start": horizon_start}).first()
    return None if row is None else Publication(*row)


def purged(connection: Connection) -> list[Publication]:
    query = text("""
        SELECT p.horizon_start, p.version, p.run_id
        FROM theatreplan.publication p JOIN theatreplan.run r ON r.id = p.run_id WHERE r.purged_at IS NOT NULL
    """)
    return [Publication(*row) for row in connection.execute(query)]


def newest_id(connection: Connection) -> int:
    return int(connection.scalar(text("SELECT coalesce(max(id), 0) FROM theatreplan.publication")))


def overlapping(connection: Connection, start: date, days: int) -> date | None:
    """The start of another published horizon that shares a day, and so its sessions, with this one."""
    query = text("""
        SELECT min(p.horizon_start) FROM theatreplan.publication p JOIN theatreplan.run r ON r.id = p.run_id
        WHERE p.horizon_start <> :start
          AND p.horizon_start < :start + :days AND :start < p.horizon_start + r.horizon_days
    """)
    found: date | None = connection.scalar(query, {"start": start, "days": days})
    return found


def bookings(connection: Connection, horizon_start: date, today: date) -> list[Published]:
    """Those of this horizon, and those of any other that are still to come."""
    query = text("""
        SELECT horizon_start, case_id, session_id, date, (extract(epoch FROM start_time) / 60)::integer,
               bed_unit, admission_date, stay_days, icu_days
        FROM theatreplan.published_schedule
        WHERE horizon_start = :start OR date >= :today
        ORDER BY date, case_id
    """)
    return [Published(*row) for row in connection.execute(query, {"start": horizon_start, "today": today})]


def rows_of(connection: Connection, run_id: int) -> list[dict[str, Any]]:
    query = text("SELECT * FROM theatreplan.booking WHERE run_id = :run_id")
    return [dict(row) for row in connection.execute(query, {"run_id": run_id}).mappings()]


def add(connection: Connection, horizon_start: date, run_id: int) -> int:
    """Gives the new version's number."""
    query = text("""
        INSERT INTO theatreplan.publication (horizon_start, version, run_id)
        SELECT :start, coalesce(max(version), 0) + 1, :run_id FROM theatreplan.publication WHERE horizon_start = :start
        RETURNING version
    """)
    return int(connection.scalar(query, {"start": horizon_start, "run_id": run_id}))
