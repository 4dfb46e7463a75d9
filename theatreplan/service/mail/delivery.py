"""Emptying the outbox. No message is ever sent twice without a person's word."""

import logging
import re
import smtplib
import ssl
from collections.abc import Callable
from email import message_from_bytes
from email.policy import SMTP
from functools import partial
from pathlib import Path
from typing import NamedTuple
from urllib.parse import SplitResult, unquote, urlsplit

from theatreplan.etl.errors import InputError, input_error
from theatreplan.etl.store import outbox
from theatreplan.outputs.common.atomic import write_file
from theatreplan.service.context import Service
from theatreplan.service.environment import Environment

log = logging.getLogger(__name__)
TIME_OUT = 20
DELIVERY_TIME_OUT = 600
"""For the reply to the message itself, which a server may scan first (RFC 5321, 4.5.3.2.6)."""
_PORTS = {"smtp": 25, "smtp+starttls": 587, "smtps": 465}
_VARIABLES = {"management": "report_to", "office": "office_to", "engineers": "alert_to"}
_ENTRY = re.compile(r'(?:"[^"]*"|[^,;])+')
_ATOMS = r"[\w!#$%&'*+/=?^`{|}~-]+(?:\.[\w!#$%&'*+/=?^`{|}~-]+)*"
_ADDRESS = rf"{_ATOMS}@(?:[\w-]+(?:\.[\w-]+)*|\[[\w.:]+\])"
_MAILBOX = re.compile(rf'({_ADDRESS})|(?:"[^"]*" *|[^<>@"]*)<({_ADDRESS})>', re.ASCII)


class SendResult(NamedTuple):
    status: outbox.MailStatus
    detail: str


def deliver(service: Service) -> list[SendResult]:
    """Try each pending mail once. What cannot be sent now stays pending."""

    def mark(mail: outbox.Queued, outcome: SendResult, *, attempted: bool = False) -> None:
        with service.store.transaction() as connection:
            outbox.mark(connection, mail.id, *outcome, attempted=attempted)

    outcomes = []
    with service.store.lock("outbox"):
        with service.store.transaction() as connection:
            queue = outbox.pending(connection)
        for mail in queue:
            # Stored before the message goes out, so that it stands if this process dies in between.
            in_doubt = partial(mark, mail, SendResult("uncertain", "Sending began, and its end is not known."))
            outcomes.append(
                outcome := send(service.environment, f"{mail.id:05}", mail.audience, mail.message, in_doubt)
            )
            mark(mail, outcome, attempted=True)
            log.log(
                logging.INFO if outcome.status == "sent" else logging.WARNING, "Mail %d is %s. %s", mail.id, *outcome
            )
    return outcomes


def send(
    environment: Environment,
    name: str,
    audience: outbox.Audience,
    content: bytes,
    handing_over: Callable[[], None] = lambda: None,
) -> SendResult:
    """Without a mail server, the message is saved as `name`.eml in the outbox folder."""
    try:
        sender, recipients = addresses(environment, audience)
        message = message_from_bytes(content, policy=SMTP)
        message["From"] = sender
        message["To"] = ", ".join(recipients) or "undisclosed-recipients:;"
        if environment.smtp_url is None:
            write_file(path := eml_path(environment, name), message.as_bytes())
            return SendResult("sent", f"Saved as {path}")
        server = connect(environment)
    except InputError as error:
        return SendResult("pending", str(error))
    except OSError as error:
        return SendResult("pending", f"The mail server did not take it: {explain(error)}")
    try:
        return _transmit(server, sender, recipients, message.as_bytes(), handing_over)
    finally:
        server.close()


def eml_path(environment: Environment, name: str) -> Path:
    return environment.folder("outbox") / f"{name}.eml"


def addresses(environment: Environment, audience: outbox.Audience) -> tuple[str, list[str]]:
    """The sender and the recipients."""
    variable = _VARIABLES[audience] if getattr(environment, _VARIABLES[audience]) else "report_to"
    recipients = _parse(variable, getattr(environment, variable))
    if environment.smtp_url and not recipients:
        raise input_error("THEATREPLAN_REPORT_TO", "is not set", "Give the recipients, separated by commas.")
    return (*_parse("mail_from", environment.mail_from), "theatreplan@localhost")[0], recipients


def _parse(variable: str, value: str) -> list[str]:
    """Stricter than `email.utils.getaddresses`, which drops a malformed address without a word."""
    found = []
    for entry in filter(None, map(str.strip, _ENTRY.findall(value))):
        if not (entry.isprintable() and (mailbox := _MAILBOX.fullmatch(entry))):
            remedy = "Write each as name@host, and separate them by commas."
            raise input_error(f"THEATREPLAN_{variable.upper()}", f"{entry!r} is not a mail address", remedy)
        found.append(mailbox[1] or mailbox[2])
    return found


def _server_url(written: str) -> SplitResult:
    """No message quotes a part of it: where the URL is malformed, any part may be the password."""
    source = "THEATREPLAN_SMTP_URL"
    if re.search(r"://.*[/#?\[\]].*@", written):
        remedy = "Percent-encode it: / is %2F, # is %23, ? is %3F, [ is %5B and ] is %5D."
        raise input_error(source, "has a reserved character in its user name or password", remedy)
    try:
        url = urlsplit(written)
        sound = url.scheme in _PORTS and url.hostname and url.port != 0 and unquote(url.netloc).isascii()
    except ValueError:
        sound = False
    if not sound:
        remedy = "Write smtp://, smtp+starttls:// or smtps://, then [user:password@]host[:port], in ASCII."
        raise input_error(source, "is not a mail server's URL", remedy)
    try:
        (url.hostname or "").encode("idna")
    except UnicodeError:
        remedy = "Look for a doubled dot, or a part of more than 63 characters."
        raise input_error(source, "has a malformed host name", remedy) from None
    return url


def connect(environment: Environment) -> smtplib.SMTP:
    """Raises OSError, of which smtplib's errors are a kind."""
    assert environment.smtp_url is not None
    url = _server_url(environment.smtp_url.get_secret_value())
    host, port = url.hostname or "", url.port or _PORTS[url.scheme]
    if url.scheme == "smtps":
        server: smtplib.SMTP = smtplib.SMTP_SSL(host, port, timeout=TIME_OUT, context=ssl.create_default_context())
    else:
        server = smtplib.SMTP(host, port, timeout=TIME_OUT)
    try:
        if url.scheme == "smtp+starttls":
            server.starttls(context=ssl.create_default_context())
        server.ehlo_or_helo_if_needed()
        if url.username:
            server.login(unquote(url.username), unquote(url.password or ""))
    except OSError:
        server.close()
        raise
    return server


def explain(error: OSError) -> str:
    if isinstance(error, smtplib.SMTPResponseException):
        return f"it answered {error.smtp_code}."
    return f"{error.strerror or error}."


def _transmit(
    server: smtplib.SMTP, sender: str, to: list[str], content: bytes, handing_over: Callable[[], None]
) -> SendResult:
    handed_over = False
    try:
        code, reply = server.mail(sender)
        if code != 250:
            raise smtplib.SMTPResponseException(code, reply)
        refused = {address: code for address in to if (code := server.rcpt(address)[0]) not in (250, 251)}
        # One mailbox that is busy for now holds the mail back for all, so that nobody gets it twice.
        if refused and (len(refused) == len(to) or min(refused.values()) < 500):
            raise smtplib.SMTPResponseException(min(refused.values()), b"")
        handing_over()
        handed_over = True
        assert server.sock is not None
        server.sock.settimeout(DELIVERY_TIME_OUT)
        code, reply = server.data(content)
        if code != 250:
            raise smtplib.SMTPResponseException(code, reply)
    except OSError as error:
        if isinstance(error, smtplib.SMTPResponseException) and 400 <= error.smtp_code < 600:
            return SendResult(
                "pending" if error.smtp_code < 500 else "refused", f"The mail server did not take it: {explain(error)}"
            )
        if handed_over:
            return SendResult(
                "uncertain", "The line dropped after the message went out. Ask a recipient before resending."
            )
        return SendResult("pending", f"The mail server did not take it: {explain(error)}")
    return SendResult("sent", f"Refused for {', '.join(refused)}." if refused else "")
