"""Connections to Postgres, whose errors never quote a password or a cell.

All our statements are plain SQL in `text()`, with bound values. A name that comes from outside goes through `quote`.
"""

import json
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

from psycopg2 import errorcodes
from sqlalchemy import Connection, create_engine, make_url, text
from sqlalchemy.exc import ArgumentError, DBAPIError
from sqlalchemy.pool import NullPool

from theatreplan.etl.errors import ServiceError, input_error

SQL_FOLDER = Path(str(files("theatreplan.sql")))
# A dead connection is noticed within a minute, whether or not a query is waiting on it.
_TIME_OUTS = {"connect_timeout": 10, "keepalives_idle": 30, "keepalives_interval": 10, "tcp_user_timeout": 60_000}
# The first two characters of a SQLSTATE code give its class.
_UNAVAILABLE_CLASSES = ("08", "28", "40", "53", "55", "57", "58")
_SQL_MISTAKE_CLASSES = ("25", "3F", "42")


class Database:
    """One Postgres database. Each transaction opens a connection of its own."""

    def __init__(self, url: str, name: str) -> None:
        """Check the URL, without connecting yet. `name` is what messages call the database."""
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
        """Yield a connection, and commit if the block ends without an error."""
        with self.errors(self.name), self._engine.execution_options(**options).begin() as connection:
            yield connection

    @contextmanager
    def lock(self, name: str) -> Iterator[None]:
        """Hold a lock across transactions. Postgres releases it if this process dies."""
        with self.transaction(isolation_level="AUTOCOMMIT") as connection:
            connection.execute(text("SELECT pg_advisory_lock(hashtext(:name))"), {"name": f"theatreplan {name}"})
            yield

    @contextmanager
    def errors(self, source: str) -> Iterator[None]:
        """Turn the driver's errors into ours.

        Many Postgres messages quote a cell, so only those about the connection or the SQL are passed on.
        """
        try:
            yield
        except DBAPIError as error:
            code = getattr(error.orig, "pgcode", None) or ""
            message = " ".join(str(error.orig).split("\n")[0].split())
            if self._password and len(self._password) > 3:
                message = message.replace(self._password, "***")
            if not code or code[:2] in _UNAVAILABLE_CLASSES:
                raise ServiceError(f"{source} did not answer: {message}") from None
            if code[:2] not in _SQL_MISTAKE_CLASSES:
                message = _name_of_code(code)
            remedy = "Fix the query or the grants; `theatreplan doctor` tries them."
            raise input_error(source, f"Postgres reports: {message} (SQLSTATE {code})", remedy) from None


def _name_of_code(code: str) -> str:
    try:
        return str(errorcodes.lookup(code)).lower().replace("_", " ")
    except KeyError:
        return "an error"


def lock_transaction(connection: Connection, name: str) -> None:
    """Wait for a lock that is held until this transaction ends."""
    connection.execute(text("SELECT pg_advisory_xact_lock(hashtext(:name))"), {"name": f"theatreplan {name}"})


def insert_rows(connection: Connection, table: tuple[str, str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Insert rows into (schema, table) in one statement. Keys that are not columns are ignored."""
    name = ".".join(map(quote, table))
    statement = f"INSERT INTO {name} SELECT * FROM json_populate_recordset(NULL::{name}, :rows)"
    connection.execute(text(statement), {"rows": to_json(list(rows))})


def quote(name: str) -> str:
    """Return a name as an SQL identifier. It may hold any character: the rare ones are written as Unicode escapes."""
    escaped = re.sub(r"[^\w ]", lambda match: f"\\+{ord(match[0]):06X}", name)
    return f'"{name}"' if escaped == name else f'U&"{escaped}"'


def insert_sql(table: str, columns: Collection[str]) -> str:
    """Return an INSERT with one bound value for each of our own column names."""
    return f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({', '.join(f':{name}' for name in columns)})"


def update_sql(table: str, columns: Collection[str]) -> str:
    """Return an UPDATE of the row with the bound `id`, with one bound value for each of our own column names."""
    return f"UPDATE {table} SET {', '.join(f'{name} = :{name}' for name in columns)} WHERE id = :id"


def to_json(value: object) -> str:
    return json.dumps(value, default=str)
