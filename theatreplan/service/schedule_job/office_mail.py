"""The mail that tells the booking office what a run has left it to do."""

from email.message import EmailMessage
from typing import cast

from sqlalchemy import Connection

from theatreplan.bookings.change_counts import ChangeCount
from theatreplan.etl.store import action_items, outbox, publications, runs
from theatreplan.outputs.emails.messages import build_office_email
from theatreplan.plan.summary import Summary
from theatreplan.service.context import Service
from theatreplan.service.report_folders import report_folder


def queue_office_mail(
    service: Service, connection: Connection, run: runs.Run, version: publications.Publication
) -> None:
    """Queue the mail, if there are patients to phone or new action items. `version` is the horizon's current one."""
    if email := _build_email(service, connection, run, version, has_files=True):
        outbox.enqueue(connection, f"office-{run.id}", "office", email, run.id)


def report_missing_files(
    service: Service, connection: Connection, run: runs.Run, version: publications.Publication
) -> None:
    """Replace the run's mail by one that says that its report could not be written."""
    if email := _build_email(service, connection, run, version, has_files=False):
        outbox.rewrite(connection, f"office-{run.id}", email)
        outbox.enqueue(connection, f"office-{run.id}", "office", email, run.id)


def _build_email(
    service: Service, connection: Connection, run: runs.Run, version: publications.Publication, *, has_files: bool
) -> EmailMessage | None:
    summary = cast(Summary, run.summary)
    is_first_version = (version.run_id, version.version) == (run.id, 1)
    calls = summary["operations"] if is_first_version else sum(summary.get("changes", {}).values())
    new_items = action_items.read_raised_by(connection, run.id)
    if not calls and not new_items:
        return None
    return build_office_email(
        summary,
        new_items,
        calls,
        report_folder(service, version),
        changes=[ChangeCount(*count) for count in runs.read_change_causes(connection, run.id) or ()],
        has_files=has_files,
        has_address=bool(service.environment.office_to),
    )
