"""A snapshot from the hospital's own Postgres: five queries in one read-only transaction."""

import re
from datetime import date, timedelta

from sqlalchemy import Connection, text

from theatreplan.etl import limits
from theatreplan.etl.database import SQL_FOLDER, Database
from theatreplan.etl.errors import Fault, InputError, refusal, suggestion
from theatreplan.etl.files.encoding import decode, read_bytes
from theatreplan.etl.files.reader import match_columns
from theatreplan.etl.files.sheets import cell_text
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import RawSnapshot, RawTable
from theatreplan.etl.tables import INPATIENTS, SNAPSHOT_TABLES, Table

QUERIED = SNAPSHOT_TABLES | {INPATIENTS.name: INPATIENTS}


def extract(source: Database, settings: Settings, today: date) -> RawSnapshot:
    """All tables as they stood at one moment. Cells become text, and are cleaned as a file's are."""
    service, start = settings.service, settings.start
    end = start + timedelta(days=settings.horizon.days - 1)
    session = {
        "statement_timeout": f"{service.query_seconds * 1000:.0f}",
        "idle_in_transaction_session_timeout": "60000",
        "TimeZone": service.time_zone,  # so that a timestamp falls on the hospital's date
    }
    tables, faults = {}, list[Fault]()
    with source.transaction(isolation_level="REPEATABLE READ", postgresql_readonly=True) as connection:
        for name, value in session.items():
            if value:
                connection.execute(text("SELECT set_config(:name, :value, true)"), {"name": name, "value": value})
        for name, query in _queries(settings).items():
            try:
                with source.errors(f"{name}.sql"), connection.begin_nested():
                    parameters = {"horizon_start": start, "horizon_end": end, "today": today}
                    tables[name] = _fetch(connection, query, parameters, QUERIED[name])
            except InputError as error:
                faults += error.faults
    if faults:
        raise InputError(faults)
    if not tables["procedures"].rows:
        del tables["procedures"]
    if not tables["beds"].rows and not _names_a_unit(tables):
        del tables["beds"]  # a hospital that plans without beds
    return RawSnapshot(str(start), settings, tables)


def _queries(settings: Settings) -> dict[str, str]:
    """The hospital's own, and the reference query wherever it has none."""
    paths = {name: SQL_FOLDER / "queries" / f"{name}.sql" for name in QUERIED}
    if folder := settings.service.queries:
        if not folder.is_dir():
            raise refusal(folder, "is not a folder", "Correct [service] queries in hospital.toml.")
        for path in folder.glob("*.sql"):
            if path.stem not in QUERIED:
                raise refusal(path, "is not one of the queries", suggestion(path.name, (f"{it}.sql" for it in QUERIED)))
            paths[path.stem] = path
    return {name: decode(read_bytes(path, limits.SETTINGS_BYTES), path.name)[0] for name, path in paths.items()}


def _fetch(connection: Connection, query: str, parameters: dict[str, date], table: Table) -> RawTable:
    source = f"{table.name}.sql"
    # Every other colon is SQL's own, as in a cast, a time or a comment.
    query = re.sub(rf"(?<!:):({'|'.join(parameters)})\b", r"%(\1)s", query.replace("%", "%%"))
    try:
        with connection.exec_driver_sql(query, parameters, {"stream_results": True}) as result:
            raw, positions = match_columns(source, list(result.keys()), table, {})
            for number, row in enumerate(result, 1):
                limits.enforce(source, number, limits.TABLE_ROWS, "rows", "Narrow the query.")
                raw.rows[number] = [cell_text(row[at]) for at in positions]
    except ValueError:
        raise refusal(source, "returns a date that cannot be represented", "Filter it out in the query.") from None
    return raw


def _names_a_unit(tables: dict[str, RawTable]) -> bool:
    with_units = (table for table in tables.values() if "bed_unit" in table.columns)
    return any(row[table.columns.index("bed_unit")] for table in with_units for row in table.rows.values())
