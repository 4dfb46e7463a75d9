"""The monthly job's advice on the grid. It stores a document for the mail, and never changes the grid."""

import logging
from collections.abc import Mapping

from sqlalchemy import Connection

from theatreplan.analytics.replay.arrival_rates import can_be_fitted
from theatreplan.etl.database import lock_transaction
from theatreplan.etl.errors import InputError
from theatreplan.etl.store import runs
from theatreplan.outputs.advice.report import MailedAdvice
from theatreplan.service.context import Service
from theatreplan.service.monthly_job.replays import LateError, Worker
from theatreplan.service.monthly_job.stored_lists import WORK_BUDGET, StoredList, build_observed_year, load_lists
from theatreplan.workflows.advise import build_advice
from theatreplan.workflows.replay import Hospital

log = logging.getLogger(__name__)
TOO_LITTLE = "There is no advice on the grid yet: the stored lists are too few and too short to tell the demand."
LATE = "There is no advice on the grid this time, because it was not ready in time."
FAILED = "There is no advice on the grid this time, because it could not be worked out. The job's log says why."


def store_advice(service: Service, run_ids: list[int], triggered_by: str, worker: Worker) -> None:
    """Work out advice for the year that begins with the latest list, unless another worker has finished it."""
    with service.store.transaction() as connection:
        if load_advice(connection, run_ids, triggered_by).content:
            return
    if not (lists := load_lists(service, run_ids)):
        return
    advice = _work_out_advice(service, lists, triggered_by, worker)
    with service.store.transaction() as connection:
        lock_transaction(connection, "advice")
        if not load_advice(connection, run_ids, triggered_by).content:
            runs.save(connection, list(lists)[-1], "advice", advice)


def load_advice(connection: Connection, run_ids: list[int], triggered_by: str) -> MailedAdvice:
    """Return the advice that this job stored, or a note that it failed. An earlier job's advice is never used."""
    for run_id in reversed(run_ids):
        try:
            advice = runs.load(connection, run_id, "advice", MailedAdvice)
        except InputError:
            continue
        if advice.triggered_by == triggered_by:
            return advice
    return MailedAdvice(triggered_by, excuse=FAILED)


def _work_out_advice(
    service: Service, lists: Mapping[int, StoredList], triggered_by: str, worker: Worker
) -> MailedAdvice:
    year = build_observed_year(service, lists)
    if not (year.arrivals or can_be_fitted(year.listed)):
        return MailedAdvice(triggered_by, excuse=TOO_LITTLE)
    try:
        worker.check_time()
        report = build_advice(
            Hospital(list(lists.values())[-1].snapshot, year),
            worker.share_replays(service.store),
            max_changes=service.settings.service.advice_max_changes,
            work_budget=WORK_BUDGET,
            source="The stored lists show",
        )
    except LateError:
        log.warning("The advice has stopped, because the report is due. See [service] analytics_minutes.")
        return MailedAdvice(triggered_by, excuse=LATE)
    return MailedAdvice(triggered_by, report.content, report.render_html())
