"""The sets of weights that the approvers are asked about, and who answered what."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection, text

from theatreplan.etl.database import update_sql
from theatreplan.optimizer.problem import Goals

RequestStatus = Literal["proposed", "asked", "approved", "rejected", "unanswered", "outdated"]
"""A request is `outdated` if other weights were approved before it was."""


class WeightRequest(NamedTuple):
    """A row of the view `weight_requests`."""

    id: int
    proposed_by: str
    """The trigger of the monthly report that recommends the set, or the DAG run in which a person proposed it."""
    proposed_at: datetime
    weights: Goals
    reason: str
    replaces: int | None
    """The approval that was in force when the set was proposed."""
    status: RequestStatus
    dag_run: str | None
    """The run of `weight_approval` that asks."""
    approvers: list[str]
    answer_by: datetime | None
    answered_by: str | None
    answered_at: datetime | None
    note: str
    approval_id: int | None


def propose(connection: Connection, proposed_by: str, weights: Goals, reason: str) -> WeightRequest:
    """Add a request, unless `proposed_by` has made one already. Return the one that it has made."""
    query = text("""
        INSERT INTO theatreplan.weight_request (proposed_by, weights, reason, replaces)
        SELECT :by, :weights, :reason, max(id) FROM theatreplan.weight_approval
        ON CONFLICT (proposed_by) DO NOTHING
    """)
    connection.execute(query, {"by": proposed_by, "weights": list(weights), "reason": reason})
    return _read(connection, "proposed_by = :by", {"by": proposed_by})[0]


def find(
    connection: Connection, column: Literal["id", "proposed_by", "dag_run"], value: object
) -> WeightRequest | None:
    """Return the request that has this value."""
    return next(iter(_read(connection, f"{column} = :value", {"value": value})), None)


def list_latest(connection: Connection, limit: int) -> list[WeightRequest]:
    """Return the latest requests, the newest first."""
    return _read(connection, "true", {}, limit)


def start_asking(connection: Connection, request_id: int, dag_run: str, approvers: Sequence[str], days: int) -> None:
    """Record who is asked, and until when."""
    query = text("""
        UPDATE theatreplan.weight_request
        SET status = 'asked', dag_run = :dag_run, approvers = :approvers,
            answer_by = now() + make_interval(days => :days)
        WHERE id = :id
    """)
    connection.execute(query, {"id": request_id, "dag_run": dag_run, "approvers": list(approvers), "days": days})


def close(connection: Connection, request_id: int, status: RequestStatus, **answer: Any) -> None:
    """Record how a request has ended. `answer` has further columns."""
    values = answer | {"status": status}
    connection.execute(text(update_sql("theatreplan.weight_request", values)), values | {"id": request_id})


def _read(connection: Connection, condition: str, values: dict[str, object], limit: int = 1) -> list[WeightRequest]:
    columns = ", ".join(WeightRequest._fields)
    query = text(f"SELECT {columns} FROM theatreplan.weight_requests WHERE {condition} ORDER BY id DESC LIMIT :limit")
    requests = map(WeightRequest._make, connection.execute(query, values | {"limit": limit}))
    return [request._replace(weights=Goals(*request.weights)) for request in requests]
