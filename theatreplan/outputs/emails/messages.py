"""What each mail says. Mails are built from totals alone, so they cannot hold patient data."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate, make_msgid
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from theatreplan.bookings.change_counts import ChangeCount
from theatreplan.bookings.disturbance import strip_query
from theatreplan.bookings.serious_changes import SeriousChange
from theatreplan.etl.action_item import ActionItem, ActionKind
from theatreplan.optimizer.model.risk import RISKY_CHANCE
from theatreplan.optimizer.problem import Goal
from theatreplan.outputs.common.pages import render_template
from theatreplan.outputs.emails.action_item_lines import describe_action_items
from theatreplan.outputs.monthly.report import MonthlyReport
from theatreplan.outputs.weights.files import build_acceptance_workbook
from theatreplan.plan.breaches import describe_breaches
from theatreplan.plan.cancellations import describe_cancellations
from theatreplan.plan.summary import Summary
from theatreplan.plan.summary_lines import describe_goals, describe_patients
from theatreplan.words import format_count, format_day, format_period

_WORKBOOK_TYPE = ("application", "vnd.openxmlformats-officedocument.spreadsheetml.sheet")


class Link(NamedTuple):
    """A link in a mail."""

    text: str
    url: str


def build_schedule_email(
    summary: Summary, office_items: Iterable[ActionItem] = (), planned_fullness: Mapping[Goal, float] | None = None
) -> EmailMessage:
    """Return the mail that tells management about a horizon's first version."""
    subject = f"Operating schedule, {_format_horizon(summary)}: {format_count(summary['operations'], 'operation')}"
    opening = [f"Still waiting: {format_count(summary['rows']['unscheduled'], 'case')}."]
    if "expected_cancellations" in summary:
        opening.append(describe_cancellations(summary["expected_cancellations"]))
    context = {
        "subject": subject,
        "breaches": describe_breaches(summary, with_needs=False),
        "patients": describe_patients(summary["patients"]),
        "opening": opening,
        "goals": describe_goals(summary["goals"], planned_fullness),
        "cautions": _list_cautions(summary, office_items),
        "give_back": summary.get("give_back", []),
        "closing": "The booking office has the names, and handles any changes. You hear again only of a serious one.",
    }
    text = render_template("schedule_mail.txt", **context)
    return _build_email(subject, text, render_template("schedule_mail.html", **context))


def build_revision_email(
    summary: Summary, change: SeriousChange, causes: Sequence[tuple[str, int]], today: date
) -> EmailMessage:
    """Return the mail that tells management about a serious revision. `causes` has each with its number of patients."""
    rows, cancelled = change.disturbance.changed, change.disturbance.cancelled
    counts = {"cancelled": cancelled, "moved": len(rows) - cancelled}
    totals = ", ".join(f"{format_count(count, 'operation')} {what}" for what, count in counts.items() if count)
    first_day = max(today, min(row.admission_date for row in rows))
    paragraphs = [
        f"That is {len(rows):,} of the {format_count(change.disturbance.booked, 'booking')} that were still to come. "
        f"The first of these patients was to come in on {format_day(first_day)}.",
        _list_causes("The likely cause", causes),
    ]
    if change.protected:
        patients = format_count(change.protected, "protected patient")
        paragraphs.append(f"Because of this, {patients} will be late, or later than planned.")
    paragraphs.append("The booking office has the names, and has been asked to phone them.")
    return build_notice_email(f"Revised operating schedule, {_format_horizon(summary)}: {totals}", *paragraphs)


def build_office_email(
    summary: Summary,
    new_items: Sequence[ActionItem],
    calls: int,
    folder: Path,
    *,
    changes: Sequence[ChangeCount] = (),
    has_files: bool = True,
    has_address: bool = True,
) -> EmailMessage:
    """Return the mail that tells the booking office what it has to do.

    `calls` is the number of patients who must be phoned about a booking or a change. `folder` holds the report.
    """
    work = []
    paragraphs = [*describe_breaches(summary), *describe_action_items(new_items)]
    for action, counts in groupby(changes, key=attrgetter("action")):
        paragraphs.append(_list_causes(f"Bookings {action}", [(count.cause, count.bookings) for count in counts]))
    if "expected_cancellations" in summary:
        paragraphs.append(describe_cancellations(summary["expected_cancellations"]))
    if has_files:
        paragraphs.append(f"The patients' names are in {folder / 'report.html'}.")
    else:
        paragraphs.append(
            "The schedule is in force, but the report with the patients' names could not be written. "
            f"The engineers have been told. When they have fixed this, the report will be in {folder}."
        )
    if calls:
        work.append(f"{format_count(calls, 'patient')} to phone")
    if new_items:
        work.append("1 item needs action" if len(new_items) == 1 else f"{len(new_items):,} items need action")
        paragraphs.append("Each action item is mailed only once. It stays in attention.csv until it is resolved.")
    if not has_address:
        paragraphs.append("Please pass this on. It comes to you until an engineer sets THEATREPLAN_OFFICE_TO.")
    return build_notice_email(f"Booking office, {_format_horizon(summary)}: {'; '.join(work)}", *paragraphs)


def build_monthly_email(report: MonthlyReport) -> EmailMessage:
    """Return the monthly mail to management, with its pages and its workbook attached."""
    email = _build_email(report.subject, report.render_mail("txt"), report.render_mail("html"))
    for name, page in report.pages.items():
        email.add_attachment(page, subtype="html", filename=name)
    if report.weights:
        email.add_attachment(build_acceptance_workbook(report.weights), *_WORKBOOK_TYPE, filename="acceptance.xlsx")
    return email


def build_notice_email(subject: str, *paragraphs: str, link: Link | None = None) -> EmailMessage:
    """Return a mail of plain paragraphs, which may end with a link."""
    html = render_template("notice.html", subject=subject, paragraphs=paragraphs, link=link)
    ending = [f"{link.text}: {link.url}"] if link else []
    return _build_email(subject, "\n\n".join((subject, *paragraphs, *ending)), html)


def _list_causes(title: str, causes: Iterable[tuple[str, int]]) -> str:
    """Return a paragraph with a line for each cause and its number of patients."""
    lines = (f"{format_count(patients, 'patient')}: {strip_query(cause)}." for cause, patients in causes)
    return "\n".join((f"{title}:", *lines))


def _list_cautions(summary: Summary, new_items: Iterable[ActionItem]) -> list[str]:
    """Return the lines on new action items, on all rejected rows, and on sessions that may run over."""
    cautions = describe_action_items(item for item in new_items if item.kind is not ActionKind.BAD_ROW)
    if rejected := summary["rows"]["rejected"]:
        cautions.append(f"{format_count(rejected, 'waiting-list row')} could not be used and must be fixed.")
    if risky := summary["risky_sessions"]:
        cautions.append(f"{format_count(risky, 'session')} may run over, with a chance of {RISKY_CHANCE:.0%} or more.")
    return cautions


def _format_horizon(summary: Summary) -> str:
    horizon = summary["horizon"]
    return format_period(date.fromisoformat(horizon["start"]), horizon["days"])


def _build_email(subject: str, text: str, html: str) -> EmailMessage:
    email = EmailMessage(SMTP.clone(cte_type="7bit"))
    email["Subject"] = " ".join(subject.split())
    email["Date"] = formatdate(usegmt=True)
    email["Message-ID"] = make_msgid(domain="theatreplan.invalid")
    email["Auto-Submitted"] = "auto-generated"
    email.set_content(text)
    email.add_alternative(html, subtype="html")
    return email
