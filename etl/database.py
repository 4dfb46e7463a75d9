"""Connections to Postgres, whose errors never quote a password or a cell."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

from psycopg2 import errorcodes, sql
from sqlalchemy import Connection, create_engine, make_url, text
from sqlalchemy.exc import ArgumentError, DBAPIError
from sqlalchemy.pool import NullPool

from theatreplan.etl.errors import ServiceError, input_error

SQL_FOLDER = Path(str(files("theatreplan.sql")))
# A line that has gone dead is noticed within a minute, whether or not a query is waiting on it.
_TIME_OUTS = {"connect_timeout": 10, "keepalives_idle": 30, "keepalives_interval": 10, "tcp_user_timeout": 60_000}


class Database:
    def __init__(self, url: str, name: str) -> None:
        """`name` is what messages call it."""
        self.name = name
        try:
            parsed = make_url(url)
        except (ArgumentError, ValueError):
            parsed = None
        # An unescaped @ would leave a part of the password in the host's name, and so in error messages.
        if parsed is None or parsed.get_backend_name() not in ("postgres", "postgresql") or "@" in (parsed.host or ""):
            remedy = "Write postgresql://user:password@host/database, with any @ in the password as %40."
            raise input_error(name, "has no valid Postgres URL", remedy)
        self._password = parsed.password
        self._engine = create_engine(
            parsed.set(drivername="postgresql+psycopg2"),
            poolclass=NullPool,
            hide_parameters=True,
            connect_args={"client_encoding": "utf8", "application_name": "theatreplan"}
            | {option: value for option, value in _TIME_OUTS.items() if option not in parsed.query},
        )

    @contextmanager
    def transaction(self, **options: Any) -> Iterator[Connection]:
        with self.errors(self.name), self._engine.execution_options(**options).begin() as connection:
            yield connection

    @contextmanager
    def lock(self, name: str) -> Iterator[None]:
        """Wait for a lock that is held across transactions, and that a dead process lets go of."""
        with self.transaction(isolation_level="AUTOCOMMIT") as connection:
            connection.execute(text("SELECT pg_advisory_lock(hashtext(:name))"), {"name": f"theatreplan {name}"})
            yield

    @contextmanager
    def errors(self, source: str) -> Iterator[None]:
        """Postgres quotes cells in many of its messages, so only those about connections and SQL are passed on."""
        try:
            yield
        except DBAPIError as error:
            code = getattr(error.orig, "pgcode", None) or ""
            said = " ".join(str(error.orig).split("\n")[0].split())
            if self._password and len(self._password) > 3:
                said = said.replace(self._password, "***")
            if not code or code[:2] in ("08", "28", "40", "53", "55", "57", "58"):
                raise ServiceError(f"{source} did not answer: {said}") from None
            if code[:2] not in ("25", "3F", "42"):
                said = _condition(code)
            remedy = "Mend the query or the grants; `theatreplan doctor` tries them."
            raise input_error(source, f"Postgres reports: {said} (SQLSTATE {code})", remedy) from None


def _condition(code: str) -> str:
    try:
        return str(errorcodes.lookup(code)).lower().replace("_", " ")
    except KeyError:
        return "an error"


def lock_transaction(connection: Connection, name: str) -> None:
    """Wait for a lock that is held until this transaction ends."""
    connection.execute(text("SELECT pg_advisory_xact_lock(hashtext(:name))"), {"name": f"theatreplan {name}"})


def insert_rows(connection: Connection, table: tuple[str, str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Into (schema, table), in one statement. Keys that are not columns are ignored."""
    statement = sql.SQL("INSERT INTO {0} SELECT * FROM json_populate_recordset(NULL::{0}, %s)")
    execute_composed(connection, statement.format(sql.Identifier(*table)), to_json(list(rows)))


def execute_composed(connection: Connection, statement: sql.Composable, *values: object) -> None:
    """For a statement with quoted identifiers, which may hold any character."""
    written = statement.as_string(connection.connection.dbapi_connection)
    connection.exec_driver_sql(written if values else written.replace("%", "%%"), values)


def to_json(value: object) -> str:
    return json.dumps(value, default=str)
