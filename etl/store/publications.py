"""Which run's schedule is the current one of each horizon. Earlier versions are kept."""

from collections.abc import Collection
from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import Connection, text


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


def horizons(connection: Connection) -> dict[date, date]:
    """The last day of each published horizon by its first, in order."""
    query = text("""
        SELECT v.horizon_start, v.horizon_start + r.horizon_days - 1 AS last_day
        FROM theatreplan.schedule_versions v JOIN theatreplan.run r ON r.id = v.run_id
        WHERE v.is_current ORDER BY v.horizon_start
    """)
    return {row.horizon_start: row.last_day for row in connection.execute(query)}


def open_horizons(connection: Connection, today: date) -> dict[date, date]:
    return {first: last for first, last in horizons(connection).items() if last >= today}


def holding(connection: Connection, case_ids: Collection[str], today: date) -> dict[date, list[str]]:
    """By horizon, those of these cases that its current version has on a day that is not over."""
    query = text("""
        SELECT horizon_start, array_agg(case_id ORDER BY case_id) AS cases FROM theatreplan.published_schedule
        WHERE case_id = ANY(:cases) AND date >= :today GROUP BY horizon_start ORDER BY horizon_start
    """)
    return {it.horizon_start: it.cases for it in connection.execute(query, {"cases": list(case_ids), "today": today})}


def rows_of(connection: Connection, run_id: int) -> list[dict[str, Any]]:
    query = text("SELECT * FROM theatreplan.booking WHERE run_id = :run_id ORDER BY date, room, position")
    return [dict(row) for row in connection.execute(query, {"run_id": run_id}).mappings()]


def add(connection: Connection, horizon_start: date, run_id: int) -> int:
    """Gives the new version's number."""
    query = text("""
        INSERT INTO theatreplan.publication (horizon_start, version, run_id)
        SELECT :start, coalesce(max(version), 0) + 1, :run_id FROM theatreplan.publication WHERE horizon_start = :start
        RETURNING version
    """)
    return int(connection.scalar(query, {"start": horizon_start, "run_id": run_id}))
