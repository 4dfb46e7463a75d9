"""Filling the reference hospital's tables from a snapshot folder."""

from datetime import time

from sqlalchemy import text

from theatreplan.etl.cells.cleaning import CleanTable
from theatreplan.etl.database import SQL_FOLDER, Database, insert_rows, lock_transaction
from theatreplan.etl.errors import Fault, InputError, refusal
from theatreplan.etl.snapshot import RawSnapshot, Record
from theatreplan.etl.validation.rules import read_cells

_MARK = "theatreplan reference hospital"


def load_reference(source: Database, raw: RawSnapshot) -> tuple[dict[str, int], list[Fault]]:
    """Replace all that the tables hold. Gives the rows loaded, and the faults of the waiting-list rows left out.

    A row that merely breaks a rule is loaded, for the run to reject. One that a typed column cannot hold is not.
    """
    tables, stops = {}, list(raw.faults)
    for name in raw.tables:
        try:
            tables[name] = read_cells(raw, name, [])
        except InputError as error:
            stops += error.faults
    if stops := stops + [fault for name, table in tables.items() if name != "waiting_list" for fault in table.faults]:
        raise InputError(stops)

    rows = {"bed_capacity" if name == "beds" else name: _rows(table) for name, table in tables.items()}
    with source.transaction() as connection:
        lock_transaction(connection, "reference")
        mark = text("SELECT obj_description(oid, 'pg_namespace') FROM pg_namespace WHERE nspname = 'hospital'")
        if (found := connection.execute(mark).first()) is None:
            connection.exec_driver_sql((SQL_FOLDER / "reference_hospital.sql").read_text("utf-8"))
        elif found[0] != _MARK:
            raise refusal(source.name, "has a schema `hospital` that is not ours", "Load into another database.")
        # Not TRUNCATE, which would empty the tables under an extraction that is reading them.
        connection.exec_driver_sql(
            "DELETE FROM hospital.waiting_list; DELETE FROM hospital.procedures; DELETE FROM hospital.sessions;"
            "DELETE FROM hospital.bed_capacity; DELETE FROM hospital.inpatients"
        )
        for name, its_rows in rows.items():
            insert_rows(connection, ("hospital", name), its_rows)
    return {name: len(its_rows) for name, its_rows in rows.items()}, tables["waiting_list"].faults


def _rows(table: CleanTable) -> list[Record]:
    unreadable = {fault.row for fault in table.faults}
    rows = [record for row, record in table.records.items() if row not in unreadable]
    for record in rows:
        record["held"] = record.get("occupied")
        if record.get("start_time") is not None:
            record["start_time"] = time(*divmod(record["start_time"], 60))
    return rows
