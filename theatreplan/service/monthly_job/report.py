"""The monthly report to management: it is stored, written as files, and queued as a mail."""

from dataclasses import replace
from datetime import date
from email.message import EmailMessage
from functools import partial
from pathlib import Path

from sqlalchemy import Connection

from theatreplan.analytics.replay.trial import Runner
from theatreplan.analytics.weights.space import build_weight_sets
from theatreplan.etl.store import outbox, runs, sweeps, totals
from theatreplan.optimizer.problem import Goals
from theatreplan.outputs.emails.messages import build_acceptance_email, build_notice_email
from theatreplan.outputs.weights.files import summarise_analysis, write_sweep
from theatreplan.outputs.weights.report import AcceptanceReport, PreviousReport
from theatreplan.outputs.weights.track_record import TrackRecord
from theatreplan.service.context import Service
from theatreplan.service.monthly_job import grid_advice, stored_lists
from theatreplan.workflows.replay import Replayer
from theatreplan.workflows.sweep import build_report, choose_refinement

RECENT_HORIZONS = 13


def store_report(
    service: Service, run_ids: list[int], finer: list[int], triggered_by: str, runner: Runner | None = None
) -> Path | None:
    """Store the report and queue its mail, once for each `triggered_by`.

    Return the report's folder. If no list could be used, return None: the mail then says so.
    """
    lists = stored_lists.load_lists(service, run_ids)
    swept = stored_lists.load_swept_lists(service, lists, finer)
    current = stored_lists.load_approved_weights(service)
    with service.store.transaction() as connection:
        names = {run_id: str(runs.get(connection, run_id).horizon_start) for run_id in run_ids}
    unused = [names[run_id] for run_id in run_ids if run_id not in swept]
    left_out = [f"the list of {name}, which could not be read or solved." for name in unused]
    mail_key = f"acceptance-{triggered_by}"
    if not swept:
        with service.store.transaction() as connection:
            outbox.enqueue(connection, mail_key, "management", _write_no_lists_email(left_out))
        return None

    report = build_report(
        {names[run_id]: swept_list for run_id, swept_list in swept.items()},
        stored_lists.list_weight_sets(finer),
        current,
        partial(stored_lists.build_year_from, service, lists[list(swept)[-1]]),
        runner or Replayer(),
    )
    has_advice = service.settings.service.advice
    with service.store.transaction() as connection:
        report = replace(
            report,
            approved=True,
            refinement=choose_refinement(swept.values(), build_weight_sets(1)) if finer else None,
            earlier=_load_earlier_report(connection, triggered_by),
            left_out=left_out,
            track_record=_load_track_record(connection, service.today()),
            advice=grid_advice.load_advice(connection, run_ids, triggered_by) if has_advice else None,
        )
        _save_report(connection, report, list(swept), triggered_by)
        folder = service.environment.folder("reports") / f"acceptance-{service.today()}"
        write_sweep(report, folder, keep_schedules=False)
        outbox.enqueue(connection, mail_key, "management", build_acceptance_email(report))
    return folder


def _write_no_lists_email(left_out: list[str]) -> EmailMessage:
    return build_notice_email(
        "Theatre targets: nothing to report yet",
        "No fortnight's waiting list can be used yet. The first report follows the first published schedule.",
        *(f"Left out: {description}" for description in left_out),
    )


def _save_report(connection: Connection, report: AcceptanceReport, run_ids: list[int], triggered_by: str) -> None:
    assert report.current and report.current_rates
    table = [
        {"c": number, "weights": weights, "rates": report.analysis.rates[number]}
        for number, weights in report.analysis.weights.items()
    ]
    sweeps.add_report(
        connection, triggered_by, run_ids, report.current, report.current_rates, table, summarise_analysis(report)
    )


def _load_earlier_report(connection: Connection, triggered_by: str) -> PreviousReport | None:
    last = sweeps.last_report(connection, triggered_by)
    if last is None:
        return None
    return PreviousReport(last.created_at.date(), len(last.run_ids), Goals(*last.weights), Goals(*last.rates))


def _load_track_record(connection: Connection, today: date) -> TrackRecord:
    """Return what the recent horizons did for patients: as planned, until an operation is known to be done."""
    trend = totals.waiting_list_trend(connection)[-RECENT_HORIZONS:]
    planned = TrackRecord.from_schedules([total._asdict() for total in trend], [total.waiting for total in trend])
    since = trend[0].horizon_start
    treated = totals.treated(connection, since, today)
    if not treated.cases:
        return planned
    return replace(
        planned,
        on_time=treated.on_time,
        operations=treated.cases,
        basis=f"since {since.day} {since:%B %Y}",
        outcomes=totals.plan_outcomes(connection)[-RECENT_HORIZONS:],
    )
