"""The advice in totals, and its page. Neither holds patient data."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from statistics import fmean
from typing import Any, NamedTuple

from theatreplan.analytics.capacity.additions import Addition
from theatreplan.analytics.capacity.advice import Advice, Position, Proposal
from theatreplan.analytics.capacity.comparison import Comparison, compute_on_time_share
from theatreplan.analytics.capacity.grid import Change, Team, apply_changes
from theatreplan.analytics.replay.result import ReplayResult
from theatreplan.etl.snapshot import Snapshot
from theatreplan.optimizer.problem import Problem, Session
from theatreplan.outputs.advice import advice_words
from theatreplan.outputs.common.pages import render_template
from theatreplan.plan.spare_sessions import SpareSessionSummary, summarise_session

_FIGURES = ("treated", "days_late_max", "over_60_days_late", "waiting_at_end", "cancelled", "overtime_minutes")
_HUE_STEP = 137.5
"""Degrees between the colours of two specialties. This angle keeps any number of colours well apart."""


class GridDrawing(NamedTuple):
    """A grid, with a row for each day and a column for each room."""

    rooms: list[str]
    days: dict[date, dict[str, list[Session]]]

    @classmethod
    def from_problem(cls, problem: Problem) -> "GridDrawing":
        days: dict[date, dict[str, list[Session]]] = defaultdict(lambda: defaultdict(list))
        for session in problem.sessions:
            days[problem.date_of(session.day)][session.room].append(session)
        rooms = {session.room for session in problem.sessions}
        return cls(sorted(rooms, key=lambda room: (len(room), room)), days)


@dataclass(frozen=True)
class MailedAdvice:
    """The advice, as the monthly mail needs it. It is stored as JSON between the tasks of the monthly job."""

    triggered_by: str
    content: dict[str, Any] | None = None
    """The content of advice.json."""
    page: str = ""
    """The HTML of the advice's page."""
    excuse: str = ""
    """If there is no content, a sentence that tells the reader why."""


@dataclass(frozen=True)
class AdviceReport:
    """The advice for one snapshot."""

    snapshot: Snapshot
    advice: Advice
    give_back: list[SpareSessionSummary] | None
    """The sessions to give back. None if the snapshot is too old to tell."""
    demand: str
    """Sentences that say where the arrivals came from."""
    max_changes: int

    @cached_property
    def content(self) -> dict[str, Any]:
        """The content of advice.json, from which the page and the mail are written."""
        advice, year = self.advice, self.advice.year
        return {
            "summary": advice_words.summarise_advice(advice, len(self.give_back or ())),
            "verdict": "change" if advice.proposal else "keep",
            "changes": list(map(self._summarise_change, advice.changes)),
            "gain": advice.proposal and _summarise_gain(advice.proposal.comparison),
            "before": _average_figures(advice.today),
            "after": advice.proposal and _average_figures(advice.proposal.comparison.after),
            "not_proposed": advice.rejected and self._summarise_rejected(advice.rejected),
            "additions": [_summarise_addition(addition, comparison) for addition, comparison in advice.additions],
            "give_back": self.give_back,
            "standing": list(map(_build_workload_row, advice.positions)),
            "start": str(year.first.start),
            "fortnights": year.end // self.snapshot.settings.horizon.days,
            "span": advice_words.describe_span(year),
            "policy": advice.policy,
            "max_changes": self.max_changes,
            "grids_tried": advice.nominated,
            "grids_passed_over": sum(comparison.harms_protected for comparison in advice.passed_over),
            "grids_cancelling_more": sum(not comparison.harms_protected for comparison in advice.passed_over),
            "years_replayed": advice.years_replayed,
            "arrivals": "estimated" if year.arrivals is None else "table",
            "assumptions": self.demand,
            "warnings": self.snapshot.warnings,
            "notes": self.snapshot.notes,
        }

    def render_html(self) -> str:
        year, changes = self.advice.year, self.advice.changes
        grids = {"Today": year.first}
        if changes:
            grids["Proposed"] = apply_changes(year, changes).first
        specialties = sorted({session.specialty for grid in grids.values() for session in grid.sessions})
        return render_template(
            "advice.html",
            advice=self.content,
            name=self.snapshot.name,
            first=year.first,
            horizon_days=self.snapshot.settings.horizon.days,
            drawings={title: GridDrawing.from_problem(grid) for title, grid in grids.items()},
            changed={change.after.id for change in changes},
            hues={name: round(_HUE_STEP * index % 360) for index, name in enumerate(specialties)},
        )

    def _summarise_change(self, change: Change) -> dict[str, Any]:
        before, after = change
        return {
            **summarise_session(self.advice.year.first, before),
            "from": advice_words.describe_team(Team.of(before)),
            "to": advice_words.describe_team(Team.of(after)),
            "specialty": after.specialty,
            "surgeon": after.surgeon or None,
        }

    def _summarise_rejected(self, proposal: Proposal) -> dict[str, Any]:
        """Return the best changes that were found, and why they are not proposed."""
        comparison = proposal.comparison
        if comparison.harms_protected:
            reason = "harms_protected"
        elif comparison.cancels_more:
            reason = "cancels_more"
        elif comparison.adds_long_waits:
            reason = "longer_waits"
        else:
            reason = "too_small" if comparison.is_clear else "unclear"
        return {
            "changes": list(map(self._summarise_change, proposal.changes)),
            "gain": _summarise_gain(comparison),
            "reason": reason,
        }


def _summarise_addition(addition: Addition, comparison: Comparison) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "kind": addition.kind,
        "name": addition.name,
        "title": advice_words.describe_addition(addition),
        **_summarise_gain(comparison),
    }
    if addition.session:
        summary["session"] = summarise_session(addition.first, addition.session)
    return summary


def _summarise_gain(comparison: Comparison) -> dict[str, Any]:
    patients, *interval = map(_round, comparison.gain)
    return {
        "patients": patients,
        "interval": interval,
        "clear": comparison.is_clear,
        "by_year": comparison.by_year,
        "harms_protected": comparison.harms_protected,
        "cancels_more": comparison.cancels_more,
    }


def _average_figures(results: Sequence[ReplayResult]) -> dict[str, float | None]:
    cohorts = [result.everyone for result in results]
    figures = {
        "on_time": _round(compute_on_time_share(cohorts), 4),
        "late": _round(fmean(cohort.late for cohort in cohorts)),
    }
    for name in _FIGURES:
        figures[name] = _round(fmean(cohort.figures[name] or 0 for cohort in cohorts))
    return figures


def _build_workload_row(position: Position) -> dict[str, Any]:
    """Return the row of capacity.csv for one specialty or unit. Only a specialty has sessions, and only a unit beds."""
    workload = position.workload
    row = {
        "kind": workload.kind,
        "name": workload.name,
        "demand_per_week": _round(workload.demand, 2),
        "capacity_per_week": _round(workload.capacity, 2),
        "load": _round(workload.load, 3),
        "waiting": workload.waiting,
        "target_list": _round(workload.target_list),
        "pressure": _round(workload.pressure, 2),
    }
    amounts = {"": workload.held, "_to_keep_up": workload.to_keep_up, "_to_clear": workload.to_clear}
    for kind, resource in (("specialty", "sessions"), ("bed_unit", "beds")):
        for suffix, amount in amounts.items():
            row[resource + suffix] = _round(amount) if workload.kind == kind else None
    return row | {
        "binds": position.binds,
        "on_time": _round(position.on_time, 4),
        "on_time_after": _round(position.on_time_after, 4),
    }


def _round(number: float | None, digits: int = 1) -> float | None:
    return None if number is None else round(number, digits)
