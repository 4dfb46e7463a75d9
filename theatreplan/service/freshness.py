"""Notices work that should have been done and was not. A run that never starts cannot report that itself."""

import logging
from collections.abc import Iterator, Mapping
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple

from croniter import croniter
from sqlalchemy import Connection

from theatreplan.etl.settings import Settings
from theatreplan.etl.store import approvals, outbox, publications, runs
from theatreplan.outputs.emails.messages import Link, build_notice_email
from theatreplan.service.context import Service
from theatreplan.service.fortnights import Fortnights
from theatreplan.service.gaps import find_gaps
from theatreplan.service.mail.alerts import WHERE_TO_LOOK
from theatreplan.service.mail.delivery import deliver_pending, describe_results
from theatreplan.service.mail.smtp import SendResult

log = logging.getLogger(__name__)
GRACE = timedelta(hours=7)
"""How long after its time a run is overdue. A DAG's run may take six hours."""
GAP = "theatreplan: some days are in no horizon"
HORIZON_OVERDUE = "theatreplan: a horizon is overdue"
NIGHT_OVERDUE = "theatreplan: the nightly replan is overdue"


class Lapse(NamedTuple):
    """Something that is overdue or missing."""

    subject: str
    """One of the three above."""
    text: str
    is_known: bool = False
    """Whether the engineers need no alert: the replan is held, or they are still setting the service up."""


def find_lapses(service: Service, now: datetime | None = None) -> list[Lapse]:
    """Return every gap that has not passed, an overdue horizon, and each horizon whose nightly run is overdue."""
    settings = service.settings
    now = (now or datetime.now(UTC)).astimezone(settings.service.zone)
    with service.store.transaction() as connection:
        horizons = publications.horizons(connection)
        if not horizons:
            return [_describe_empty_store(connection, settings, now)]
        return [
            *(Lapse(GAP, gap.describe()) for gap in find_gaps(horizons, settings) if gap.last >= now.date()),
            *_find_overdue_horizon(horizons, settings, now),
            *_find_overdue_nights(connection, horizons, settings, now),
        ]


def watch_and_deliver(service: Service) -> list[SendResult]:
    """Do the job `mail_delivery`: queue an alert for each kind of lapse, at most once a day, and send all mail."""
    try:
        lapses = find_lapses(service)
        _queue_alerts(service, lapses, service.today())
    finally:
        results = deliver_pending(service)  # even with broken settings, the alert about them must go out
    log.info("%s Overdue or missing: %d.", describe_results(results), sum(not lapse.is_known for lapse in lapses))
    return results


def report_unplanned_days(service: Service, today: date) -> None:
    """Warn of gaps and of an overdue horizon, and queue the same mail. A run calls this, with its own day."""
    now = None if today == service.today() else datetime.combine(today, time.min, service.settings.service.zone)
    lapses = [lapse for lapse in find_lapses(service, now) if lapse.subject != NIGHT_OVERDUE and not lapse.is_known]
    for lapse in lapses:
        log.warning("%s", lapse.text)
    _queue_alerts(service, lapses, today)


def _queue_alerts(service: Service, lapses: list[Lapse], today: date) -> None:
    texts: dict[str, list[str]] = {}
    for lapse in lapses:
        if not lapse.is_known:
            texts.setdefault(lapse.subject, []).append(lapse.text)
    links = service.environment.links
    link = Link("Open the overview in Airflow", links.to_overview()) if links else None
    for subject, paragraphs in texts.items():
        with service.store.transaction() as connection:
            message = build_notice_email(subject, *paragraphs, WHERE_TO_LOOK, link=link)
            outbox.enqueue(connection, f"{subject} {today}", "engineers", message)


def _describe_empty_store(connection: Connection, settings: Settings, now: datetime) -> Lapse:
    """Return the lapse of a store with no horizon. Until a run has been due, it is only being set up."""
    fortnights = Fortnights.of(settings)
    last_due = fortnights.find_run_time(fortnights.find_due_start(now - GRACE))
    was_ready = any(approval.at < last_due for approval in approvals.history(connection))
    text = "No horizon has been published. Run `theatreplan run`, or trigger fortnightly_schedule."
    return Lapse(HORIZON_OVERDUE, text, is_known=not was_ready)


def _find_overdue_horizon(horizons: Mapping[date, date], settings: Settings, now: datetime) -> Iterator[Lapse]:
    fortnights = Fortnights.of(settings)
    last_day = max(horizons.values())
    start = last_day + timedelta(days=1)
    if settings.service.anchor:
        start = fortnights.find_next_start(start)
    while start + timedelta(days=fortnights.days) <= now.date():
        start += timedelta(days=fortnights.days)  # a horizon that has ended cannot be planned
    if (due := fortnights.find_run_time(start)) + GRACE <= now:
        yield Lapse(
            HORIZON_OVERDUE,
            f"The horizon from {start} was to be planned on {due.astimezone(now.tzinfo):%Y-%m-%d at %H:%M}, "
            f"and is not published. Nobody is booked after {last_day}. "
            f"Plan it with `theatreplan run --start {start}`, or with that `start` in Airflow.",
        )


def _find_overdue_nights(
    connection: Connection, horizons: Mapping[date, date], settings: Settings, now: datetime
) -> Iterator[Lapse]:
    due: datetime = croniter(settings.service.nightly_cron, now - GRACE).get_prev(datetime)
    for start in (start for start, last_day in horizons.items() if last_day >= now.date()):
        last_run = runs.last_finished(connection, start)
        if last_run is None or last_run.today < due.date() or (last_run.finished_at or due) < due:
            text = (
                f"The horizon from {start} has not been replanned since {last_run.today if last_run else start}, "
                f"though a run was due on {due:%Y-%m-%d at %H:%M}. Its bookings stand, but no longer follow the "
                "hospital's data. Run `theatreplan run --open-horizons`, or trigger nightly_replan."
            )
            held = runs.last_held(connection, start)
            yield Lapse(NIGHT_OVERDUE, text, is_known=held is not None and held.today >= due.date())
