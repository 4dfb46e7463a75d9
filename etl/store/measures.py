"""What really happened, by month, in the measures that managers know. None of it is patient data."""

from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection, text


class Measures(NamedTuple):
    """A row of the view `theatre_measures` or `hospital_measures`. docs/measures.md defines each field.

    A figure is None where the hospital's data cannot give it.
    """

    month: date
    specialty: str
    """Empty for the whole hospital."""
    treated: int
    treated_on_time: int
    wait_median_days: float | None
    wait_p90_days: float | None
    cancelled: int
    cancelled_by_hospital: int
    cancelled_on_the_day: int
    cancelled_no_bed: int
    cancelled_no_time: int
    cancelled_clinical: int
    cancelled_patient: int
    cancelled_other: int
    cancelled_unknown: int
    rebooking_met: int
    rebooking_missed: int
    rebooking_open: int
    outcomes_inferred: int
    outcomes_awaited: int
    sessions: int
    sessions_timed: int
    capped_utilisation: float | None
    uncapped_utilisation: float | None
    late_starts: int | None
    late_start_minutes: float | None
    early_finishes: int | None
    early_finish_minutes: float | None
    overruns: int | None
    overrun_minutes: float | None
    classes: dict[str, dict[str, int]] | None
    waiting: int | None = None
    overdue: int | None = None
    counted_on: date | None = None
    first_day: date | None = None


def read_ledger_day(connection: Connection) -> date | None:
    """Return the day up to which the ledger is known, which is that of the latest run."""
    day: date | None = connection.scalar(text("SELECT today FROM theatreplan.ledger_day"))
    return day


def read_months(connection: Connection, before: date, count: int) -> list[Measures]:
    """Return the whole hospital's latest months that began before this day and have an outcome, oldest first."""
    query = text("""
        SELECT * FROM theatreplan.hospital_measures
        WHERE month < :before AND treated + cancelled + outcomes_awaited > 0 ORDER BY month DESC LIMIT :count
    """)
    return [Measures(**row) for row in connection.execute(query, {"before": before, "count": count}).mappings()][::-1]


def read_specialties(connection: Connection, month: date) -> list[Measures]:
    query = text("SELECT * FROM theatreplan.theatre_measures WHERE month = :month ORDER BY specialty")
    return [Measures(**row) for row in connection.execute(query, {"month": month}).mappings()]


def count_stranded_patients(connection: Connection) -> int:
    """Return how many patients are past the limit for rebooking, still wait, and have no new date."""
    query = text("""
        SELECT count(DISTINCT case_id) FROM theatreplan.cancellations c
        WHERE rebooking_standard = 'missed' AND still_waiting
          AND NOT EXISTS (SELECT FROM theatreplan.ledger l WHERE l.case_id = c.case_id AND l.status = 'booked')
    """)
    return int(connection.scalar(query))


def keep_facts(connection: Connection, horizon_starts: list[date]) -> None:
    """Keep what the measures need of these horizons, whose ledger is about to be purged."""
    statements = text("""
        INSERT INTO theatreplan.purged_session_fact
        SELECT * FROM theatreplan.session_fact
        WHERE horizon_start = ANY(:starts)
          AND horizon_start NOT IN (SELECT horizon_start FROM theatreplan.purged_session_fact);
        INSERT INTO theatreplan.purged_booking_fact
        SELECT (fact).*, bookings
        FROM (SELECT f AS fact, count(*) AS bookings FROM theatreplan.booking_fact f
              WHERE horizon_start = ANY(:starts) GROUP BY f) counted
    """)
    connection.execute(statements, {"starts": horizon_starts})
