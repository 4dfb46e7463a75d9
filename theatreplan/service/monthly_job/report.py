"""The monthly report to management: it is stored, written as files, and queued as a mail."""

import logging
from dataclasses import replace
from pathlib import Path

from sqlalchemy import Connection

from theatreplan.etl.errors import ServiceError
from theatreplan.etl.store import measures, outbox, sweeps, weight_requests
from theatreplan.failures import describe_error
from theatreplan.outputs.emails.messages import build_monthly_email
from theatreplan.outputs.monthly.decisions import ApprovalRequest
from theatreplan.outputs.monthly.report import MONTHS_ON_PAGE, MonthlyReport, choose_month, write_report
from theatreplan.outputs.weights.report import AcceptanceReport
from theatreplan.service.context import Service
from theatreplan.service.monthly_job import grid_advice
from theatreplan.service.monthly_job.stored_lists import select_runs
from theatreplan.service.monthly_job.weight_analysis import StoredSweep, save_report
from theatreplan.words import format_count

log = logging.getLogger(__name__)
NO_LIST = "The first analysis follows the first published schedule."
NO_ANALYSIS = "There is no analysis of the targets this time, because it failed or was not ready in time."


def store_report(
    service: Service, run_ids: list[int] | None, finer: list[int], triggered_by: str, *, in_airflow: bool = False
) -> Path:
    """Store the report and queue its mail, once for each `triggered_by`. Return the report's folder.

    It solves and replays nothing, so it ends soon whatever the other tasks have left undone.
    `run_ids` is None if even the task that selects the lists has failed. With `in_airflow`, the caller goes on to
    ask the approvers about any recommended weights, so the mail links to that question.
    """
    if run_ids is None:
        run_ids = select_runs(service)
    weights, swept_ids = _load_analysis(service, run_ids, finer, triggered_by)
    with service.store.transaction() as connection:
        has_advice = service.settings.service.advice and run_ids
        advice = grid_advice.load_advice(connection, run_ids, triggered_by) if has_advice else None
        missing = [_describe_missing_lists(weights, run_ids), advice.excuse if advice else ""]
        report = replace(
            _load_measures(service, connection), weights=weights, advice=advice, missing=list(filter(None, missing))
        )
        if weights:
            save_report(connection, weights, swept_ids, triggered_by)
        if weights and weights.recommended:
            request = weight_requests.propose(
                connection, triggered_by, weights.recommended.candidate.weights, weights.reason
            )
            report = replace(report, request=_describe_request(service, request.id) if in_airflow else None)
        outbox.enqueue(connection, outbox.name_monthly_mail(triggered_by), "management", build_monthly_email(report))
        sweeps.delete_old_replays(connection)
    folder = service.environment.folder("reports") / f"acceptance-{service.today()}"
    write_report(report, folder)
    log.info("Stored the report in %s, and queued its mail: %s.", folder, report.subject)
    return folder


def _describe_request(service: Service, request_id: int) -> ApprovalRequest | None:
    settings, links = service.settings.service, service.environment.links
    url = links.to_approval(request_id) if links else ""
    return ApprovalRequest(settings.approvers, settings.approval_days, url) if settings.approvers else None


def _load_analysis(
    service: Service, run_ids: list[int], finer: list[int], triggered_by: str
) -> tuple[AcceptanceReport | None, list[int]]:
    """Return the analysis of the weights, if there is one, and the runs whose lists it covers."""
    try:
        sweep = StoredSweep.load(service, run_ids, finer)
        return sweep.build_report(triggered_by), list(sweep.swept)
    except ServiceError:
        raise  # a retry may succeed
    except Exception as error:
        log.warning("The report goes out without the analysis of the weights: %s", describe_error(error))
        return None, []


def _load_measures(service: Service, connection: Connection) -> MonthlyReport:
    """Return the report with what the ledger says, and nothing else."""
    settings = service.settings
    today = max(service.today(), measures.read_ledger_day(connection) or service.today())
    months = measures.read_months(connection, today, MONTHS_ON_PAGE + 1)
    month = choose_month(months, today)
    return MonthlyReport(
        hospital=settings.service.hospital_name,
        today=today,
        months=months,
        specialties=measures.read_specialties(connection, month.month) if month else (),
        protected_classes=settings.protected_classes,
        rebook_days=settings.service.rebook_days,
        stranded=measures.count_stranded_patients(connection),
    )


def _describe_missing_lists(weights: AcceptanceReport | None, run_ids: list[int]) -> str:
    if weights is None:
        return NO_ANALYSIS if run_ids else NO_LIST
    if weights.left_out:
        return f"The analysis leaves out {format_count(len(weights.left_out), 'waiting list')}, and says why."
    return ""
