"""Who approved which weights, and when. Nothing here can be changed or deleted."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, text

from theatreplan.etl.errors import input_error
from theatreplan.optimizer.problem import Goals


class Approval(NamedTuple):
    id: int
    weights: Goals
    by: str
    at: datetime
    note: str


def approve(connection: Connection, weights: Goals, by: str, note: str = "") -> Approval:
    if not by.strip():
        raise input_error("--by", "is empty", "Name the person or the committee that approved the weights.")
    connection.execute(
        text("""
            INSERT INTO theatreplan.weight_approval (due_dates, or_use, bed_use, surgeries, approved_by, note)
            VALUES (:due_dates, :or_use, :bed_use, :surgeries, :by, :note)
        """),
        weights._asdict() | {"by": by.strip(), "note": note},
    )
    return latest(connection)


def history(connection: Connection) -> list[Approval]:
    """The newest first."""
    rows = connection.execute(text("SELECT * FROM theatreplan.weight_approval ORDER BY id DESC"))
    return [
        Approval(
            it.id, Goals(it.due_dates, it.or_use, it.bed_use, it.surgeries), it.approved_by, it.approved_at, it.note
        )
        for it in rows
    ]


def latest(connection: Connection) -> Approval:
    if approvals := history(connection):
        return approvals[0]
    remedy = 'Approve a set with: theatreplan weights approve 0.25 0.25 0.25 0.25 --by "NAME"'
    raise input_error("The store", "has no approved weights", remedy)
