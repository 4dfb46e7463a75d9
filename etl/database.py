"""Connections to Postgres, whose errors never quote a password or a cell.

All our statements are plain SQL in `text()`, with bound values. A name that comes from outside goes through `quote`.
"""

import json
import re
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

from psycopg2 import errorcodes
from sqlalchemy import Connection, create_engine, event, text
from sqlalchemy.exc import DBAPIError, SQLAlchemyError
from sqlalchemy.pool import NullPool

from theatreplan.etl import driver
from theatreplan.etl.database_url import parse_url
from theatreplan.etl.errors import ServiceError, input_error

SQL_FOLDER = Path(str(files("theatreplan.sql")))
LOCK_SECONDS = 900
"""How long a process waits for a lock that another holds."""
_DEFAULT_OPTIONS = {
    "client_encoding": "utf8",
    "application_name": "theatreplan",
    # A dead connection is noticed within a minute, whether or not a query is waiting on it.
    "connect_timeout": 10,
    "keepalives_idle": 30,
    "keepalives_interval": 10,
    "tcp_user_timeout": 60_000,
}
"""Options of libpq. The URL can override each."""
_SET_LIMITS = (
    f"SET LOCAL statement_timeout = '{driver.STATEMENT_SECONDS}s';"
    f"SET LOCAL idle_in_transaction_session_timeout = '{driver.STATEMENT_SECONDS}s'"
)
_NEVER_TIME_OUT = """
    SELECT set_config(name, '0', true) FROM pg_settings
    WHERE name IN ('idle_in_transaction_session_timeout', 'transaction_timeout')
"""
"""For the transaction that holds the locks. It reads no table, so it does not hold up a vacuum."""
# A SQLSTATE code begins with the two characters of its class.
_UNAVAILABLE = ("08", "25P03", "25P04", "28", "40", "53", "55", "57", "58")
_SQL_MISTAKES = ("25", "3F", "42")


class Database:
    """One Postgres database, for use in one thread. Each transaction opens a connection of its own.

    Nothing outlives a transaction: no setting, no lock and no prepared statement. So a pooler in transaction mode
    can stand in between.
    """

    def __init__(self, url: str, name: str, *, primary: bool = False) -> None:
        """Check the URL, without connecting yet.

        `name` is what messages call the database. With `primary`, a URL with several hosts means the one that
        takes writes.
        """
        self.name = name
        parsed = parse_url(url, name)
        self._password = parsed.password
        self._lock_holder: Connection | None = None
        defaults = dict(_DEFAULT_OPTIONS)
        if primary and "," in ",".join(parsed.normalized_query.get("host", ())):
            defaults["target_session_attrs"] = "read-write"
        self._engine = create_engine(
            parsed.set(drivername="postgresql+psycopg2"),
            poolclass=NullPool,
            hide_parameters=True,
            isolation_level="READ COMMITTED",  # after waiting for a lock, a statement must see what was committed
            use_native_hstore=False,
            connect_args={option: value for option, value in defaults.items() if option not in parsed.query},
        )
        event.listen(self._engine, "do_connect", lambda _, __, args, options: driver.connect(*args, **options))

    @contextmanager
    def transaction(self, **options: Any) -> Iterator[Connection]:
        """Yield a connection, and commit if the block ends without an error and no lock has been lost."""
        may_write = not options.get("postgresql_readonly")
        with (
            self.errors(self.name, may_write=may_write),
            self._engine.execution_options(**options).begin() as connection,
        ):
            connection.exec_driver_sql(_SET_LIMITS)
            yield connection
            self._require_locks()

    @contextmanager
    def lock(self, name: str, seconds: float | None = None) -> Iterator[None]:
        """Hold a lock across transactions. Postgres releases it if this process dies.

        Raise `LockBusyError` if another process still holds it after `seconds`, by default `LOCK_SECONDS`.
        The locks of one process belong to one open transaction, in which each has a savepoint.
        """
        is_outermost = self._lock_holder is None
        deadline = time.monotonic() + (LOCK_SECONDS if seconds is None else seconds)
        pause = 0.05
        try:
            while not self._try_lock(name):
                if is_outermost:
                    self._release_all_locks()  # so that those who wait do not fill a pooler's connections
                if time.monotonic() >= deadline:
                    raise LockBusyError(f"Another theatreplan process still holds the lock '{name}'. Try again later.")
                time.sleep(pause := min(2 * pause, 2))
            try:
                yield
            finally:
                if self._lock_holder is not None and (savepoint := self._lock_holder.get_nested_transaction()):
                    with suppress(SQLAlchemyError):  # a broken connection holds no lock
                        savepoint.rollback()
        finally:
            if is_outermost:
                self._release_all_locks()

    @contextmanager
    def errors(self, source: str, *, may_write: bool = False) -> Iterator[None]:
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
            if may_write and code == errorcodes.READ_ONLY_SQL_TRANSACTION:
                raise ServiceError(f"{source} is read-only, as it is during a failover: {message}") from None
            if not code or code.startswith(_UNAVAILABLE):
                raise ServiceError(f"{source} did not answer: {message}") from None
            if not code.startswith(_SQL_MISTAKES):
                message = _name_of_code(code)
            remedy = "Fix the query or the grants; `theatreplan doctor` tries them."
            raise input_error(source, f"Postgres reports: {message} (SQLSTATE {code})", remedy) from None

    def _try_lock(self, name: str) -> bool:
        self._require_locks()
        with self.errors(self.name):
            if self._lock_holder is None:
                self._lock_holder = self._engine.connect()
                self._lock_holder.exec_driver_sql(_NEVER_TIME_OUT)
            savepoint = self._lock_holder.begin_nested()
            query = text("SELECT pg_try_advisory_xact_lock(hashtext(:name))")
            if not (is_taken := self._lock_holder.scalar(query, {"name": f"theatreplan {name}"})):
                savepoint.rollback()
        return bool(is_taken)

    def _require_locks(self) -> None:
        """Raise if the connection that holds the locks has ended. It raises once, so the failure can be recorded."""
        if self._lock_holder is not None:
            try:
                self._lock_holder.exec_driver_sql("SELECT 1")
            except SQLAlchemyError:
                self._release_all_locks()
                raise ServiceError(f"{self.name} closed the connection that held this process's locks.") from None

    def _release_all_locks(self) -> None:
        holder, self._lock_holder = self._lock_holder, None
        if holder is not None:
            with suppress(SQLAlchemyError):
                holder.close()


class LockBusyError(ServiceError):
    """Another process held a lock for longer than this one would wait."""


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
