"""What each mail says. They are built from totals alone, and so cannot hold patient data."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate, make_msgid
from pathlib import Path
from typing import Any

from theatreplan.etl.action_item import ActionItem, ActionKind
from theatreplan.outputs.common.pages import render
from theatreplan.outputs.emails.action_item_lines import action_item_lines
from theatreplan.outputs.weights.files import acceptance_workbook
from theatreplan.outputs.weights.report import AcceptanceReport
from theatreplan.plan.breaches import breach_lines
from theatreplan.words import counted, goal_lines, patient_lines, period, policy_line

_WORKBOOK = ("application", "vnd.openxmlformats-officedocument.spreadsheetml.sheet")


def schedule_email(summary: Mapping[str, Any], version: int, news: Iterable[ActionItem] = ()) -> EmailMessage:
    rows = summary["rows"]
    title = "Revised operating schedule" if version > 1 else "Operating schedule"
    subject = f"{title}, {_period(summary)}: {counted(summary['operations'], 'operation')}"
    opening = [f"{rows['unscheduled']:,} keep waiting."]
    if changes := summary.get("changes"):
        opening.append(
            f"Since the last version: {', '.join(f'{count} {action}' for action, count in changes.items())}."
        )
    cautions = action_item_lines(matter for matter in news if matter.kind is not ActionKind.BAD_ROW)
    if rows["rejected"]:
        cautions.append(f"{counted(rows['rejected'], 'waiting-list row')} could not be used and must be mended.")
    if summary["risky_sessions"]:
        cautions.append(f"{counted(summary['risky_sessions'], 'session')} may well run over.")
    context = {
        "subject": subject,
        "breaches": breach_lines(summary, with_needs=False),
        "patients": patient_lines(summary["patients"]),
        "opening": opening,
        "policy": policy_line(summary),
        "goals": goal_lines(summary["goals"]),
        "cautions": cautions,
        "give_back": summary.get("give_back", []),
        "closing": f"This is version {version}. The booking office has the names.",
    }
    return _letter(subject, render("schedule_mail.txt", **context), render("schedule_mail.html", **context))


def office_email(summary: Mapping[str, Any], news: Sequence[ActionItem], calls: int, folder: Path) -> EmailMessage:
    """`calls` is the number of patients who must be told of a booking, or of a change."""
    work = [f"{counted(calls, 'patient')} to phone"] * bool(calls) + [counted(len(news), "new matter")] * bool(news)
    once = ["Each matter is mailed once, and stays in attention.csv until it is over."] * bool(news)
    where = f"The names are in {folder / 'report.html'}."
    subject = f"Booking office, {_period(summary)}: {' and '.join(work)}"
    return notice_email(subject, *breach_lines(summary), *action_item_lines(news), where, *once)


def _period(summary: Mapping[str, Any]) -> str:
    return period(date.fromisoformat(summary["horizon"]["start"]), summary["horizon"]["days"])


def acceptance_email(report: AcceptanceReport) -> EmailMessage:
    figure = make_msgid(domain="theatreplan.invalid")
    subject = f"Theatre targets over {counted(len(report.pools), 'list')}: {report.headline.lower()}"
    letter = _letter(subject, report.text(), report.html(f"cid:{figure[1:-1]}"))
    page = letter.get_body(("html",))
    assert page is not None
    page.add_related(report.figure, "image", "png", cid=figure, disposition="inline")
    letter.add_attachment(acceptance_workbook(report), *_WORKBOOK, filename="acceptance.xlsx")
    if report.advice and report.advice.page:
        letter.add_attachment(report.advice.page, subtype="html", filename="advice.html")
    return letter


def notice_email(subject: str, *paragraphs: str) -> EmailMessage:
    return _letter(
        subject, "\n\n".join((subject, *paragraphs)), render("notice.html", subject=subject, paragraphs=paragraphs)
    )


def _letter(subject: str, text: str, html: str) -> EmailMessage:
    letter = EmailMessage(SMTP.clone(cte_type="7bit"))
    letter["Subject"] = " ".join(subject.split())
    letter["Date"] = formatdate(usegmt=True)
    letter["Message-ID"] = make_msgid(domain="theatreplan.invalid")
    letter["Auto-Submitted"] = "auto-generated"
    letter.set_content(text)
    letter.add_alternative(html, subtype="html")
    return letter
