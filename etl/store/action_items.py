"""What the booking office has been told of, so that it is told once."""

from collections.abc import Container, Sequence
from datetime import date
from typing import Any

from sqlalchemy import Connection, Row, text

from theatreplan.etl.action_item import ActionItem, ActionKind


def still_open(connection: Connection) -> list[ActionItem]:
    """The most pressing first."""
    return sorted(_open(connection).values(), key=lambda matter: list(ActionKind).index(matter.kind))


def raised_by(connection: Connection, run_id: int) -> list[ActionItem]:
    query = text("SELECT * FROM theatreplan.matter WHERE raised_by = :run ORDER BY id")
    return [_matter(row) for row in connection.execute(query, {"run": run_id})]


def update(
    connection: Connection,
    run_id: int,
    horizon: date,
    others: Sequence[date],
    found: Sequence[ActionItem],
    placed: Container[str],
) -> list[ActionItem]:
    """Gives those that are new. One that is not found again is closed, unless one of the `others` horizons raised it.

    Whichever horizon has `placed` a case ends its want of a place.
    """
    known, now = _open(connection), {matter.key: matter for matter in found}
    gone = {at: matter for at, matter in known.items() if matter.key not in now}
    met = [
        at for at, it in gone.items() if it.kind in (ActionKind.CANCELLED, ActionKind.URGENT) and it.case_id in placed
    ]
    close = text("""
        UPDATE theatreplan.matter SET closed_by = :run
        WHERE id = ANY(:met) OR (id = ANY(:gone) AND horizon_start <> ALL(:others))
    """)
    connection.execute(close, {"run": run_id, "met": met, "gone": list(gone), "others": list(others)})
    # What a case would displace differs by horizon, so only the horizon that raised a matter rewords it.
    upsert = text("""
        INSERT INTO theatreplan.matter AS old (raised_by, horizon_start, kind, case_id, about, detail, displaces)
        VALUES (:run, :horizon, :kind, :case_id, :about, :detail, :displaces)
        ON CONFLICT (kind, case_id, md5(about)) WHERE closed_by IS NULL
        DO UPDATE SET detail = excluded.detail, displaces = excluded.displaces WHERE old.horizon_start <> ALL(:others)
    """)
    context = {"run": run_id, "horizon": horizon, "others": list(others)}
    if rows := [it._asdict() | context | {"displaces": list(it.displaces)} for it in now.values()]:
        connection.execute(upsert, rows)
    told = {matter.key for matter in known.values()}
    return [matter for key, matter in now.items() if key not in told]


def _open(connection: Connection) -> dict[int, ActionItem]:
    rows = connection.execute(text("SELECT * FROM theatreplan.matter WHERE closed_by IS NULL ORDER BY id"))
    return {row.id: _matter(row) for row in rows}


def _matter(row: Row[Any]) -> ActionItem:
    return ActionItem(ActionKind(row.kind), row.case_id, row.about, row.detail, tuple(row.displaces))
