"""Each run's record: its state, its documents and its rows."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, timedelta
from typing import Any, Literal, NamedTuple, TypeVar

from pydantic import TypeAdapter, ValidationError
from sqlalchemy import Connection, RowMapping, text

from theatreplan.etl.database import insert_rows, insert_sql, quote, to_json, update_sql
from theatreplan.etl.errors import input_error
from theatreplan.etl.snapshot import Snapshot
from theatreplan.etl.store import documents

Document = TypeVar("Document")
DocumentKind = Literal["extract", "log", "snapshot", "standing", "solution", "advice"]
_LONG_TABLES = {
    "unscheduled": ("detail", "reason", "bucket", "case_id"),
    "estimates": ("basis", "stay_days", "expected_minutes", "minutes_sd", "case_id"),
    "surgery_group": ("bucket", "surgery_group", "cases"),
}
"""The tables that are kept in `run_table`, each with its columns. A view shows each as rows."""
_ADAPTERS: dict[type, TypeAdapter[Any]] = {}


class Run(NamedTuple):
    """A row of the table `run`."""

    id: int
    horizon_start: date
    horizon_days: int
    today: date
    status: str
    accept_shrink: bool
    from_scratch: bool
    extracted_rows: dict[str, int]
    based_on: int | None
    """The newest publication of any horizon when the run read the store."""
    fingerprint: str | None
    """A hash of what it read from the hospital."""
    summary: dict[str, Any]
    nightly: bool
    ledger_mark: int | None
    """The newest change to the ledger when the run read the store."""
    accept_changes: bool
    scheduled: bool
    error: str | None
    """Why it failed, or is held."""
    finished_at: datetime | None

    @property
    def finished(self) -> bool:
        """Whether it has ended successfully."""
        return self.status in ("published", "unchanged")

    @property
    def inputs(self) -> tuple[object, ...]:
        """What it read from the hospital and the store. After publishing, this has the store as the run left it."""
        return self.fingerprint, self.based_on, self.ledger_mark

    @property
    def too_late(self) -> bool:
        """Whether its horizon had already ended on the day of the run."""
        return (self.today - self.horizon_start).days >= self.horizon_days


_JSON_COLUMNS = ("settings", "extracted_rows", "summary", "accuracy", "change_causes")
_SELECT = f"SELECT {', '.join(Run._fields)} FROM theatreplan.run"
_FINISHED = "status IN ('published', 'unchanged')"


def begin(connection: Connection, **values: Any) -> int:
    """Add a run with these column values, and return its id."""
    query = text(f"{insert_sql('theatreplan.run', values)} RETURNING id")
    return int(connection.scalar(query, _encode_json(values)))


def copy(connection: Connection, run_id: int, triggered_by: str, today: date) -> int:
    """Begin a run that has another's settings, approval and snapshot."""
    query = text("""
        WITH copied AS (
            INSERT INTO theatreplan.run (horizon_start, horizon_days, today, triggered_by, settings, accept_shrink,
                                         from_scratch, nightly, approval_id)
            SELECT horizon_start, horizon_days, :today, :by, settings, false, false, nightly, approval_id
            FROM theatreplan.run WHERE id = :id RETURNING id
        ), estimates AS (
            INSERT INTO theatreplan.run_table
            SELECT copied.id, name, columns FROM copied, theatreplan.run_table WHERE run_id = :id AND name = 'estimates'
        )
        INSERT INTO theatreplan.run_document (run_id, kind, content, difference)
        SELECT copied.id, kind, content, difference FROM copied, theatreplan.run_document
        WHERE run_id = :id AND kind = 'snapshot'
        RETURNING run_id
    """)
    return int(connection.scalar(query, {"id": run_id, "by": triggered_by, "today": today}))


def lock_name(run_id: int) -> str:
    """Return the name of the lock that a process holds while it works on the run.

    The view `run_overview` shows an unfinished run as abandoned, unless this lock is held or a task is still expected.
    """
    return f"run {run_id}"


def expect_next_task(connection: Connection, run_id: int, within: timedelta | None) -> None:
    """Record how soon the next task should begin. None while a task holds the run's lock."""
    query = text("UPDATE theatreplan.run SET expected_until = now() + CAST(:within AS interval) WHERE id = :id")
    connection.execute(query, {"id": run_id, "within": within})


def get(connection: Connection, run_id: int) -> Run:
    return Run(*connection.execute(text(f"{_SELECT} WHERE id = :id"), {"id": run_id}).one())


def last_finished(connection: Connection, horizon_start: date) -> Run | None:
    """Return the horizon's newest successful run."""
    return _find_newest(connection, _FINISHED, horizon_start)


def last_solved(connection: Connection, horizon_start: date) -> Run | None:
    """Return the horizon's newest successful run that made a plan. Its bookings are those of the current version."""
    return _find_newest(connection, f"{_FINISHED} AND summary IS NOT NULL", horizon_start)


def last_validated(connection: Connection, horizon_start: date) -> Run | None:
    """Return the horizon's newest successful run that read the hospital's tables and made a plan from them."""
    return _find_newest(
        connection, f"{_FINISHED} AND summary IS NOT NULL AND extracted_rows IS NOT NULL", horizon_start
    )


def last_accepted(connection: Connection, horizon_start: date | None = None) -> Run | None:
    """Return the newest run, of this horizon or of any, whose row counts can be trusted.

    That is a run with a waiting list, which was successful or whose extract a person accepted.
    """
    accepted = f"({_FINISHED} OR accept_shrink) AND CAST(extracted_rows ->> 'waiting_list' AS integer) > 0"
    return _find_newest(connection, accepted, horizon_start)


def last_held(connection: Connection, horizon_start: date) -> Run | None:
    """Return the horizon's newest run that was held."""
    return _find_newest(connection, "status = 'held'", horizon_start)


def list_triggered(connection: Connection, triggered_by: str, *, nightly: bool) -> list[Run]:
    """Return the runs with this trigger, the oldest first. A DAG run has one for each horizon and each try."""
    query = text(f"{_SELECT} WHERE triggered_by = :by AND nightly = :nightly ORDER BY id")
    return [Run(*row) for row in connection.execute(query, {"by": triggered_by, "nightly": nightly})]


def list_successful_before(connection: Connection, run_id: int, limit: int) -> list[Run]:
    """Return the latest successful runs before this one that have read the hospital's tables, the oldest first."""
    query = text(
        f"{_SELECT} WHERE {_FINISHED} AND extracted_rows IS NOT NULL AND id < :id ORDER BY id DESC LIMIT :limit"
    )
    return [Run(*row) for row in connection.execute(query, {"id": run_id, "limit": limit})][::-1]


def list_copies(connection: Connection, run_id: int) -> list[Run]:
    """Return the runs by which this one has changed other horizons."""
    query = text(f"{_SELECT} WHERE triggered_by = :by ORDER BY id")
    return [Run(*row) for row in connection.execute(query, {"by": f"run {run_id}"})]


def _find_newest(connection: Connection, condition: str, horizon_start: date | None) -> Run | None:
    query = f"{_SELECT} WHERE {condition} AND horizon_start = coalesce(:start, horizon_start) ORDER BY id DESC LIMIT 1"
    row = connection.execute(text(query), {"start": horizon_start}).first()
    return None if row is None else Run(*row)


def record(connection: Connection, run_id: int, **values: Any) -> None:
    """Set these columns of a run."""
    connection.execute(text(update_sql("theatreplan.run", values)), _encode_json(values) | {"id": run_id})


def _encode_json(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: to_json(value) if name in _JSON_COLUMNS else value for name, value in values.items()}


def set_status(connection: Connection, run_id: int, status: str, error: str | None = None) -> None:
    """Set a run's status, unless it has already ended successfully."""
    query = text("""
        UPDATE theatreplan.run
        SET status = :status, error = :error, finished_at = CASE WHEN :status <> 'running' THEN clock_timestamp() END
        WHERE id = :id AND status IN ('running', 'failed')
    """)
    connection.execute(query, {"id": run_id, "status": status, "error": error})


def save(connection: Connection, run_id: int, kind: DocumentKind, document: object) -> None:
    """Store a document as JSON, in place of the run's earlier one of that kind."""
    documents.write(connection, run_id, kind, _adapter(type(document)).dump_json(document))
    if isinstance(document, Snapshot):  # SQL cannot read a document, and the view `run_estimates` shows these
        estimates = (figures | {"case_id": case_id} for case_id, figures in (document.estimates or {}).items())
        replace_rows(connection, "estimates", run_id, estimates)


def load(connection: Connection, run_id: int, kind: DocumentKind, shape: type[Document]) -> Document:
    """Return a run's document as an instance of `shape`."""
    try:
        return _adapter(shape).validate_json(documents.read(connection, run_id, kind) or b"")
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
        SELECT case_id, true AS is_due FROM theatreplan.booking WHERE run_id = :id
        UNION SELECT case_id, bucket <> 'D3' FROM theatreplan.unscheduled WHERE run_id = :id
    """)
    return {row.case_id: row.is_due for row in connection.execute(query, {"id": run_id})}


def replace_rows(connection: Connection, name: str, run_id: int, rows: Iterable[Mapping[str, Any]]) -> None:
    """Replace a run's rows in one table, so that a task which is retried leaves no duplicates."""
    if name in _LONG_TABLES:
        _replace_columns(connection, name, run_id, rows)
    else:
        connection.execute(text(f"DELETE FROM theatreplan.{quote(name)} WHERE run_id = :id"), {"id": run_id})
        insert_rows(connection, ("theatreplan", name), ({**row, "run_id": run_id} for row in rows))


def _replace_columns(connection: Connection, name: str, run_id: int, rows: Iterable[Mapping[str, Any]]) -> None:
    """Store a long table column by column. Rows that are alike are put together, so that they compress well."""
    names = _LONG_TABLES[name]
    ordered = sorted(rows, key=lambda row: [str(row.get(column)) for column in names])
    columns = {column: [row.get(column) for row in ordered] for column in names}
    upsert = text("""
        INSERT INTO theatreplan.run_table VALUES (:run_id, :name, :columns)
        ON CONFLICT (run_id, name) DO UPDATE SET columns = excluded.columns
        WHERE run_table.columns::text <> excluded.columns::text
    """)
    connection.execute(upsert, {"run_id": run_id, "name": name, "columns": to_json(columns)})


def overview(
    connection: Connection, limit: int, run_id: int | None = None, *, before: int | None = None
) -> Sequence[RowMapping]:
    """Return the latest rows of the view `run_overview`, or the row of one run, or the latest before an id."""
    query = text("""
        SELECT * FROM theatreplan.run_overview
        WHERE run_id = coalesce(:id, run_id) AND run_id < coalesce(:before, run_id + 1)
        ORDER BY run_id DESC LIMIT :limit
    """)
    return connection.execute(query, {"limit": limit, "id": run_id, "before": before}).mappings().all()


def read_last_of_each_horizon(connection: Connection, today: date) -> Sequence[RowMapping]:
    """Return the last run of each horizon that has not ended, as its row of `run_overview` and `has_failed_task`."""
    query = text("""
        SELECT o.*, EXISTS (SELECT FROM theatreplan.run_step WHERE run_id = o.run_id AND failed) AS has_failed_task
        FROM theatreplan.run_overview o
        WHERE run_id IN (SELECT max(id) FROM theatreplan.run GROUP BY horizon_start
                         HAVING horizon_start + max(horizon_days) > :today)
        ORDER BY horizon_start
    """)
    return connection.execute(query, {"today": today}).mappings().all()


def read_change_causes(connection: Connection, run_id: int) -> list[list[Any]] | None:
    """Return a replan's changes by cause. None if it has no change, or has not recorded their causes."""
    query = text("SELECT change_causes FROM theatreplan.run WHERE id = :id")
    causes: list[list[Any]] | None = connection.scalar(query, {"id": run_id})
    return causes
