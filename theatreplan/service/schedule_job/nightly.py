"""Keeping every published horizon true, day by day."""

from collections.abc import Callable
from datetime import date
from typing import Any

from theatreplan.etl.store import ledger, publications, runs
from theatreplan.service.context import Service
from theatreplan.service.schedule_job import runner


def replan_open_horizons(
    service: Service,
    triggered_by: str,
    starting: Callable[[str], None] = lambda _: None,
    *,
    today: date | None = None,
    **choices: Any,
) -> list[runs.Run]:
    """A run for each, the earliest first. If one fails, the others are run before its error is raised.

    `choices` are further fields of each run's request.
    """
    today = today or service.today()
    with service.store.transaction() as connection:
        starts = list(publications.open_horizons(connection, today))
        if not starts and ledger.promised_days(connection):
            starts = list(publications.horizons(connection))[-1:]  # only to record how its last bookings ended
    done, failures = [], []
    for start in starts:
        try:
            request = runner.Request(start=start, triggered_by=triggered_by, today=today, nightly=True, **choices)
            done.append(runner.run_all(service, request, starting))
        except Exception as error:
            failures.append(error)
    if failures:
        raise failures[0]
    return done
