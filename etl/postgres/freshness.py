"""Check that a transaction sees the hospital as it is: no replica that is behind, and no table that was replaced."""

from math import ceil
from time import monotonic, sleep

from sqlalchemy import Connection, text
from sqlalchemy.exc import NotSupportedError, ProgrammingError

from theatreplan.etl.errors import ServiceError

CATCH_UP_SECONDS = 3
"""How long a healthy replica may take to apply what it has received."""
_REPLICA = """
    SELECT pg_is_wal_replay_paused() AS is_paused,
           EXISTS (SELECT FROM pg_stat_wal_receiver) AS is_connected,
           pg_last_wal_receive_lsn() - '0/0' AS received,
           pg_last_wal_replay_lsn() - '0/0' AS applied,
           extract(epoch FROM clock_timestamp() - pg_last_xact_replay_timestamp()) / 60 AS minutes
"""
_REPLACED = """
    SELECT DISTINCT locked.relation::regclass::text
    FROM pg_locks AS locked
    LEFT JOIN pg_class AS seen ON seen.oid = locked.relation
    LEFT JOIN pg_namespace AS schema ON schema.oid = seen.relnamespace
    CROSS JOIN pg_identify_object_as_address('pg_class'::regclass, locked.relation, 0) AS latest
    WHERE locked.pid = pg_backend_pid() AND locked.locktype = 'relation' AND latest.type <> 'index'
      AND (seen.oid IS NULL
           OR nullif(seen.relfilenode, 0) <> pg_relation_filenode(locked.relation)
           OR ARRAY[schema.nspname, seen.relname]::text[] <> latest.object_names)
    ORDER BY 1
"""
"""The catalogue's rows are those of the transaction's start, while its functions answer for this moment."""


def find_replaced_tables(connection: Connection) -> list[str]:
    """Return the tables that the transaction has read, and that were truncated, rewritten or swapped since it began.

    REPEATABLE READ does not cover these. Such a table reads as empty, because all its rows are too new.
    """
    return list(connection.scalars(text(_REPLACED)))


def check_replica(connection: Connection, name: str, max_minutes: float) -> list[str]:
    """Return a warning if the server is a replica that is a little behind. Raise ServiceError if it is far behind.

    The age of the last change counts only if there may be newer ones, because a quiet primary sends none.
    """
    if not connection.scalar(text("SELECT pg_is_in_recovery()")):
        return []
    try:
        with connection.begin_nested():
            first = state = connection.execute(text(_REPLICA)).one()
    except (NotSupportedError, ProgrammingError):  # some hosted services withhold these functions
        return [f"{name} is a replica that does not say how far behind it is"]
    remedy = "Mend the replica, or read from the primary."
    if state.is_paused:
        raise ServiceError(f"{name} is a replica whose replay is paused, so its rows may be out of date. {remedy}")

    deadline = monotonic() + CATCH_UP_SECONDS
    while (is_behind := state.applied < (first.received or 0)) and monotonic() < deadline:
        sleep(0.05)
        state = connection.execute(text(_REPLICA)).one()
    if first.is_connected and not is_behind:
        return []
    cause = "lags behind its primary" if first.is_connected else "is not connected to its primary"
    age = "of unknown age" if state.minutes is None else f"up to {ceil(state.minutes):,} min old"
    finding = f"{name} is a replica that {cause}: its rows are {age}"
    if state.minutes is None or state.minutes > max_minutes:
        raise ServiceError(f"{finding}. {remedy} [service] max_replica_lag_minutes allows {max_minutes:g}.")
    return [finding]
