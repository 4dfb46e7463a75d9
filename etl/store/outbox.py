"""Mail that is to be sent, stored in the same transaction as the change that it reports."""

from collections.abc import Sequence
from email.message import EmailMessage
from typing import Literal, NamedTuple

from sqlalchemy import Connection, RowMapping, text

Audience = Literal["management", "office", "engineers"]
MailStatus = Literal["pending", "sent", "saved", "uncertain", "refused"]
SETTLED: tuple[MailStatus, ...] = ("sent", "saved")
"""A mail with one of these needs nothing more. It is `saved`, as a file, where there is no mail server."""
_STATUS = "SELECT id, subject, audience, status, attempts, detail, created_at, run_id FROM theatreplan.outbox"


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


def name_monthly_mail(triggered_by: str) -> str:
    """Return the key of the mail that one run of the monthly job sends."""
    return f"acceptance-{triggered_by}"


def read_about_run(connection: Connection, run_id: int) -> Sequence[RowMapping]:
    """Return the status of each mail about this run."""
    return connection.execute(text(f"{_STATUS} WHERE run_id = :run ORDER BY id"), {"run": run_id}).mappings().all()


def read_by_key(connection: Connection, key: str) -> Sequence[RowMapping]:
    """Return the status of the mail with this key, or no row."""
    return connection.execute(text(f"{_STATUS} WHERE key = :key"), {"key": key}).mappings().all()


def list_recent_failures(connection: Connection) -> list[str]:
    """Return the subjects of the last day's alerts about a job that failed outside any run, such as the monthly one."""
    query = text("""
        SELECT DISTINCT subject FROM theatreplan.outbox
        WHERE key LIKE 'failure-%' AND run_id IS NULL AND created_at > now() - interval '1 day' ORDER BY subject
    """)
    return list(connection.scalars(query))


def count_unsent(connection: Connection) -> dict[str, int]:
    """Return how many mails have each status that still needs something."""
    query = text(
        "SELECT status, count(*) AS mails FROM theatreplan.outbox WHERE status <> ALL(:settled) GROUP BY status"
    )
    return {row.status: row.mails for row in connection.execute(query, {"settled": list(SETTLED)})}


def overview(connection: Connection, limit: int = 20) -> Sequence[RowMapping]:
    """Return the status of the latest mails, with unsent mail first."""
    query = text(f"{_STATUS} ORDER BY status = ANY(:settled), id DESC LIMIT :limit")
    return connection.execute(query, {"limit": limit, "settled": list(SETTLED)}).mappings().all()
