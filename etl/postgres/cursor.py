"""Run one query within its time limit, and return its cells as the text that psql shows."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from math import ceil
from time import monotonic
from typing import Any, NoReturn

from psycopg2.errors import CharacterNotInRepertoire, QueryCanceled, UntranslatableCharacter
from psycopg2.extensions import new_type, register_type
from sqlalchemy import Connection, CursorResult, event, text
from sqlalchemy.exc import DBAPIError

from theatreplan.etl.errors import ServiceError, input_error
from theatreplan.etl.postgres.queries import Query

_FETCH = "FETCH 10000 FROM extraction"
_GRACE_SECONDS = 1
"""How long after our deadline the server stops a query.

Postgres gives a statement timeout and any other cancellation the same code, and its message may be in any language.
With this gap, our timeout arrives after the deadline even if the server's clock runs a little faster than ours.
"""


def set_option(connection: Connection, name: str, value: str) -> None:
    """Change a setting of Postgres until the transaction ends."""
    connection.execute(text("SELECT set_config(:name, :value, true)"), {"name": name, "value": value})


class Cursor:
    """Reads a query's rows in batches. Postgres limits each statement, so each gets the time that is still left."""

    def __init__(self, connection: Connection, query: Query, parameters: Mapping[str, date], seconds: float) -> None:
        """Start the query."""
        self._connection, self._query, self._seconds = connection, query, seconds
        self._deadline = monotonic() + seconds
        self._execute(f"DECLARE extraction NO SCROLL CURSOR FOR {query.statement.sql}", dict(parameters))
        with self._execute("FETCH 0 FROM extraction") as nothing:
            columns: Any = nothing.cursor.description
        self.header: list[str] = [column[0] for column in columns]
        self.type_ids: list[int] = [column[1] for column in columns]

    def rows(self) -> Iterator[Sequence[str | None]]:
        """Yield each row, with None for NULL."""
        while batch := self._fetch_as_text():
            yield from batch
        self._connection.exec_driver_sql("CLOSE extraction")

    def _fetch_as_text(self) -> Sequence[Any]:
        """Return the next rows. The driver converts nothing: it would round a month, and fail on the year 20261."""
        as_text = new_type(tuple(self.type_ids), "TEXT", lambda value, _: value)

        def keep_text(_: object, cursor: object, *__: object) -> None:
            register_type(as_text, cursor)

        event.listen(self._connection, "before_cursor_execute", keep_text)
        try:
            return self._execute(_FETCH).all()
        except UnicodeError:
            self._refuse_encoding()
        finally:
            event.remove(self._connection, "before_cursor_execute", keep_text)

    def _execute(self, statement: str, parameters: dict[str, date] | None = None) -> CursorResult[Any]:
        if (left := self._deadline - monotonic()) <= 0:
            self._refuse_slow_query()
        set_option(self._connection, "statement_timeout", str(ceil(1000 * (left + _GRACE_SECONDS))))
        try:
            return self._connection.exec_driver_sql(statement, parameters)
        except UnicodeError:
            self._refuse_encoding()
        except DBAPIError as error:
            cause: Any = error.orig
            if isinstance(cause, QueryCanceled) and monotonic() >= self._deadline:
                self._refuse_slow_query()
            if isinstance(cause, CharacterNotInRepertoire | UntranslatableCharacter):
                self._refuse_encoding()
            if cause.diag.source_function == "check_enable_rls":  # its code is that of any missing grant
                self._refuse_row_security(cause.diag.message_primary)
            raise

    def _refuse_slow_query(self) -> NoReturn:
        raise ServiceError(
            f"{self._query.source} did not answer: statement timeout after {self._seconds:g} s. "
            "Make the query quicker, or raise [service] query_seconds."
        ) from None

    def _refuse_encoding(self) -> NoReturn:
        problem = "holds or returns text that does not fit the connection's encoding"
        remedy = (
            "If the database is SQL_ASCII, name the real encoding of its text in the URL, as in "
            "?client_encoding=win1252. Otherwise remove client_encoding from the URL."
        )
        raise input_error(self._query.source, problem, remedy) from None

    def _refuse_row_security(self, message: str) -> NoReturn:
        remedy = (
            "Give our role BYPASSRLS. Or, once you have checked that the policy shows it every row that counts, "
            f'add "{self._query.table.name}" to the list [service] accept_row_security.'
        )
        problem = f"row-level security may hide some of its rows ({message})"
        raise input_error(self._query.source, problem, remedy) from None
