"""Mails the engineers about a failure, even when it is the store that has failed."""

import logging
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from email.message import EmailMessage
from urllib.parse import quote
from uuid import uuid4

from sqlalchemy import Connection

from theatreplan.etl.errors import InputError, ServiceError
from theatreplan.etl.store import outbox
from theatreplan.outputs.emails.messages import Link, build_notice_email
from theatreplan.service.context import Service, open_service
from theatreplan.service.environment import Environment
from theatreplan.service.mail import delivery

log = logging.getLogger(__name__)
WHERE_TO_LOOK = (
    "`theatreplan runs` shows what was published, and `theatreplan doctor` tries the set-up. "
    "The manual's page on-call.md says what to do."
)


def build_alert(job: str, cause: str, run_url: str | None = None) -> EmailMessage:
    """Return the mail that says that `job` has failed. `cause` must hold no patient data."""
    return build_notice_email(f"theatreplan: {job} failed", cause, WHERE_TO_LOOK, link=_make_link(run_url))


def queue_run_alert(
    service: Service, connection: Connection, run_id: int, key: str, subject: str, *paragraphs: str
) -> None:
    """Queue an alert about what a run has found, in the run's own transaction."""
    links = service.environment.links
    email = build_notice_email(subject, *paragraphs, link=_make_link(links.to_run(run_id) if links else None))
    outbox.enqueue(connection, key, "engineers", email, run_id)


def send_alert(environment: Environment, job: str, cause: str, run_id: int | None = None) -> None:
    """Mail the engineers now: through the outbox, or directly if the store cannot be used."""
    links = environment.links
    alert = build_alert(job, cause, links.to_run(run_id) if links and run_id else None)
    try:
        queue_alert(environment, alert, lambda _: run_id)
    except (InputError, ServiceError):
        send_directly(environment, alert)
        return
    with suppress(InputError, ServiceError), open_service(environment) as service:
        delivery.deliver_pending(service)


def queue_alert(environment: Environment, alert: EmailMessage, find_run: Callable[[Connection], int | None]) -> None:
    """Put an alert in the outbox. `find_run` returns the id of the run that it is about."""
    with open_service(environment) as service, service.store.transaction() as connection:
        outbox.enqueue(connection, _make_key(), "engineers", alert, find_run(connection))


def send_directly(environment: Environment, alert: EmailMessage) -> outbox.MailStatus:
    """Try once to send an alert without the store."""
    result = delivery.send_mail(environment, _make_key(), "engineers", alert.as_bytes())
    if result.status not in outbox.SETTLED:
        log.warning("The failure mail could not be sent. %s", result.detail)
    return result.status


def send_daily_alert(environment: Environment, job: str, alert: EmailMessage) -> None:
    """Send an alert directly, unless one about this job may have gone out today. This suits a job that runs often.

    The record is a file, because the store may be what has failed.
    """
    record, today = environment.home / "alerts" / quote(job, safe=""), str(date.today())
    with suppress(InputError, OSError):
        environment.folder("alerts")
        if record.exists() and record.read_text("utf-8") == today:
            return
        record.write_text(today, "utf-8")
    if send_directly(environment, alert) == "pending":
        with suppress(OSError):
            record.unlink()


def _make_link(run_url: str | None) -> Link | None:
    return Link("Open the run in Airflow", run_url) if run_url else None


def _make_key() -> str:
    return f"failure-{uuid4().hex[:12]}"
