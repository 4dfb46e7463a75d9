"""The monthly job's sweeps and replays, and the reports made from them. None of it is patient data."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, text

from theatreplan.etl.database import Database, to_json
from theatreplan.optimizer.problem import Goals


@dataclass(frozen=True)
class StoreCache:
    """The sweep's cache in the store, so that each list is swept only once."""

    store: Database

    def get(self, key: str) -> bytes | None:
        with self.store.transaction() as connection:
            query = text("SELECT pool::text FROM theatreplan.sweep_pool WHERE list_key = :key")
            pool: str | None = connection.scalar(query, {"key": key})
        return None if pool is None else pool.encode()

    def put(self, key: str, content: bytes) -> None:
        query = text("""
            INSERT INTO theatreplan.sweep_pool (list_key, pool) VALUES (:key, :pool)
            ON CONFLICT (list_key) DO UPDATE SET pool = excluded.pool, swept_at = now()
        """)
        with self.store.transaction() as connection:
            connection.execute(query, {"key": key, "pool": content.decode()})


def read_replays(connection: Connection, keys: list[str]) -> dict[str, str]:
    """Return the JSON result of each of these replays that is stored."""
    query = text("SELECT key, result FROM theatreplan.replay_result WHERE key = ANY(:keys)")
    return {row.key: row.result for row in connection.execute(query, {"keys": keys})}


def add_replay(connection: Connection, key: str, result: str) -> None:
    query = text("INSERT INTO theatreplan.replay_result (key, result) VALUES (:key, :result) ON CONFLICT DO NOTHING")
    connection.execute(query, {"key": key, "result": result})


def delete_old_replays(connection: Connection) -> None:
    """Delete the results that no retry will ask for. Next month's job starts from another list."""
    connection.execute(text("DELETE FROM theatreplan.replay_result WHERE replayed_at < now() - interval '20 days'"))


def latest_lists(connection: Connection, count: int) -> list[int]:
    """Return one run for each of the latest horizons, the oldest first.

    It is the last run, other than a nightly one, among those with the fewest days gone by.
    """
    query = text("""
        SELECT DISTINCT ON (horizon_start) id FROM theatreplan.run
        WHERE status = 'published' AND NOT nightly AND purged_at IS NULL
        ORDER BY horizon_start DESC, (summary #>> '{horizon,frozen_days}')::integer, id DESC
        LIMIT :count
    """)
    return list(connection.scalars(query, {"count": count}))[::-1]


def last_report(connection: Connection, other_than: str) -> Row[Any] | None:
    """Return the newest report that has another key."""
    query = text("""
        SELECT created_at, run_ids, weights, rates FROM theatreplan.acceptance_report
        WHERE triggered_by <> :key ORDER BY id DESC LIMIT 1
    """)
    return connection.execute(query, {"key": other_than}).first()


def add_report(
    connection: Connection,
    key: str,
    run_ids: list[int],
    weights: Goals,
    rates: Goals,
    acceptance: object,
    analysis: object,
) -> None:
    """Store a report, unless one with the same key is there already."""
    query = text("""
        INSERT INTO theatreplan.acceptance_report (triggered_by, run_ids, weights, rates, acceptance, analysis)
        VALUES (:key, :run_ids, :weights, :rates, :acceptance, :analysis) ON CONFLICT (triggered_by) DO NOTHING
    """)
    documents = {"acceptance": to_json(acceptance), "analysis": to_json(analysis)}
    connection.execute(
        query, {"key": key, "run_ids": run_ids, "weights": list(weights), "rates": list(rates), **documents}
    )
