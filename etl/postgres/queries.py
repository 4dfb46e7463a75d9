"""Choose each table's query: the hospital's own file, or else the reference query, or else none."""

from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection, text

from theatreplan.etl import limits
from theatreplan.etl.database import SQL_FOLDER
from theatreplan.etl.errors import input_error, suggest_name
from theatreplan.etl.files.encoding import decode, read_bytes
from theatreplan.etl.labels import header_key
from theatreplan.etl.postgres.query_text import Statement, parse_statement
from theatreplan.etl.postgres.reference import MARK, STORED_AS
from theatreplan.etl.tables import (
    CLOSURES,
    EMERGENCIES,
    PROCEDURES,
    QUERIED,
    SESSIONS,
    SURGEONS,
    THEATRE_LOG,
    UNAVAILABILITY,
    WAITING_LIST,
    Table,
)

_BY_FILE_NAME = {header_key(name): table for name, table in QUERIED.items()}
_SUFFIXES = (".sql", ".sql.txt")
"""Notepad adds .txt, and Explorer hides that it did."""
_EXPORTS = (".csv", ".tsv", ".xlsx", ".xlsm")
_REFERENCE_TABLE = """
    SELECT obj_description(s.oid, 'pg_namespace') = :mark AS is_ours,
           has_schema_privilege(s.oid, 'USAGE') AND has_table_privilege(t.oid, 'SELECT') AS is_readable
    FROM pg_class t JOIN pg_namespace s ON s.oid = t.relnamespace
    WHERE s.nspname = 'hospital' AND t.relname = :table
"""


class Query(NamedTuple):
    """The query of one table."""

    table: Table
    statement: Statement
    is_own: bool

    @property
    def source(self) -> str:
        """What messages call it."""
        return f"{self.table.name}.sql"


class QueryFolder:
    """The folder of `[service] queries`. Without one, every query is the reference's."""

    def __init__(self, folder: Path | None) -> None:
        """Read the queries. Raise InputError for a file that cannot be used."""
        if folder and not folder.is_dir():
            raise input_error(folder, "is not a folder", "Correct [service] queries in hospital.toml.")
        self._folder = folder
        paths = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".")] if folder else []
        self._own: dict[str, Query] = {}
        for path in paths:
            if path.name.lower().endswith(_SUFFIXES):
                self._add(path)
        self.warnings = [
            f"{path.name} in the folder of queries is not read; if it is a query, name it {table.name}.sql"
            for path in paths
            if (table := _BY_FILE_NAME.get(header_key(path.name.split(".")[0])))
            and table.name not in self._own
            and path.suffix.lower() not in _EXPORTS
        ]

    def list_queries(self, connection: Connection) -> list[Query]:
        """Return the queries to run. Raise InputError if the waiting list or the sessions have none."""
        queries = []
        for name, table in QUERIED.items():
            if name in self._own:
                queries.append(self._own[name])
            elif self._is_in_the_reference(connection, table):
                queries.append(Query(table, _read_statement(SQL_FOLDER / "queries" / f"{name}.sql"), is_own=False))
            elif table in (WAITING_LIST, SESSIONS):
                raise input_error(self._folder, f"has no {name}.sql", "Write that query. See docs/queries.md.")
        return queries

    def _add(self, path: Path) -> None:
        table = _BY_FILE_NAME.get(header_key(path.name[: path.name.lower().rindex(".sql")]))
        if table is None:
            remedy = suggest_name(path.name, (f"{name}.sql" for name in QUERIED))
            raise input_error(path, "is not one of the queries", remedy)
        if table.name in self._own:
            raise input_error(path, f"is a second query for {table.name}", "Remove the outdated file.")
        self._own[table.name] = Query(table, _read_statement(path), is_own=True)

    def _is_in_the_reference(self, connection: Connection, table: Table) -> bool:
        """Return whether a table without a query of its own should be read from the reference schema.

        A hospital with its own queries may have its own schema `hospital`, or may not have granted us access to ours.
        """
        if self._folder is None and table in (WAITING_LIST, SESSIONS):
            return True  # if it is not, Postgres says what is missing
        found = connection.execute(text(_REFERENCE_TABLE), {"mark": MARK, "table": STORED_AS[table.name]}).first()
        if found is None or WAITING_LIST.name not in self._own:
            return found is not None
        if table in (SURGEONS, EMERGENCIES, CLOSURES, UNAVAILABILITY, THEATRE_LOG):
            return bool(found.is_ours and found.is_readable)
        return bool(found.is_readable or table is not PROCEDURES)


def _read_statement(path: Path) -> Statement:
    sql, _ = decode(read_bytes(path, limits.SETTINGS_BYTES), path.name)
    return parse_statement(sql, path.name)
