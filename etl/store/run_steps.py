"""How each task of a run ended, and the result of each validation rule. None of it is patient data."""

from typing import NamedTuple

from sqlalchemy import Connection, text

from theatreplan.etl.snapshot import Check


class Step(NamedTuple):
    """The last try of one task."""

    name: str
    seconds: float
    outcome: str
    """One line that sums the task up, or else why it failed. Empty in the runs of earlier releases."""
    warnings: list[str]
    failed: bool = False


def record(connection: Connection, run_id: int, step: Step) -> None:
    """Store how a task ended, in place of its earlier try."""
    query = text("""
        INSERT INTO theatreplan.run_step (run_id, step, seconds, outcome, warnings, failed)
        VALUES (:run_id, :name, :seconds, :outcome, :warnings, :failed)
        ON CONFLICT (run_id, step) DO UPDATE
        SET seconds = :seconds, outcome = :outcome, warnings = :warnings, failed = :failed,
            finished_at = clock_timestamp()
    """)
    connection.execute(query, step._asdict() | {"run_id": run_id})


def read(connection: Connection, run_id: int) -> list[Step]:
    """Return a run's tasks, in the order in which they ended."""
    query = text("""
        SELECT step, seconds, outcome, warnings, failed FROM theatreplan.run_step
        WHERE run_id = :id ORDER BY finished_at
    """)
    return [Step(*row) for row in connection.execute(query, {"id": run_id})]


def read_median_seconds(connection: Connection, run_ids: list[int]) -> dict[str, float]:
    """Return how long each task usually took in these runs."""
    query = text("""
        SELECT step, percentile_cont(0.5) WITHIN GROUP (ORDER BY seconds) AS median
        FROM theatreplan.run_timings WHERE run_id = ANY(:ids) GROUP BY step
    """)
    return {row.step: row.median for row in connection.execute(query, {"ids": run_ids})}


def read_checks(connection: Connection, run_id: int) -> list[Check]:
    """Return the result of each validation rule. Those that most rows failed come last."""
    query = text("""
        SELECT table_name, rule, rows_checked, rows_failed FROM theatreplan.run_validation
        WHERE run_id = :id ORDER BY rows_failed, table_name, rule
    """)
    return [Check(*row) for row in connection.execute(query, {"id": run_id})]
