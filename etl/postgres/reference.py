"""Filling the reference hospital's tables from a snapshot folder."""

from collections.abc import Iterable
from datetime import time

from sqlalchemy import Connection, text

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.cells.times import DAY_MINUTES
from theatreplan.etl.database import SQL_FOLDER, Database, insert_rows, lock_transaction, quote
from theatreplan.etl.errors import Fault, InputError, input_error
from theatreplan.etl.labels import header_key
from theatreplan.etl.snapshot import RawSnapshot, Record
from theatreplan.etl.tables import CLOSURES, EMERGENCIES, INPATIENTS, QUERIED, SESSIONS, THEATRE_LOG, UNAVAILABILITY
from theatreplan.etl.validation.table_validator import TableValidator
from theatreplan.etl.validation.theatre_log import clear_bad_figures

MARK = "theatreplan reference hospital"
"""The comment on a schema `hospital` that is ours."""
STORED_AS = {name: name for name in QUERIED} | {"beds": "bed_capacity"}
_LONGEST_NAME = 63
_VARIANT = "other_cells"
"""A column that keeps rows apart which share a key and differ only in cells that are not loaded."""


def load_reference(source: Database, raw: RawSnapshot) -> tuple[dict[str, int], list[Fault]]:
    """Replace the reference tables' rows. Return the number loaded by table, and the faults of the rows left out.

    A row that only breaks a rule is loaded, and the run rejects it. A row that a typed column cannot hold is left out.
    """
    tables = _read_tables(raw)
    with source.transaction() as connection:
        lock_transaction(connection, "reference")
        _create_or_upgrade(connection, source.name)
        for name in STORED_AS.values():
            # Not TRUNCATE, which would empty the tables under an extraction that is reading them.
            connection.execute(text(f"DELETE FROM hospital.{quote(name)}"))
        loaded = {name: _insert(connection, name, cleaned) for name, cleaned in tables.items()}
    return loaded, [fault for cleaned in tables.values() for fault in cleaned.faults]


def _read_tables(raw: RawSnapshot) -> dict[str, CleanTable]:
    """Return the tables with typed cells, by their names in the reference schema. Raise InputError for a bad one."""
    tables, faults = {}, list(raw.faults)
    for name, stored_name in STORED_AS.items():
        if name in raw.tables or name in raw.unread:
            try:
                tables[stored_name] = TableValidator().read(raw, name, estimated=THEATRE_LOG.name in raw.tables)
            except InputError as error:
                faults += error.faults
    for cleaned in tables.values():
        if not cleaned.table.lenient:
            faults += cleaned.faults
        elif cleaned.table is THEATRE_LOG and "date" not in cleaned.raw.columns:
            remedy = "The service needs it, to tell what became of each booking."
            faults.append(Fault(source=cleaned.raw.source, problem="lacks the column date", remedy=remedy))
    if faults:
        raise InputError(faults)
    if THEATRE_LOG.name in tables:
        clear_bad_figures(tables[THEATRE_LOG.name])
    return tables


def _create_or_upgrade(connection: Connection, source: str) -> None:
    mark = text("SELECT obj_description(oid, 'pg_namespace') FROM pg_namespace WHERE nspname = 'hospital'")
    if (comment := connection.execute(mark).first()) and comment[0] != MARK:
        raise input_error(source, "has a schema `hospital` that is not ours", "Load into another database.")
    # Altering a table waits for its readers, so it is done only where something is missing.
    if any(
        not set(table.names) <= set(_columns(connection, table.name))
        for table in (SESSIONS, INPATIENTS, EMERGENCIES, CLOSURES, UNAVAILABILITY, THEATRE_LOG)
    ):
        connection.exec_driver_sql((SQL_FOLDER / "reference_hospital.sql").read_text("utf-8"))


def _insert(connection: Connection, name: str, cleaned: CleanTable) -> int:
    further = dict(cleaned.raw.further)
    if len(set(cleaned.raw.variants.values())) > 1:
        further[_VARIANT] = {row: str(variant) for row, variant in cleaned.raw.variants.items()}
    stored_as = _text_columns(connection, name, further)
    unreadable = {fault.row for fault in cleaned.faults}
    rows = [
        {stored_as[header]: cells.get(row) or None for header, cells in further.items()} | _to_reference_row(record)
        for row, record in cleaned.records.items()
        if row not in unreadable
    ]
    insert_rows(connection, ("hospital", name), rows)
    return len(rows)


def _text_columns(connection: Connection, table: str, headers: Iterable[str]) -> dict[str, str]:
    """Return the column that holds each of these headers, and add any that the table lacks."""
    columns = {header_key(name): name for name in _columns(connection, table)}
    for header in headers:
        if len(header.encode()) > _LONGEST_NAME:
            raise input_error(f"column {header}", "has too long a name for Postgres", "Shorten the header.")
        if header_key(header) not in columns:
            columns[header_key(header)] = header
            connection.execute(text(f"ALTER TABLE hospital.{quote(table)} ADD COLUMN {quote(header)} text"))
    return {header: columns[header_key(header)] for header in headers}


def _columns(connection: Connection, table: str) -> list[str]:
    query = "SELECT column_name FROM information_schema.columns WHERE table_schema = 'hospital' AND table_name = :table"
    return list(connection.scalars(text(query), {"table": table}))


def _to_reference_row(record: Record) -> Record:
    """Return a row with its times as times of day, and with `occupied` under the reference table's name."""
    columns = ("start_time", "end_time", "break_start", "in_time")
    times = {name: record[name] % DAY_MINUTES for name in columns if record.get(name) is not None}
    held = {"held": record["occupied"]} if "occupied" in record else {}
    return record | held | {name: time(*divmod(minutes, 60)) for name, minutes in times.items()}
