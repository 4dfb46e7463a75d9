"""Sends the mail in the outbox. A mail is never sent twice unless a person asks for that."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable
from email import message_from_bytes
from email.policy import SMTP
from functools import partial

from theatreplan.etl.database import LockBusyError
from theatreplan.etl.errors import InputError
from theatreplan.etl.store import outbox
from theatreplan.outputs.common.atomic import write_file
from theatreplan.service.context import Service
from theatreplan.service.environment import Environment
from theatreplan.service.mail.audiences import find_recipients, find_sender
from theatreplan.service.mail.smtp import SendResult, connect_server, describe_rejection, take_leave, transmit_message

log = logging.getLogger(__name__)
WAIT_SECONDS = 120
"""How long to wait for another process that is sending."""
_STARTED = SendResult("uncertain", "Sending began, and its end is not known.")
"""Stored just before a message goes out. It remains if this process dies while sending."""


def deliver_pending(service: Service) -> list[SendResult]:
    """Try once to send each pending mail. What cannot be sent now stays pending."""
    try:
        with service.store.lock("outbox", WAIT_SECONDS):
            with service.store.transaction() as connection:
                queue = outbox.pending(connection)
            return [_deliver(service, mail) for mail in queue]
    except LockBusyError:
        log.warning("Another process is sending mail. What it leaves stays pending.")
        return []


def describe_results(results: Iterable[SendResult]) -> str:
    """Return a sentence such as "Mail: 2 sent, 1 pending."."""
    counts = ", ".join(f"{count} {status}" for status, count in Counter(result.status for result in results).items())
    return f"Mail: {counts}." if counts else "No mail was sent."


def _deliver(service: Service, mail: outbox.QueuedMail) -> SendResult:
    record_start = partial(_record_result, service, mail.id, _STARTED)
    result = send_mail(service.environment, f"{mail.id:05}", mail.audience, mail.message, record_start)
    _record_result(service, mail.id, result, attempted=True)
    if result.status not in outbox.SETTLED:
        log.warning("Mail %d is %s. %s", mail.id, result.status, result.detail)
    return result


def send_mail(
    environment: Environment,
    name: str,
    audience: outbox.Audience,
    content: bytes,
    before_sending: Callable[[], None] = lambda: None,
) -> SendResult:
    """Send one mail to an audience. Without a mail server, save it as `name`.eml in the outbox folder."""
    try:
        recipients = find_recipients(environment, audience)
        sender = find_sender(environment)
        message = message_from_bytes(content, policy=SMTP)
        message["From"] = sender
        message["To"] = ", ".join(recipients) or "undisclosed-recipients:;"
        if environment.smtp_url is None:
            path = environment.folder("outbox") / f"{name}.eml"
            write_file(path, message.as_bytes())
            return SendResult("saved", f"Saved as {path}")
        server = connect_server(environment.smtp_url.get_secret_value())
    except InputError as error:
        return SendResult("pending", str(error))
    except OSError as error:
        return SendResult("pending", describe_rejection(error))
    with take_leave(server):
        return transmit_message(server, sender, recipients, message.as_bytes(), before_sending)


def _record_result(service: Service, mail_id: int, result: SendResult, *, attempted: bool = False) -> None:
    with service.store.transaction() as connection:
        outbox.set_status(connection, mail_id, result.status, result.detail, attempted=attempted)
