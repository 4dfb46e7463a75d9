"""Each run's record: its state, its documents, its rows and its timings."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from typing import Any, Literal, NamedTuple, TypeVar

from pydantic import TypeAdapter, ValidationError
from sqlalchemy import ColumnElement, Connection, RowMapping, column, delete, func, insert, select, table, text, update
from sqlalchemy.dialects.postgresql import JSONB

from theatreplan.etl.database import insert_rows
from theatreplan.etl.errors import input_error

Document = TypeVar("Document")
DocumentKind = Literal["extract", "log", "snapshot", "standing", "solution", "advice"]
_ADAPTERS: dict[type, TypeAdapter[Any]] = {}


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
    nightly: bool
    ledger_mark: int | None

    @property
    def finished(self) -> bool:
        return self.status in ("published", "unchanged")

    @property
    def inputs(self) -> tuple[object, ...]:
        """What it read from the hospital and from the store. Once it has published, the store as it left it."""
        return self.fingerprint, self.based_on, self.ledger_mark

    @property
    def too_late(self) -> bool:
        """Whether its horizon had ended."""
        return (self.today - self.horizon_start).days >= self.horizon_days


_JSON = ("settings", "extracted_rows", "summary", "accuracy")
_RUN = table(
    "run",
    *(
        column(name)
        for name in (*Run._fields, "triggered_by", "error", "finished_at", "approval_id", "expected_until")
        if name not in _JSON
    ),
    *(column(name, JSONB) for name in _JSON),
    schema="theatreplan",
)
_SELECT = select(*(_RUN.c[name] for name in Run._fields))
_FINISHED = _RUN.c.status.in_(("published", "unchanged"))


def begin(connection: Connection, **values: Any) -> int:
    return int(connection.execute(insert(_RUN).values(values).returning(_RUN.c.id)).scalar_one())


def copy(connection: Connection, run_id: int, triggered_by: str, today: date) -> int:
    """Begin a run that has another's settings, approval and snapshot."""
    query = text("""
        WITH copied AS (
            INSERT INTO theatreplan.run (horizon_start, horizon_days, today, triggered_by, settings, accept_shrink,
                                         from_scratch, nightly, approval_id)
            SELECT horizon_start, horizon_days, :today, :by, settings, false, false, nightly, approval_id
            FROM theatreplan.run WHERE id = :id RETURNING id
        )
        INSERT INTO theatreplan.run_document
        SELECT copied.id, kind, content FROM copied, theatreplan.run_document WHERE run_id = :id AND kind = 'snapshot'
        RETURNING run_id
    """)
    return int(connection.scalar(query, {"id": run_id, "by": triggered_by, "today": today}))


def lock_name(run_id: int) -> str:
    """`run_overview` shows an unfinished run as abandoned, unless this lock is held or the run is expected."""
    return f"run {run_id}"


def expect(connection: Connection, run_id: int, within: timedelta | None) -> None:
    """Say how soon some process will go on with the run. None while one holds its lock."""
    record(connection, run_id, expected_until=within and func.now() + within)


def get(connection: Connection, run_id: int) -> Run:
    return Run(*connection.execute(_SELECT.where(_RUN.c.id == run_id)).one())


def last_finished(connection: Connection, horizon_start: date) -> Run | None:
    """The horizon's newest run that ended well."""
    return _newest(connection, _FINISHED & (_RUN.c.horizon_start == horizon_start))


def last_solved(connection: Connection, horizon_start: date) -> Run | None:
    """The horizon's newest run that ended well and made a plan. Its bookings are those of the current version."""
    return _newest(connection, _FINISHED & (_RUN.c.horizon_start == horizon_start) & _RUN.c.summary.is_not(None))


def last_believed(connection: Connection, horizon_start: date | None = None) -> Run | None:
    """The newest run, of this horizon or of any, that ended well or whose extract a person vouched for."""
    believed = (_FINISHED | _RUN.c.accept_shrink) & (_RUN.c.extracted_rows["waiting_list"].as_integer() > 0)
    return _newest(connection, believed & (_RUN.c.horizon_start == horizon_start) if horizon_start else believed)


def _newest(connection: Connection, condition: ColumnElement[bool]) -> Run | None:
    row = connection.execute(_SELECT.where(condition).order_by(_RUN.c.id.desc()).limit(1)).first()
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


def save(connection: Connection, run_id: int, kind: DocumentKind, document: object) -> None:
    connection.execute(
        text("""
            INSERT INTO theatreplan.run_document VALUES (:run_id, :kind, :content)
            ON CONFLICT (run_id, kind) DO UPDATE SET content = excluded.content
        """),
        {"run_id": run_id, "kind": kind, "content": _adapter(type(document)).dump_json(document).decode()},
    )


def load(connection: Connection, run_id: int, kind: DocumentKind, shape: type[Document]) -> Document:
    query = text("SELECT content::text FROM theatreplan.run_document WHERE run_id = :run_id AND kind = :kind")
    try:
        return _adapter(shape).validate_json(connection.scalar(query, {"run_id": run_id, "kind": kind}) or "")
    except ValidationError:
        raise input_error(f"Run {run_id}", f"its {kind} is missing, purged or damaged", "Start a new run.") from None


def discard(connection: Connection, run_id: int, kind: DocumentKind) -> None:
    query = text("DELETE FROM theatreplan.run_document WHERE run_id = :run_id AND kind = :kind")
    connection.execute(query, {"run_id": run_id, "kind": kind})


def _adapter(shape: type[Document]) -> TypeAdapter[Document]:
    if shape not in _ADAPTERS:
        _ADAPTERS[shape] = TypeAdapter(shape)
    return _ADAPTERS[shape]


def planned_cases(connection: Connection, run_id: int) -> dict[str, bool]:
    """Return every case of a run's plan, and whether it was booked or due by the horizon's end."""
    query = text("""
        SELECT case_id, true FROM theatreplan.booking WHERE run_id = :id
        UNION SELECT case_id, bucket <> 'D3' FROM theatreplan.unscheduled WHERE run_id = :id
    """)
    return dict(connection.execute(query, {"id": run_id}).tuples().all())


def arrivals(connection: Connection) -> dict[int, list[str]]:
    """By run id, the cases that no earlier run had seen. The oldest run that is kept has its whole list."""
    query = text("""
        SELECT first_run, array_agg(case_id ORDER BY case_id) AS cases
        FROM (SELECT case_id, min(run_id) AS first_run
              FROM (SELECT run_id, case_id FROM theatreplan.booking
                    UNION ALL SELECT run_id, case_id FROM theatreplan.unscheduled) seen
              JOIN theatreplan.run r ON r.id = run_id AND r.status IN ('published', 'unchanged')
              GROUP BY case_id) first_seen
        GROUP BY first_run ORDER BY first_run
    """)
    return {row.first_run: row.cases for row in connection.execute(query)}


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
