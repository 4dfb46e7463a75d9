"""Who approved which weights, and when. Nothing here can be changed or deleted."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, text

from theatreplan.etl.database import lock_transaction
from theatreplan.etl.errors import input_error
from theatreplan.optimizer.problem import Goals


class Approval(NamedTuple):
    id: int
    weights: Goals
    by: str
    at: datetime
    note: str


def approve(connection: Connection, weights: Goals, by: str, note: str = "") -> Approval:
    """Record an approval, which is in force from now on."""
    if not by.strip():
        raise input_error("--by", "is empty", "Name the person or the committee that approved the weights.")
    lock(connection)
    connection.execute(
        text("""
            INSERT INTO theatreplan.weight_approval (due_dates, or_use, bed_use, surgeries, approved_by, note)
            VALUES (:due_dates, :or_use, :bed_use, :surgeries, :by, :note)
        """),
        weights._asdict() | {"by": by.strip(), "note": note},
    )
    return latest(connection)


def lock(connection: Connection) -> None:
    """Keep the weights in force from changing until this transaction ends."""
    lock_transaction(connection, "approval")


def history(connection: Connection) -> list[Approval]:
    """Return all approvals, the newest first."""
    rows = connection.execute(text("SELECT * FROM theatreplan.weight_approval ORDER BY id DESC"))
    return [
        Approval(
            id=row.id,
            weights=Goals(row.due_dates, row.or_use, row.bed_use, row.surgeries),
            by=row.approved_by,
            at=row.approved_at,
            note=row.note,
        )
        for row in rows
    ]


def find_latest(connection: Connection) -> Approval | None:
    """Return the approval in force, if there is one."""
    return next(iter(history(connection)), None)


def latest(connection: Connection) -> Approval:
    """Return the approval in force. Raise InputError if there is none."""
    if approval := find_latest(connection):
        return approval
    remedy = 'Approve a set with: theatreplan weights approve 0.25 0.25 0.25 0.25 --by "NAME"'
    raise input_error("The store", "has no approved weights", remedy)
