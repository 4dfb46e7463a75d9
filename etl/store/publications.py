"""Which run's schedule is the current one of each horizon. Earlier versions are kept."""

from collections.abc import Collection
from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import Connection, text


class Publication(NamedTuple):
    """One version of a horizon's schedule, and the run that made it."""

    horizon_start: date
    version: int
    run_id: int


def current(connection: Connection, horizon_start: date) -> Publication | None:
    """Return the horizon's latest version, if it has been published."""
    query = text("""
        SELECT horizon_start, version, run_id FROM theatreplan.schedule_versions
        WHERE is_current AND horizon_start = :start
    """)
    row = connection.execute(query, {"start": horizon_start}).first()
    return None if row is None else Publication(*row)


def find_version(connection: Connection, run_id: int) -> int | None:
    """Return the number of the version that a run has published, if it has."""
    query = text("SELECT version FROM theatreplan.publication WHERE run_id = :run")
    version: int | None = connection.scalar(query, {"run": run_id})
    return version


def read_settings(connection: Connection, horizon_start: date) -> dict[str, Any]:
    """Return the settings with which the horizon's bookings were last planned. Empty if it is not published."""
    query = text("""
        SELECT settings FROM theatreplan.run
        WHERE horizon_start = :start AND status IN ('published', 'unchanged') AND summary IS NOT NULL
        ORDER BY id DESC LIMIT 1
    """)
    return connection.scalar(query, {"start": horizon_start}) or {}


def purged(connection: Connection) -> list[Publication]:
    """Return the versions whose patient data has been deleted."""
    query = text("""
        SELECT p.horizon_start, p.version, p.run_id
        FROM theatreplan.publication p JOIN theatreplan.run r ON r.id = p.run_id WHERE r.purged_at IS NOT NULL
    """)
    return [Publication(*row) for row in connection.execute(query)]


def newest_id(connection: Connection) -> int:
    """Return a number that rises whenever any horizon gets a new version."""
    return int(connection.scalar(text("SELECT coalesce(max(id), 0) FROM theatreplan.publication")))


def find_overlapping(connection: Connection, start: date, days: int) -> date | None:
    """Return the start of another published horizon that shares a day with this one, if there is any."""
    query = text("""
        SELECT min(p.horizon_start) FROM theatreplan.publication p JOIN theatreplan.run r ON r.id = p.run_id
        WHERE p.horizon_start <> :start
          AND p.horizon_start < :start + :days AND :start < p.horizon_start + r.horizon_days
    """)
    other_start: date | None = connection.scalar(query, {"start": start, "days": days})
    return other_start


def horizons(connection: Connection) -> dict[date, date]:
    """Return the last day of each published horizon, by its first day, in date order."""
    query = text("""
        SELECT v.horizon_start, v.horizon_start + r.horizon_days - 1 AS last_day
        FROM theatreplan.schedule_versions v JOIN theatreplan.run r ON r.id = v.run_id
        WHERE v.is_current ORDER BY v.horizon_start
    """)
    return {row.horizon_start: row.last_day for row in connection.execute(query)}


def open_horizons(connection: Connection, today: date) -> dict[date, date]:
    """Return the published horizons that have not ended."""
    return {first: last for first, last in horizons(connection).items() if last >= today}


def find_booked_cases(connection: Connection, case_ids: Collection[str], today: date) -> dict[date, list[str]]:
    """Return, by horizon, which of these cases its current version has booked for today or later."""
    query = text("""
        SELECT horizon_start, array_agg(case_id ORDER BY case_id) AS cases FROM theatreplan.published_schedule
        WHERE case_id = ANY(:cases) AND date >= :today GROUP BY horizon_start ORDER BY horizon_start
    """)
    rows = connection.execute(query, {"cases": list(case_ids), "today": today})
    return {row.horizon_start: row.cases for row in rows}


def read_bookings(connection: Connection, run_id: int) -> list[dict[str, Any]]:
    """Return the bookings that a run stored, by date, room and position."""
    query = text("SELECT * FROM theatreplan.booking WHERE run_id = :run_id ORDER BY date, room, position")
    return [dict(row) for row in connection.execute(query, {"run_id": run_id}).mappings()]


def add(connection: Connection, horizon_start: date, run_id: int) -> int:
    """Make this run's schedule the horizon's current version, and return the version's number."""
    query = text("""
        INSERT INTO theatreplan.publication (horizon_start, version, run_id)
        SELECT :start, coalesce(max(version), 0) + 1, :run_id FROM theatreplan.publication WHERE horizon_start = :start
        RETURNING version
    """)
    return int(connection.scalar(query, {"start": horizon_start, "run_id": run_id}))
