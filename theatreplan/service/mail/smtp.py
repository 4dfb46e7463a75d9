"""Talks to the mail server."""

import re
import smtplib
import ssl
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import NamedTuple
from urllib.parse import SplitResult, unquote, urlsplit

from theatreplan.etl.errors import input_error
from theatreplan.etl.store.outbox import MailStatus

TIMEOUT_SECONDS = 20
DELIVERY_TIMEOUT_SECONDS = 600
"""For the reply to the message itself, which a server may scan first (RFC 5321, 4.5.3.2.6)."""
QUIT_SECONDS = 2
_WANTS_A_LOGIN = 530
"""This refusal is about our settings, and not about the mail, so the mail waits until they are fixed."""
_DEFAULT_PORTS = {"smtp": 25, "smtp+starttls": 587, "smtps": 465}


class SendResult(NamedTuple):
    """What became of one attempt to send a mail."""

    status: MailStatus
    detail: str


def connect_server(smtp_url: str) -> smtplib.SMTP:
    """Connect to the server and log in. Raise an `OSError` on failure, which includes smtplib's errors."""
    url = _parse_url(smtp_url)
    host = url.hostname or ""
    port = url.port or _DEFAULT_PORTS[url.scheme]
    server: smtplib.SMTP
    if url.scheme == "smtps":
        server = smtplib.SMTP_SSL(host, port, timeout=TIMEOUT_SECONDS, context=ssl.create_default_context())
    else:
        server = smtplib.SMTP(host, port, timeout=TIMEOUT_SECONDS)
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


@contextmanager
def take_leave(server: smtplib.SMTP) -> Iterator[None]:
    """Say QUIT when the block ends without an error, and close the connection in any case."""
    with closing(server):
        yield
        with suppress(OSError):
            if server.sock is not None:
                server.sock.settimeout(QUIT_SECONDS)
            server.quit()


def find_refusals(server: smtplib.SMTP, sender: str, recipients: list[str]) -> dict[str, int]:
    """Begin a mail and give it up. Return the server's code for each address that it does not take."""
    code, _ = server.mail(sender)
    codes = {address: server.rcpt(address)[0] for address in recipients} if code == 250 else {sender: code}
    server.rset()
    return {address: code for address, code in codes.items() if code not in (250, 251)}


def transmit_message(
    server: smtplib.SMTP, sender: str, recipients: list[str], content: bytes, before_sending: Callable[[], None]
) -> SendResult:
    """Send one message. `before_sending` is called at the last moment at which nobody can have received it."""
    may_have_arrived = False
    try:
        _require_ok(*server.mail(sender))
        refused = _name_recipients(server, recipients)
        before_sending()
        may_have_arrived = True
        assert server.sock is not None
        server.sock.settimeout(DELIVERY_TIMEOUT_SECONDS)
        _require_ok(*server.data(content))
    except OSError as error:
        code = error.smtp_code if isinstance(error, smtplib.SMTPResponseException) else 0
        if code == _WANTS_A_LOGIN:
            return SendResult("pending", describe_rejection(error))
        if 500 <= code < 600:
            return SendResult("refused", describe_rejection(error))
        if 400 <= code < 500 or not may_have_arrived:
            return SendResult("pending", describe_rejection(error))
        return SendResult("uncertain", "The line dropped after the message went out. Ask a recipient before resending.")
    return SendResult("sent", f"Refused for {', '.join(refused)}." if refused else "")


def describe_rejection(error: OSError) -> str:
    """Say that the server did not take a mail, and why."""
    return f"The mail server did not take it: {describe_cause(error)}"


def describe_cause(error: OSError) -> str:
    """Return the server's code or the network's error, as the end of a sentence."""
    if isinstance(error, smtplib.SMTPResponseException):
        return describe_code(error.smtp_code)
    return f"{error.strerror or error}."


def describe_code(code: int) -> str:
    """Return a refusal's code, as the end of a sentence."""
    if code == _WANTS_A_LOGIN:
        return f"it answered {code}, so it wants a login or STARTTLS. Put that in THEATREPLAN_SMTP_URL."
    return f"it answered {code}."


def _require_ok(code: int, reply: bytes) -> None:
    if code != 250:
        raise smtplib.SMTPResponseException(code, reply)


def _name_recipients(server: smtplib.SMTP, recipients: list[str]) -> list[str]:
    """Tell the server the recipients, and return those that it refuses for good.

    Raise if it refuses them all, or if one mailbox is busy for now. The mail then waits for all the
    recipients, so that nobody gets it twice.
    """
    refused = {}
    for address in recipients:
        code, _ = server.rcpt(address)
        if code not in (250, 251):
            refused[address] = code
    if refused:
        lowest_code = min(refused.values())
        if len(refused) == len(recipients) or lowest_code < 500:
            raise smtplib.SMTPResponseException(lowest_code, b"")
    return list(refused)


def _parse_url(text: str) -> SplitResult:
    """Parse the server's URL. No error quotes any of it: in a malformed URL, any part may be the password."""
    source = "THEATREPLAN_SMTP_URL"
    if re.search(r"://.*[/#?\[\]].*@", text):
        remedy = "Percent-encode it: / is %2F, # is %23, ? is %3F, [ is %5B and ] is %5D."
        raise input_error(source, "has a reserved character in its user name or password", remedy)
    try:
        url = urlsplit(text)
        has_server = url.scheme in _DEFAULT_PORTS and url.hostname and url.port != 0
        is_valid = has_server and unquote(url.netloc).isascii()
    except ValueError:
        is_valid = False
    if not is_valid:
        remedy = "Write smtp://, smtp+starttls:// or smtps://, then [user:password@]host[:port], in ASCII."
        raise input_error(source, "is not a mail server's URL", remedy)
    try:
        (url.hostname or "").encode("idna")
    except UnicodeError:
        remedy = "Look for a doubled dot, or a part of more than 63 characters."
        raise input_error(source, "has a malformed host name", remedy) from None
    return url
