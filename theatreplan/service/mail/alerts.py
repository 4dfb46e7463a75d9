"""Mails the engineers about a failure, even when it is the store that has failed."""

import logging
from contextlib import suppress
from datetime import date
from urllib.parse import quote
from uuid import uuid4

from theatreplan.etl.errors import InputError, ServiceError
from theatreplan.etl.store import outbox
from theatreplan.outputs.emails.messages import build_notice_email
from theatreplan.service.context import open_service
from theatreplan.service.environment import Environment
from theatreplan.service.mail import delivery

log = logging.getLogger(__name__)


def send_alert(environment: Environment, job: str, cause: str, *, daily: bool = False) -> None:
    """Mail the engineers that `job` has failed. `cause` must hold no patient data.

    With `daily`, at most one mail a day is sent. That suits a job which runs every few minutes.
    """
    if daily and not _claim_daily_alert(environment, job):
        return
    message = build_notice_email(
        f"theatreplan: {job} failed",
        cause,
        "The last published schedule stands.",
        "`theatreplan runs` shows the run, and `theatreplan doctor` tries the set-up.",
    )
    key = f"failure-{uuid4().hex[:12]}"
    is_queued = False
    with suppress(InputError, ServiceError), open_service(environment) as service:
        with service.store.transaction() as connection:
            outbox.enqueue(connection, key, "engineers", message)
        is_queued = True
        delivery.deliver_pending(service)
    if not is_queued:
        result = delivery.send_mail(environment, key, "engineers", message.as_bytes())
        if result.status != "sent":
            log.warning("The failure mail is %s. %s", result.status, result.detail)


def _claim_daily_alert(environment: Environment, job: str) -> bool:
    """Record today's alert for the job, and return False if there has been one already.

    The record is a file, because the store may be what has failed.
    """
    with suppress(InputError, OSError):
        path = environment.folder("alerts") / quote(job, safe="")
        today = str(date.today())
        if path.exists() and path.read_text("utf-8") == today:
            return False
        path.write_text(today, "utf-8")
    return True
