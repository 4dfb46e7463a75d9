"""The monthly report: what happened to patients, what to decide, and how often the targets are met."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

from theatreplan.etl.store.measures import Measures
from theatreplan.outputs.advice.report import MailedAdvice
from theatreplan.outputs.common.atomic import replace_files
from theatreplan.outputs.common.pages import render_template
from theatreplan.outputs.monthly import measure_lines
from theatreplan.outputs.monthly.decisions import ApprovalRequest, Decision, list_decisions
from theatreplan.outputs.weights.files import SWEEP_FILES, stage_sweep
from theatreplan.outputs.weights.report import AcceptanceReport

MONTHS_IN_MAIL = 3
MONTHS_ON_PAGE = 13


@dataclass(frozen=True, kw_only=True)
class MonthlyReport:
    """Everything that management is told once a month. It is made of totals alone."""

    hospital: str
    today: date
    months: Sequence[Measures] = ()
    """The whole hospital's latest months, oldest first."""
    specialties: Sequence[Measures] = ()
    """For the month that `choose_month` returns."""
    protected_classes: Collection[str] = ()
    rebook_days: int = 28
    stranded: int = 0
    """How many cancelled patients are past `rebook_days` with no new date."""
    weights: AcceptanceReport | None = None
    request: ApprovalRequest | None = None
    advice: MailedAdvice | None = None
    missing: Sequence[str] = ()
    """A sentence for each part that is not in the report, and why."""

    @cached_property
    def month(self) -> Measures | None:
        return choose_month(self.months, self.today)

    @cached_property
    def decisions(self) -> list[Decision]:
        advice = self.advice.content if self.advice else None
        return list_decisions(self.stranded, self.rebook_days, self.weights, advice, self.request)

    @property
    def headline(self) -> str:
        if self.month:
            so_far = "" if _has_ended(self.month, self.today) else " so far"
            return f"{self.month.month:%B %Y}{so_far}: {measure_lines.describe_totals(self.month)}"
        return "No operations to report yet" if self.weights else "Nothing to report yet"

    @property
    def subject(self) -> str:
        to_decide = f"; {len(self.decisions)} to decide" if self.decisions else ""
        return f"Theatre report, {self.headline if self.month else self.headline.lower()}{to_decide}"

    @cached_property
    def pages(self) -> dict[str, str]:
        """The HTML of each page that is attached to the mail, by its file name."""
        pages = {
            "measures.html": self.month and render_template("measures.html", **self._build_context(MONTHS_ON_PAGE)),
            "analysis.html": self.weights and self.weights.render_html(),
            "advice.html": self.advice and self.advice.page,
        }
        return {name: page for name, page in pages.items() if page}

    def render_mail(self, suffix: str) -> str:
        """Return the mail's body, as "html" or as "txt"."""
        return render_template(f"monthly_mail.{suffix}", **self._build_context(MONTHS_IN_MAIL))

    def _build_context(self, columns: int) -> dict[str, Any]:
        running = [month for month in self.months if not _has_ended(month, self.today)]
        months = self.months[-columns:]
        return {
            "report": self,
            "months": months,
            "running": running,
            "sections": measure_lines.list_measures(months, self.protected_classes, self.rebook_days),
            "say": measure_lines,
        }


def choose_month(months: Sequence[Measures], today: date) -> Measures | None:
    """Return the month that the report is about: the last that has ended, or else the present one."""
    return max(months, key=lambda month: (_has_ended(month, today), month.month), default=None)


def write_report(report: MonthlyReport, folder: Path) -> None:
    """Write the mail as a page, its attachments, and the files of the sweep."""
    with replace_files(folder, ("mail.html", "measures.html", "advice.html", *SWEEP_FILES)) as stage:
        (stage / "mail.html").write_text(report.render_mail("html"), "utf-8")
        for name in report.pages.keys() - {"analysis.html"}:  # that one is the sweep's report.html
            (stage / name).write_text(report.pages[name], "utf-8")
        if report.weights:
            stage_sweep(report.weights, stage)


def _has_ended(month: Measures, today: date) -> bool:
    return month.month < today.replace(day=1)
