"""A snapshot from the hospital's own Postgres: all queries in one read-only transaction."""

import logging
from collections.abc import Mapping
from datetime import date, timedelta
from itertools import chain

from sqlalchemy import Connection, text

from theatreplan.etl.database import Database
from theatreplan.etl.errors import Fault, InputError, ServiceError, input_error
from theatreplan.etl.files.table_builder import TableBuilder
from theatreplan.etl.labels import header_key
from theatreplan.etl.postgres.cursor import Cursor, set_option
from theatreplan.etl.postgres.freshness import check_replica, find_replaced_tables
from theatreplan.etl.postgres.pg_values import MIDNIGHT_UTC, PgValues
from theatreplan.etl.postgres.queries import Query, QueryFolder
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import RawSnapshot, RawTable
from theatreplan.etl.tables import (
    BEDS,
    CLOSURES,
    EMERGENCIES,
    PROCEDURES,
    SESSIONS,
    SURGEONS,
    THEATRE_LOG,
    UNAVAILABILITY,
    WAITING_LIST,
)

log = logging.getLogger(__name__)
ATTEMPTS = 3
_ABSENT_IF_EMPTY = (PROCEDURES, SURGEONS, EMERGENCIES, CLOSURES, UNAVAILABILITY, THEATRE_LOG)
_DIFFERENT_IF_ABSENT = ("short_notice", "earliest_date", "weekday", "session_id")
"""The reference schema has these columns, wanted or not. One that is empty in every row counts as absent."""
_OPTIONS = {
    "idle_in_transaction_session_timeout": "60000",
    "cursor_tuple_fraction": "1",  # plan for all the rows, not for the first
    "IntervalStyle": "postgres",
    "standard_conforming_strings": "on",  # as `query_text` reads them
}


def extract(source: Database, settings: Settings, today: date) -> RawSnapshot:
    """Return all tables as they were at one moment. Their cells are text, and are then read as a file's are.

    If a table is reloaded meanwhile, they are all read again.
    """
    folder = QueryFolder(settings.service.queries)
    for _ in range(ATTEMPTS):
        with source.transaction(isolation_level="REPEATABLE READ", postgresql_readonly=True) as connection:
            warnings = check_replica(connection, source.name, settings.service.max_replica_lag_minutes)
            reader = _Reader(source, connection, settings, today)
            for query in folder.list_queries(connection):
                reader.read(query)
            replaced = ", ".join(find_replaced_tables(connection))
        if not replaced:
            return RawSnapshot(
                str(settings.start), settings.with_as_of(today), reader.finish(), warnings=warnings + folder.warnings
            )
        log.warning("Reloaded while the queries ran, so they are run again: %s.", replaced)
    raise ServiceError(
        f"{source.name} was being reloaded during each of {ATTEMPTS} attempts to read it: {replaced}. "
        "Run again when the load has ended."
    )


class _Reader:
    """Reads the tables in one transaction. It goes on after a fault, so that all faults are reported together."""

    def __init__(self, source: Database, connection: Connection, settings: Settings, today: date) -> None:
        self._source, self._connection, self._settings = source, connection, settings
        end = settings.start + timedelta(days=settings.horizon.days - 1)
        self._parameters = {"horizon_start": settings.start, "horizon_end": end, "today": today}
        self._tables: dict[str, RawTable] = {}
        self._faults: list[Fault] = []
        self._usual_zone = connection.scalar(text("SHOW TimeZone"))
        self._zone = settings.service.time_zone or self._usual_zone
        for name, value in (_OPTIONS | {"TimeZone": self._zone}).items():  # so that a date is the hospital's
            set_option(connection, name, value)

    def read(self, query: Query) -> None:
        try:
            with self._source.errors(query.source), self._connection.begin_nested():
                accepted = query.table.name in self._settings.service.accept_row_security
                set_option(self._connection, "row_security", "on" if accepted else "off")
                if table := _fetch(self._connection, self._settings, query, self._parameters):
                    self._add_missed_rows(query, table)
                    self._describe(query, table)
                    self._tables[query.table.name] = table
        except InputError as error:
            self._faults += error.faults

    def finish(self) -> dict[str, RawTable]:
        """Return the tables, or raise the faults of all the queries."""
        if self._faults:
            raise InputError(self._faults)
        tables = self._tables
        names_a_unit = any(
            any(table.list_cells("bed_unit")) for name, table in tables.items() if name != THEATRE_LOG.name
        )
        if not names_a_unit and not (BEDS.name in tables and tables[BEDS.name].rows):
            tables.pop(BEDS.name, None)  # a hospital that plans without beds
        elif BEDS.name not in tables:
            remedy = "Write that query or, to plan without beds, return no bed_unit."
            raise input_error("beds.sql", "is missing, and another query names a bed unit", remedy)
        return tables

    def _add_missed_rows(self, query: Query, table: RawTable) -> None:
        """Add the rows that we need, and that a query for the horizon's days alone leaves out.

        These are the sessions of other horizons to which a case is pinned. And where days are held as midnight UTC,
        the first of them begins before the horizon does, for a hospital west of London.
        """
        if query.table not in (SESSIONS, BEDS, SURGEONS) or "%(horizon_" not in query.statement.sql:
            return
        wanted: dict[str, set[str]] = {}
        if all(cell.endswith(MIDNIGHT_UTC) for cell in table.list_cells("date") if cell):
            wanted["date"] = {f"{self._settings.start}{MIDNIGHT_UTC}"}
        if query.table is SESSIONS and query.is_own and (cases := self._tables.get(WAITING_LIST.name)):
            wanted["session_id"] = set(cases.list_cells("pinned_session")) - {""}
        missed = {name: cells - set(table.list_cells(name)) for name, cells in wanted.items() if name in table.columns}
        if not any(missed.values()):
            return
        first, last = self._parameters["horizon_start"], self._parameters["horizon_end"]
        wider = {"horizon_start": first - timedelta(days=60), "horizon_end": last + timedelta(days=365)}
        if more := _fetch(self._connection, self._settings, query, self._parameters | wider):
            for cells in more.rows.values():
                if any(cells[table.columns.index(name)] in missed[name] for name in missed):
                    table.rows[len(table.rows) + table.filtered + 1] = cells

    def _describe(self, query: Query, table: RawTable) -> None:
        """Say where a query may not mean what its author saw."""
        if query.statement.casts_to_timestamptz and self._zone != self._usual_zone:
            table.warnings.append(
                f"a cast to timestamptz is made in {self._zone}, where psql makes it in {self._usual_zone}; "
                "name the column's zone instead, as in starts_at AT TIME ZONE 'UTC'"
            )
        if self._settings.service.queries and not query.is_own and table.rows:
            table.notes.append("the folder of queries has no such file, so the rows are those of the schema hospital")


def _fetch(connection: Connection, settings: Settings, query: Query, parameters: Mapping[str, date]) -> RawTable | None:
    """Run a query. Return None if it gives no rows, and its table then counts as absent."""
    cursor = Cursor(connection, query, parameters, settings.service.query_seconds)
    rows = cursor.rows()
    if (first := next(rows, None)) is None and query.table in _ABSENT_IF_EMPTY:
        return None
    builder = _make_builder(query, cursor.header, settings)
    builder.raw.as_of = builder.raw.as_of or parameters["today"]
    values = PgValues(connection, cursor.type_ids, builder)
    for number, row in enumerate(chain([first], rows) if first else (), 1):
        values.add_row(number, row)
    table = builder.finish()
    table.unused = [column._replace(codes={}) for column in table.unused]  # the store gets no unused cell
    if query.is_own:
        return table
    unwanted = {name for name in _DIFFERENT_IF_ABSENT if not any(table.list_cells(name))}
    return table.select(set(table.columns) - unwanted)


def _make_builder(query: Query, header: list[str], settings: Settings) -> TableBuilder:
    """Return a builder with the settings that apply to a query's rows.

    `db load` has already renamed, converted and filtered the reference tables. A hospital's own query is read as its
    file would be, except that it may have renamed a column of `[columns]` itself.
    """
    table, present = query.table, set(map(header_key, header))
    renamed = settings.columns.get(table.name, {}) if query.is_own else {}
    found = {name: theirs for name, theirs in renamed.items() if header_key(theirs) in present}
    changes: dict[str, object] = {"columns": {table.name: found}}
    if not query.is_own:
        units, wanted = settings.units.get(table.name, {}), settings.filter.get(table.name, {})
        changes["units"] = {table.name: {name: unit for name, unit in units.items() if unit is table[name].units[0]}}
        changes["ignore"] = {table.name: [name for name in header if name not in table.names]}
        changes["columns"] = {table.name: {name: name for name in header if name in table.names}}
        changes["filter"] = {table.name: {name: kept for name, kept in wanted.items() if header_key(name) in present}}
    builder = TableBuilder(query.source, header, table, settings.model_copy(update=changes))
    builder.raw.warnings += [
        f"{name} is not read: [columns.{table.name}] calls it {theirs}, and the query has no column of either name"
        for name, theirs in renamed.items()
        if name not in builder.positions
    ]
    return builder
