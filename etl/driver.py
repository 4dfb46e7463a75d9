"""Connections of psycopg2 whose waits have a limit, and end on a signal.

Python cannot handle a signal while libpq waits for the server. So each call waits in a thread of its own, and Ctrl-C,
SIGTERM and Airflow's time-out reach the caller at once.
"""

import socket
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from threading import Thread
from typing import Any, TypeVar

import psycopg2
from psycopg2 import extensions

Answer = TypeVar("Answer")
STATEMENT_SECONDS = 600
"""The server ends a statement after this long, and also a transaction that does nothing for this long."""
ANSWER_SECONDS = STATEMENT_SECONDS + 30
"""A server that is still silent after this long is frozen, or its pooler is."""


def connect(*arguments: Any, **options: Any) -> Any:
    """Open a connection, as `psycopg2.connect` does."""
    factories = {"connection_factory": _Connection, "cursor_factory": _Cursor}
    return _wait_for(partial(psycopg2.connect, *arguments, **options | factories), give_up=lambda: None)


def _wait_for(call: Callable[[], Answer], give_up: Callable[[], None]) -> Answer:
    answer = Future[Answer]()

    def work() -> None:
        try:
            answer.set_result(call())
        except Exception as error:
            answer.set_exception(error)

    try:
        Thread(target=work, daemon=True).start()
        if not wait([answer], ANSWER_SECONDS).done:
            raise psycopg2.OperationalError(f"it was silent for {ANSWER_SECONDS} seconds")
    except BaseException:
        give_up()
        raise
    return answer.result()


class _Connection(extensions.connection):  # type: ignore[misc]
    def commit(self) -> None:
        _wait_for(super().commit, self.hang_up)

    def rollback(self) -> None:
        _wait_for(super().rollback, self.hang_up)

    def hang_up(self) -> None:
        """Shut the socket, which ends the call that waits on it. Unlike a cancel, this needs no answer."""
        with suppress(OSError, psycopg2.Error), socket.socket(fileno=socket.dup(self.fileno())) as line:
            line.shutdown(socket.SHUT_RDWR)


class _Cursor(extensions.cursor):  # type: ignore[misc]
    def execute(self, *arguments: Any) -> None:
        _wait_for(partial(super().execute, *arguments), self.connection.hang_up)

    def executemany(self, *arguments: Any) -> None:
        _wait_for(partial(super().executemany, *arguments), self.connection.hang_up)
