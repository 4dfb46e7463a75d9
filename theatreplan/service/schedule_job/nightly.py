"""The nightly replan of every published horizon that has not ended."""

import logging
from collections.abc import Callable
from datetime import date
from typing import Any

from theatreplan.etl.store import ledger, publications, runs
from theatreplan.service.context import Service
from theatreplan.service.freshness import report_unplanned_days
from theatreplan.service.mail.delivery import deliver_pending
from theatreplan.service.schedule_job import runner

log = logging.getLogger(__name__)


def replan_open_horizons(
    service: Service,
    triggered_by: str,
    on_step: Callable[[str], None] = lambda _: None,
    *,
    today: date | None = None,
    **choices: Any,
) -> list[runs.Run]:
    """Do a nightly run for each open horizon, the earliest first, and return the runs.

    If one fails, the others still run, and then its error is raised. A run that is held is no error:
    it is returned with the status `held`. `choices` are further fields of each run's `Request`.
    """
    today = today or service.today()
    finished = []
    errors = []
    starts = _list_horizons_to_replan(service, today)
    if not starts:  # otherwise each run does this
        report_unplanned_days(service, today)
        deliver_pending(service)
    for start in starts:
        try:
            request = runner.Request(start=start, triggered_by=triggered_by, today=today, nightly=True, **choices)
            finished.append(runner.run_all(service, request, on_step))
        except Exception as error:
            errors.append(error)
    if errors:
        raise errors[0]
    outcomes = ", ".join(f"{run.horizon_start} is {run.status} (run {run.id})" for run in finished)
    log.info("Replanned the open horizons: %s.", outcomes or "there is none")
    return finished


def _list_horizons_to_replan(service: Service, today: date) -> list[date]:
    """Return the open horizons' first days.

    If none is open but some bookings have no outcome yet, return the last horizon, whose run records them.
    """
    with service.store.transaction() as connection:
        starts = list(publications.open_horizons(connection, today))
        if not starts and ledger.read_booked_dates(connection):
            return list(publications.horizons(connection))[-1:]
    return starts
