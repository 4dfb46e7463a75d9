"""Filling the reference hospital's tables from a snapshot folder."""

from collections.abc import Iterable
from datetime import time

from psycopg2 import sql
from sqlalchemy import Connection, text

from theatreplan.etl.cells.cleaning import CleanTable
from theatreplan.etl.cells.times import DAY_MINUTES
from theatreplan.etl.database import SQL_FOLDER, Database, execute_composed, insert_rows, lock_transaction
from theatreplan.etl.errors import Fault, InputError, input_error
from theatreplan.etl.labels import header_key
from theatreplan.etl.snapshot import RawSnapshot, Record
from theatreplan.etl.tables import INPATIENTS, SNAPSHOT_TABLES, THEATRE_LOG
from theatreplan.etl.validation.table_validator import TableValidator
from theatreplan.etl.validation.theatre_log import forgive_slips

MARK = "theatreplan reference hospital"
"""The comment on a schema `hospital` that is ours."""
_STORED_AS = {name: name for name in (*SNAPSHOT_TABLES, THEATRE_LOG.name, INPATIENTS.name)} | {"beds": "bed_capacity"}
_LONGEST_NAME = 63
_VARIANT = "other_cells"
"""A column that keeps rows apart which share a key and differ only in cells that are not loaded."""


def load_reference(source: Database, raw: RawSnapshot) -> tuple[dict[str, int], list[Fault]]:
    """Replace all that the tables hold. Gives the rows loaded, and the faults of the list's and log's rows left out.

    A row that merely breaks a rule is loaded, for the run to reject. One that a typed column cannot hold is not.
    """
    tables, stops = {}, list(raw.faults)
    for name in (name for name in _STORED_AS if name in raw.tables or name in raw.unread):
        try:
            tables[_STORED_AS[name]] = TableValidator().read(raw, name, estimated=THEATRE_LOG.name in raw.tables)
        except InputError as error:
            stops += error.faults
    if stops := stops + [fault for it in tables.values() if not it.table.lenient for fault in it.faults]:
        raise InputError(stops)
    if THEATRE_LOG.name in tables:
        forgive_slips(tables[THEATRE_LOG.name])

    with source.transaction() as connection:
        lock_transaction(connection, "reference")
        _create_or_upgrade(connection, source.name)
        for name in _STORED_AS.values():
            # Not TRUNCATE, which would empty the tables under an extraction that is reading them.
            execute_composed(connection, sql.SQL("DELETE FROM {}").format(sql.Identifier("hospital", name)))
        loaded = {name: _insert(connection, name, cleaned) for name, cleaned in tables.items()}
    return loaded, [fault for cleaned in tables.values() for fault in cleaned.faults]


def _create_or_upgrade(connection: Connection, source: str) -> None:
    mark = text("SELECT obj_description(oid, 'pg_namespace') FROM pg_namespace WHERE nspname = 'hospital'")
    if (found := connection.execute(mark).first()) and found[0] != MARK:
        raise input_error(source, "has a schema `hospital` that is not ours", "Load into another database.")
    # Altering a table waits for its readers, so it is done only where something is missing.
    if any(not set(table.names) <= set(_columns(connection, table.name)) for table in (INPATIENTS, THEATRE_LOG)):
        connection.exec_driver_sql((SQL_FOLDER / "reference_hospital.sql").read_text("utf-8"))


def _insert(connection: Connection, name: str, cleaned: CleanTable) -> int:
    further = dict(cleaned.raw.further)
    if len(set(cleaned.raw.variants.values())) > 1:
        further[_VARIANT] = {row: str(variant) for row, variant in cleaned.raw.variants.items()}
    stored_as = _text_columns(connection, name, further)
    unreadable = {fault.row for fault in cleaned.faults}
    rows = [
        {stored_as[header]: cells.get(row) or None for header, cells in further.items()} | _stored(record)
        for row, record in cleaned.records.items()
        if row not in unreadable
    ]
    insert_rows(connection, ("hospital", name), rows)
    return len(rows)


def _text_columns(connection: Connection, table: str, headers: Iterable[str]) -> dict[str, str]:
    """The column that holds each of these headers. It is added if the table has none."""
    columns = {header_key(name): name for name in _columns(connection, table)}
    for header in headers:
        if len(header.encode()) > _LONGEST_NAME:
            raise input_error(f"column {header}", "has too long a name for Postgres", "Shorten the header.")
        if header_key(header) not in columns:
            columns[header_key(header)] = header
            statement = sql.SQL("ALTER TABLE {} ADD COLUMN {} text")
            execute_composed(connection, statement.format(sql.Identifier("hospital", table), sql.Identifier(header)))
    return {header: columns[header_key(header)] for header in headers}


def _columns(connection: Connection, table: str) -> list[str]:
    query = "SELECT column_name FROM information_schema.columns WHERE table_schema = 'hospital' AND table_name = :table"
    return list(connection.scalars(text(query), {"table": table}))


def _stored(record: Record) -> Record:
    times = {name: record[name] % DAY_MINUTES for name in ("start_time", "end_time") if record.get(name) is not None}
    held = {"held": record["occupied"]} if "occupied" in record else {}
    return record | held | {name: time(*divmod(minutes, 60)) for name, minutes in times.items()}
