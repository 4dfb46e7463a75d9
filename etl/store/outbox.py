"""Mail that is to be sent, stored in the same transaction as the change that it reports."""

from collections.abc import Sequence
from email.message import EmailMessage
from typing import Literal, NamedTuple

from sqlalchemy import Connection, RowMapping, text

Audience = Literal["management", "office", "engineers"]
MailStatus = Literal["pending", "sent", "saved", "uncertain", "refused"]
SETTLED: tuple[MailStatus, ...] = ("sent", "saved")
"""A mail with one of these needs nothing more. It is `saved`, as a file, where there is no mail server."""


class QueuedMail(NamedTuple):
    id: int
    audience: Audience
    message: bytes


def enqueue(
    connection: Connection, key: str, audience: Audience, message: EmailMessage, run_id: int | None = None
) -> None:
    """Add a mail to the outbox, unless one with the same key is there already. The run's page then shows it."""
    connection.execute(
        text("""
            INSERT INTO theatreplan.outbox (key, subject, audience, message, run_id)
            VALUES (:key, :subject, :audience, :message, :run)
            ON CONFLICT (key) DO NOTHING
        """),
        {
            "key": key,
            "subject": str(message["Subject"]),
            "audience": audience,
            "message": message.as_bytes(),
            "run": run_id,
        },
    )


def rewrite(connection: Connection, key: str, message: EmailMessage) -> None:
    """Replace the mail with this key, if it is still pending."""
    connection.execute(
        text("""
            UPDATE theatreplan.outbox SET subject = :subject, message = :message, updated_at = now()
            WHERE key = :key AND status = 'pending'
        """),
        {"key": key, "subject": str(message["Subject"]), "message": message.as_bytes()},
    )


def pending(connection: Connection) -> list[QueuedMail]:
    """Return the mail that is waiting to be sent, the oldest first."""
    query = text("SELECT id, audience, message FROM theatreplan.outbox WHERE status = 'pending' ORDER BY id")
    return [QueuedMail(row.id, row.audience, bytes(row.message)) for row in connection.execute(query)]


def set_status(
    connection: Connection, mail_id: int, status: MailStatus, detail: str, *, attempted: bool = False
) -> bool:
    """Set a mail's status. Return False if there is no such mail."""
    query = text("""
        UPDATE theatreplan.outbox
        SET status = :status, detail = :detail, attempts = attempts + :attempts, updated_at = now() WHERE id = :id
    """)
    values = {"id": mail_id, "status": status, "detail": detail, "attempts": int(attempted)}
    return connection.execute(query, values).rowcount > 0


def read_about_run(connection: Connection, run_id: int) -> Sequence[RowMapping]:
    """Return the rows of the view `mail_status` that are about this run."""
    query = text("SELECT * FROM theatreplan.mail_status WHERE run_id = :run ORDER BY id")
    return connection.execute(query, {"run": run_id}).mappings().all()


def overview(connection: Connection, limit: int = 20) -> Sequence[RowMapping]:
    """Return the latest rows of the view `mail_status`, with unsent mail first."""
    query = text("SELECT * FROM theatreplan.mail_status ORDER BY status = ANY(:settled), id DESC LIMIT :limit")
    return connection.execute(query, {"limit": limit, "settled": list(SETTLED)}).mappings().all()
