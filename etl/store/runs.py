"""Each run's record: its state, its documents, its rows and its timings."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any, Literal, NamedTuple, TypeVar

from pydantic import TypeAdapter, ValidationError
from sqlalchemy import Connection, RowMapping, column, delete, func, insert, select, table, text, update
from sqlalchemy.dialects.postgresql import JSONB

from theatreplan.etl.database import insert_rows
from theatreplan.etl.errors import refusal

Document = TypeVar("Document")
Kind = Literal["extract", "snapshot", "solution"]
PATIENT_TABLES = ("run_document", "booking", "unscheduled", "rejected", "booking_change")


class Run(NamedTuple):
    id: int
    horizon_start: date
    horizon_days: int
    today: date
    status: str
    accept_shrink: bool
    from_scratch: bool
    extracted_rows: dict[str, int]
    based_on: int | None
    fingerprint: str | None
    summary: dict[str, Any]

    @property
    def finished(self) -> bool:
        return self.status in ("published", "unchanged")


_JSON = ("settings", "extracted_rows", "summary")
_RUN = table(
    "run",
    *(
        column(name)
        for name in (*Run._fields, "triggered_by", "error", "finished_at", "approval_id")
        if name not in _JSON
    ),
    *(column(name, JSONB) for name in _JSON),
    schema="theatreplan",
)
_SELECT = select(*(_RUN.c[name] for name in Run._fields))


def begin(connection: Connection, **values: Any) -> int:
    return int(connection.execute(insert(_RUN).values(values).returning(_RUN.c.id)).scalar_one())


def get(connection: Connection, run_id: int) -> Run:
    return Run(*connection.execute(_SELECT.where(_RUN.c.id == run_id)).one())


def last_finished(connection: Connection, horizon_start: date | None = None) -> Run | None:
    """The newest run that ended well, of this horizon or of any."""
    query = _SELECT.where(_RUN.c.status.in_(("published", "unchanged"))).order_by(_RUN.c.finished_at.desc()).limit(1)
    row = connection.execute(query.where(_RUN.c.horizon_start == horizon_start) if horizon_start else query).first()
    return None if row is None else Run(*row)


def record(connection: Connection, run_id: int, **values: Any) -> None:
    connection.execute(update(_RUN).where(_RUN.c.id == run_id).values(values))


def set_status(connection: Connection, run_id: int, status: str, error: str | None = None) -> None:
    """A run that has ended well stays so."""
    finished_at = None if status == "running" else func.clock_timestamp()
    still_open = (_RUN.c.id == run_id) & _RUN.c.status.in_(("running", "failed"))
    connection.execute(update(_RUN).where(still_open).values(status=status, error=error, finished_at=finished_at))


def record_step(connection: Connection, run_id: int, step: str, seconds: float) -> None:
    connection.execute(
        text("""
            INSERT INTO theatreplan.run_step (run_id, step, seconds) VALUES (:run_id, :step, :seconds)
            ON CONFLICT (run_id, step) DO UPDATE SET seconds = :seconds, finished_at = clock_timestamp()
        """),
        {"run_id": run_id, "step": step, "seconds": seconds},
    )


def save(connection: Connection, run_id: int, kind: Kind, document: object) -> None:
    connection.execute(
        text("""
            INSERT INTO theatreplan.run_document VALUES (:run_id, :kind, :content)
            ON CONFLICT (run_id, kind) DO UPDATE SET content = excluded.content
        """),
        {"run_id": run_id, "kind": kind, "content": TypeAdapter(type(document)).dump_json(document).decode()},
    )


def load(connection: Connection, run_id: int, kind: Kind, shape: type[Document]) -> Document:
    query = text("SELECT content::text FROM theatreplan.run_document WHERE run_id = :run_id AND kind = :kind")
    try:
        return TypeAdapter(shape).validate_json(connection.scalar(query, {"run_id": run_id, "kind": kind}) or "")
    except ValidationError:
        raise refusal(f"Run {run_id}", f"its {kind} is missing, purged or damaged", "Start a new run.") from None


def replace_rows(connection: Connection, name: str, run_id: int, rows: Iterable[Mapping[str, Any]]) -> None:
    """So that a step which is tried again leaves the same rows."""
    its_table = table(name, column("run_id"), schema="theatreplan")
    connection.execute(delete(its_table).where(its_table.c.run_id == run_id))
    insert_rows(connection, ("theatreplan", name), ({**row, "run_id": run_id} for row in rows))


def overview(connection: Connection, limit: int, run_id: int | None = None) -> Sequence[RowMapping]:
    query = text("""
        SELECT * FROM theatreplan.run_overview WHERE run_id = coalesce(:id, run_id) ORDER BY run_id DESC LIMIT :limit
    """)
    return connection.execute(query, {"limit": limit, "id": run_id}).mappings().all()


def details(connection: Connection, run_id: int) -> tuple[Sequence[RowMapping], Sequence[RowMapping]]:
    """Its timings, and the outcome of each validation rule."""
    timings = text("SELECT step, seconds FROM theatreplan.run_timings WHERE run_id = :id ORDER BY finished_at")
    checks = text("""
        SELECT table_name, rule, rows_checked, rows_failed FROM theatreplan.run_validation
        WHERE run_id = :id ORDER BY rows_failed, table_name, rule
    """)
    return connection.execute(timings, {"id": run_id}).mappings().all(), connection.execute(
        checks, {"id": run_id}
    ).mappings().all()


def purge(connection: Connection, before: date) -> list[int]:
    """Delete the patient rows of runs that were made, and whose horizon ended, before this day. Totals stay."""
    query = text("""
        UPDATE theatreplan.run SET purged_at = now()
        WHERE purged_at IS NULL AND horizon_start + horizon_days <= :before AND today < :before
        RETURNING id
    """)
    run_ids = list(connection.scalars(query, {"before": before}))
    for run_id in run_ids:
        for name in PATIENT_TABLES:
            replace_rows(connection, name, run_id, ())
    return run_ids
