"""The action items, kept so that the booking office is mailed about each only once. Their table is `matter`."""

from collections.abc import Container, Sequence
from datetime import date
from typing import Any

from sqlalchemy import Connection, Row, text

from theatreplan.etl.action_item import ActionItem, ActionKind

_NEED_A_BOOKING = (ActionKind.CANCELLED, ActionKind.URGENT)


def read_open(connection: Connection) -> list[ActionItem]:
    """Return the open items, the most pressing kind first."""
    return sorted(_read_open_by_id(connection).values(), key=lambda item: list(ActionKind).index(item.kind))


def read_raised_by(connection: Connection, run_id: int) -> list[ActionItem]:
    """Return the items that this run found first."""
    query = text("SELECT * FROM theatreplan.matter WHERE raised_by = :run ORDER BY id")
    return [_to_item(row) for row in connection.execute(query, {"run": run_id})]


def update(
    connection: Connection,
    run_id: int,
    horizon: date,
    other_horizons: Sequence[date],
    items: Sequence[ActionItem],
    booked: Container[str],
) -> list[ActionItem]:
    """Store the items that a run has found, and return those that are new.

    An open item that the run did not find again is closed, unless another open horizon raised it.
    An item about a missing booking is closed by whichever horizon has `booked` the case.
    """
    known, current = _read_open_by_id(connection), {item.key: item for item in items}
    gone = {item_id: item for item_id, item in known.items() if item.key not in current}
    solved = [item_id for item_id, item in gone.items() if item.kind in _NEED_A_BOOKING and item.case_id in booked]
    context = {"run": run_id, "horizon": horizon, "others": list(other_horizons)}
    close = text("""
        UPDATE theatreplan.matter SET closed_by = :run
        WHERE id = ANY(:solved) OR (id = ANY(:gone) AND horizon_start <> ALL(:others))
    """)
    connection.execute(close, context | {"solved": solved, "gone": list(gone)})
    # Whom a case would displace differs by horizon, so only the horizon that raised an item rewords it.
    upsert = text("""
        INSERT INTO theatreplan.matter AS old (raised_by, horizon_start, kind, case_id, about, detail, displaces)
        VALUES (:run, :horizon, :kind, :case_id, :about, :detail, :displaces)
        ON CONFLICT (kind, case_id, hashtextextended(about, 0)) WHERE closed_by IS NULL
        DO UPDATE SET detail = excluded.detail, displaces = excluded.displaces WHERE old.horizon_start <> ALL(:others)
    """)
    if rows := [item._asdict() | context | {"displaces": list(item.displaces)} for item in current.values()]:
        connection.execute(upsert, rows)
    known_keys = {item.key for item in known.values()}
    return [item for key, item in current.items() if key not in known_keys]


def _read_open_by_id(connection: Connection) -> dict[int, ActionItem]:
    rows = connection.execute(text("SELECT * FROM theatreplan.matter WHERE closed_by IS NULL ORDER BY id"))
    return {row.id: _to_item(row) for row in rows}


def _to_item(row: Row[Any]) -> ActionItem:
    return ActionItem(ActionKind(row.kind), row.case_id, row.about, row.detail, tuple(row.displaces))
