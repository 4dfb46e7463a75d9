"""The mail that tells the engineers of a failure, even when the failure is the store's."""

import logging
from contextlib import suppress
from datetime import date
from urllib.parse import quote
from uuid import uuid4

from theatreplan.etl.errors import InputError, ServiceError
from theatreplan.etl.store import outbox
from theatreplan.outputs.emails.messages import notice_email
from theatreplan.service.context import connected
from theatreplan.service.environment import Environment
from theatreplan.service.mail import delivery

log = logging.getLogger(__name__)


def alert(environment: Environment, what: str, cause: str, *, daily: bool = False) -> None:
    """`cause` must be free of patient data. What is tried every few minutes is told only `daily`."""
    if daily and _told_today(environment, what):
        return
    letter = notice_email(
        f"theatreplan: {what} failed",
        cause,
        "The last published schedule stands.",
        "`theatreplan runs` shows the run, and `theatreplan doctor` tries the set-up.",
    )
    key, stored = f"failure-{uuid4().hex[:12]}", False
    try:
        with connected(environment) as service:
            with service.store.transaction() as connection:
                outbox.enqueue(connection, key, "engineers", letter)
            stored = True
            delivery.deliver(service)
    except (InputError, ServiceError):
        if not stored and (outcome := delivery.send(environment, key, "engineers", letter.as_bytes())).status != "sent":
            log.warning("The failure mail is %s. %s", *outcome)


def _told_today(environment: Environment, what: str) -> bool:
    """Remembered in a file, since the store may be what has failed."""
    with suppress(InputError, OSError):
        path, today = environment.folder("alerts") / quote(what, safe=""), str(date.today())
        if path.exists() and path.read_text("utf-8") == today:
            return True
        path.write_text(today, "utf-8")
    return False
