"""A snapshot from the hospital's own Postgres: all queries in one read-only transaction."""

import re
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import chain
from math import ceil
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

from psycopg2.errors import QueryCanceled
from sqlalchemy import Connection, CursorResult, text
from sqlalchemy.exc import OperationalError

from theatreplan.etl import limits
from theatreplan.etl.database import SQL_FOLDER, Database
from theatreplan.etl.errors import Fault, InputError, ServiceError, input_error, suggest_name
from theatreplan.etl.files.encoding import decode, read_bytes
from theatreplan.etl.files.table_builder import TableBuilder
from theatreplan.etl.labels import header_key
from theatreplan.etl.postgres.pg_values import PgValues
from theatreplan.etl.postgres.reference import MARK
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import RawSnapshot, RawTable
from theatreplan.etl.tables import EMERGENCIES, PROCEDURES, SNAPSHOT_TABLES, SURGEONS, THEATRE_LOG, Table

QUERIED = SNAPSHOT_TABLES | {THEATRE_LOG.name: THEATRE_LOG}
_OPTIONAL = (SURGEONS, EMERGENCIES, THEATRE_LOG)
"""A hospital needs neither a query nor a table for these."""
_BATCH_ROWS = 10_000
_GRACE_SECONDS = 1
"""How long after our deadline the server stops a query.

Postgres gives a statement timeout and any other cancellation the same code, and its message may be in any language.
With this gap, our timeout arrives after the deadline even if the server's clock runs a little faster than ours.
"""


class _Query(NamedTuple):
    table: Table
    sql: str
    is_own: bool


def extract(source: Database, settings: Settings, today: date) -> RawSnapshot:
    """Return all tables as they were at one moment. Cells become text, and are then read as a file's are."""
    start = settings.start
    end = start + timedelta(days=settings.horizon.days - 1)
    parameters = {"horizon_start": start, "horizon_end": end, "today": today}
    tables, faults = {}, list[Fault]()
    with source.transaction(isolation_level="REPEATABLE READ", postgresql_readonly=True) as connection:
        _set_option(connection, "idle_in_transaction_session_timeout", "60000")
        _set_option(connection, "cursor_tuple_fraction", "1")  # plan for all the rows, not for the first
        _set_option(connection, "IntervalStyle", "postgres")  # the only one that the driver reads
        if zone := settings.service.time_zone:
            _set_option(connection, "TimeZone", zone)  # so that a timestamp falls on the hospital's date
        for query in _find_queries(connection, settings):
            try:
                with source.errors(f"{query.table.name}.sql"), connection.begin_nested():
                    if table := _fetch(connection, query, parameters, settings):
                        tables[query.table.name] = table
            except InputError as error:
                faults += error.faults
    if faults:
        raise InputError(faults)
    if not tables["beds"].rows and not _names_a_unit(tables):
        del tables["beds"]  # a hospital that plans without beds
    return RawSnapshot(str(start), settings.with_as_of(today), tables)


def _set_option(connection: Connection, name: str, value: str) -> None:
    connection.execute(text("SELECT set_config(:name, :value, true)"), {"name": name, "value": value})


def _find_queries(connection: Connection, settings: Settings) -> list[_Query]:
    """Return the hospital's own queries, and the reference query for each table that has none."""
    own = _find_own_queries(settings.service.queries)
    queries = []
    for name, table in QUERIED.items():
        if name in own or table not in _OPTIONAL or _is_in_the_reference(connection, name, "waiting_list" not in own):
            path = own.get(name, SQL_FOLDER / "queries" / f"{name}.sql")
            sql, _ = decode(read_bytes(path, limits.SETTINGS_BYTES), path.name)
            queries.append(_Query(table, sql, is_own=name in own))
    return queries


def _find_own_queries(folder: Path | None) -> dict[str, Path]:
    if folder is None:
        return {}
    if not folder.is_dir():
        raise input_error(folder, "is not a folder", "Correct [service] queries in hospital.toml.")
    paths = {path.stem: path for path in folder.glob("*.sql")}
    for name, path in paths.items():
        if name not in QUERIED:
            remedy = suggest_name(path.name, (f"{table}.sql" for table in QUERIED))
            raise input_error(path, "is not one of the queries", remedy)
    return paths


def _is_in_the_reference(connection: Connection, table: str, in_use: bool) -> bool:
    """Return whether an optional table should be read from the reference schema.

    A hospital with its own queries may have its own schema `hospital`, or may not have granted us access to ours.
    """
    query = """
        SELECT obj_description(s.oid, 'pg_namespace') = :mark
               AND has_schema_privilege(s.oid, 'USAGE') AND has_table_privilege(t.oid, 'SELECT') AS is_ours
        FROM pg_class t JOIN pg_namespace s ON s.oid = t.relnamespace
        WHERE s.nspname = 'hospital' AND t.relname = :table
    """
    row = connection.execute(text(query), {"mark": MARK, "table": table}).first()
    return row is not None and bool(in_use or row.is_ours)


def _fetch(connection: Connection, query: _Query, parameters: dict[str, date], settings: Settings) -> RawTable | None:
    """Run one query. Return None if it gives no rows for a table that is optional."""
    source = f"{query.table.name}.sql"
    cursor = _Cursor(connection, source, settings.service.query_seconds)
    header, type_ids = cursor.open(query.sql, parameters)
    rows = cursor.rows()
    if (first := next(rows, None)) is None and query.table in (PROCEDURES, *_OPTIONAL):
        return None
    builder = TableBuilder(source, header, query.table, _settings_of(query, header, settings))
    builder.raw.as_of = builder.raw.as_of or parameters["today"]
    values = PgValues(connection, type_ids, builder)
    for number, row in enumerate(chain([first], rows) if first else (), 1):
        builder.add(number, values.as_text(number, row))
    return builder.finish() if query.is_own else _drop_unused_short_notice(builder.finish())


def _drop_unused_short_notice(table: RawTable) -> RawTable:
    """Return a reference table without `short_notice` if no row fills it. The schema has it, wanted or not."""
    if any(cells[0] for cells in table.select(["short_notice"]).rows.values() if cells):
        return table
    return table.select(set(table.columns) - {"short_notice"})


def _settings_of(query: _Query, header: list[str], settings: Settings) -> Settings:
    """Return the settings that apply to a query's rows.

    A query names its columns itself. `db load` has already converted and filtered the reference tables.
    """
    if query.is_own:
        return settings.model_copy(update={"columns": {}})
    table, present = query.table, set(map(header_key, header))
    units = {name: unit for name, unit in settings.units.get(table.name, {}).items() if unit is table[name].units[0]}
    wanted = {
        name: values for name, values in settings.filter.get(table.name, {}).items() if header_key(name) in present
    }
    return settings.model_copy(update={"columns": {}, "units": {table.name: units}, "filter": {table.name: wanted}})


class _Cursor:
    """Reads a query's rows in batches. Postgres limits each statement, so each gets the time that is still left."""

    def __init__(self, connection: Connection, source: str, seconds: float) -> None:
        self._connection, self._source, self._seconds = connection, source, seconds
        self._deadline = monotonic() + seconds

    def open(self, query: str, parameters: dict[str, date]) -> tuple[list[str], list[int]]:
        """Start the query, and return its columns' names and type ids."""
        # Every other colon is SQL's own, as in a cast, a time or a comment.
        query = re.sub(rf"(?<!:):({'|'.join(parameters)})\b", r"%(\1)s", query.replace("%", "%%"))
        self._execute(f"DECLARE extraction NO SCROLL CURSOR FOR {query}", parameters)
        with self._execute("FETCH 0 FROM extraction") as nothing:
            columns: Any = nothing.cursor.description
        return [column[0] for column in columns], [column[1] for column in columns]

    def rows(self) -> Iterator[Any]:
        while batch := self._batch():
            yield from batch
        self._connection.exec_driver_sql("CLOSE extraction")

    def _batch(self) -> Sequence[Any]:
        try:
            return self._execute(f"FETCH {_BATCH_ROWS} FROM extraction").all()
        except (ValueError, OverflowError):
            problem = "returns a date or an interval that cannot be represented"
            raise input_error(self._source, problem, "Filter it out in the query.") from None

    def _execute(self, statement: str, parameters: dict[str, date] | None = None) -> CursorResult[Any]:
        if (left := self._deadline - monotonic()) <= 0:
            raise self._too_slow()
        _set_option(self._connection, "statement_timeout", str(ceil(1000 * (left + _GRACE_SECONDS))))
        try:
            result = self._connection.exec_driver_sql(statement, parameters)
            self._connection.exec_driver_sql("SET LOCAL statement_timeout TO DEFAULT")
        except OperationalError as error:
            if isinstance(error.orig, QueryCanceled) and monotonic() >= self._deadline:
                raise self._too_slow() from None
            raise
        return result

    def _too_slow(self) -> ServiceError:
        return ServiceError(
            f"{self._source} did not answer: statement timeout after {self._seconds:g} s. "
            "Make the query quicker, or raise [service] query_seconds."
        )


def _names_a_unit(tables: dict[str, RawTable]) -> bool:
    with_units = (table for name, table in tables.items() if name != THEATRE_LOG.name and "bed_unit" in table.columns)
    return any(row[table.columns.index("bed_unit")] for table in with_units for row in table.rows.values())
