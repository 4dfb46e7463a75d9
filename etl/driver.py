"""Connections of psycopg2 whose waits have a limit, and end on a signal.

Python cannot handle a signal while libpq waits for the server. So each connection has a thread that does its waiting,
and Ctrl-C, SIGTERM and Airflow's time-out reach the caller at once.
"""

import socket
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any

import psycopg2
from psycopg2 import extensions

STATEMENT_SECONDS = 600
"""The server ends a statement after this long, and also a transaction that does nothing for this long."""
ANSWER_SECONDS = STATEMENT_SECONDS + 30
"""A server that is still silent after this long is frozen, or its pooler is."""


def connect(*arguments: Any, **options: Any) -> Any:
    """Open a connection, as `psycopg2.connect` does."""
    waiter = _Waiter()
    factories = {"connection_factory": _Connection, "cursor_factory": _Cursor}
    try:
        connection = waiter.call(partial(psycopg2.connect, *arguments, **options | factories), give_up=lambda: None)
    except BaseException:
        waiter.stop()
        raise
    connection.waiter = waiter
    weakref.finalize(connection, waiter.stop)
    return connection


class _Waiter:
    """A thread that makes calls one after another. It never keeps the process alive."""

    def __init__(self) -> None:
        self._calls = SimpleQueue[Callable[[], None] | None]()
        Thread(target=self._work, daemon=True).start()

    def call(self, function: Callable[[], Any], give_up: Callable[[], None]) -> Any:
        """Return the function's result. On a signal or at the limit, call `give_up` and raise."""
        answers = SimpleQueue[Any]()

        def answer() -> None:
            try:
                answers.put(function())
            except Exception as error:
                answers.put(error)

        try:
            self._calls.put(answer)
            result = answers.get(timeout=ANSWER_SECONDS)
        except BaseException as error:
            give_up()
            if isinstance(error, Empty):
                raise psycopg2.OperationalError(f"it was silent for {ANSWER_SECONDS} seconds") from None
            raise
        if isinstance(result, Exception):
            raise result
        return result

    def stop(self) -> None:
        self._calls.put(None)

    def _work(self) -> None:
        while call := self._calls.get():
            call()
            del call  # it refers to the connection, which could then never be collected


class _Connection(extensions.connection):  # type: ignore[misc]
    waiter: _Waiter

    def commit(self) -> None:
        self.wait_for(super().commit)

    def rollback(self) -> None:
        self.wait_for(super().rollback)

    def close(self) -> None:
        super().close()
        self.waiter.stop()

    def wait_for(self, function: Callable[[], None]) -> None:
        if self.closed:
            raise psycopg2.InterfaceError("connection already closed")
        self.waiter.call(function, self._hang_up)

    def _hang_up(self) -> None:
        """Shut the socket, which ends the call that waits on it. Unlike a cancel, this needs no answer."""
        with suppress(OSError, psycopg2.Error), socket.socket(fileno=socket.dup(self.fileno())) as line:
            line.shutdown(socket.SHUT_RDWR)


class _Cursor(extensions.cursor):  # type: ignore[misc]
    def execute(self, *arguments: Any) -> None:
        self.connection.wait_for(partial(super().execute, *arguments))

    def executemany(self, *arguments: Any) -> None:
        self.connection.wait_for(partial(super().executemany, *arguments))
