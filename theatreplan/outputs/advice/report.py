"""The advice in totals, and its page. Neither holds patient data."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from statistics import fmean
from typing import Any, NamedTuple

from theatreplan.analytics.capacity.advice import Advice, Position, Proposal
from theatreplan.analytics.capacity.grid import Change, Team, changed
from theatreplan.analytics.capacity.paired_replays import Comparison, on_time
from theatreplan.analytics.replay.result import ReplayResult
from theatreplan.etl.snapshot import Snapshot
from theatreplan.optimizer.problem import Problem, Session
from theatreplan.outputs.advice import advice_words
from theatreplan.outputs.common.pages import render
from theatreplan.plan.spare_sessions import described

_FIGURES = ("treated", "days_late_max", "over_60_days_late", "waiting_at_end")


class Drawing(NamedTuple):
    """A grid, with a row for each day and a column for each room."""

    rooms: list[str]
    days: dict[date, dict[str, list[Session]]]

    @classmethod
    def of(cls, first: Problem) -> "Drawing":
        days: dict[date, dict[str, list[Session]]] = defaultdict(lambda: defaultdict(list))
        for session in first.sessions:
            days[first.date_of(session.day)][session.room].append(session)
        return cls(sorted({it.room for it in first.sessions}, key=lambda room: (len(room), room)), days)


@dataclass(frozen=True)
class MailedAdvice:
    """What the management mail needs of it. This is stored as JSON between the steps of the job."""

    triggered_by: str
    content: dict[str, Any] | None = None
    page: str = ""
    excuse: str = ""
    """Why there is no content."""


@dataclass(frozen=True)
class AdviceReport:
    snapshot: Snapshot
    advice: Advice
    give_back: list[dict[str, Any]] | None
    """None if the snapshot is too old to say."""
    demand: str
    """Where the arrivals came from."""
    max_changes: int

    @cached_property
    def content(self) -> dict[str, Any]:
        """advice.json, from which the page and the mail are written."""
        advice, year = self.advice, self.advice.year
        return {
            "summary": advice_words.opening(advice, len(self.give_back or ())),
            "verdict": "change" if advice.proposal else "keep",
            "changes": list(map(self._change, advice.changes)),
            "gain": advice.proposal and _gain(advice.proposal.evidence),
            "before": _figures(advice.today),
            "after": advice.proposal and _figures(advice.proposal.evidence.after),
            "not_proposed": advice.rejected and self._not_proposed(advice.rejected),
            "additions": [
                {"kind": it.kind, "name": it.name, "title": advice_words.addition(it), **_gain(found)}
                | ({"session": described(it.first, it.session)} if it.session else {})
                for it, found in advice.additions
            ],
            "give_back": self.give_back,
            "standing": list(map(_standing, advice.positions)),
            "start": str(year.first.start),
            "fortnights": year.fortnights,
            "span": advice_words.span(year),
            "policy": advice.policy,
            "max_changes": self.max_changes,
            "grids_tried": advice.nominated,
            "grids_passed_over": advice.passed_over,
            "years_replayed": advice.years_lived,
            "arrivals": "estimated" if year.arrivals is None else "table",
            "assumptions": self.demand,
            "warnings": self.snapshot.warnings,
            "notes": self.snapshot.notes,
        }

    def html(self) -> str:
        year, changes = self.advice.year, self.advice.changes
        grids = {"Today": year.first} | ({"Proposed": changed(year, changes).first} if changes else {})
        names = sorted({it.specialty for grid in grids.values() for it in grid.sessions})
        return render(
            "advice.html",
            advice=self.content,
            name=self.snapshot.name,
            first=year.first,
            drawings={title: Drawing.of(grid) for title, grid in grids.items()},
            changed={it.after.id for it in changes},
            hues={name: round(137.5 * at % 360) for at, name in enumerate(names)},
        )

    def _change(self, change: Change) -> dict[str, Any]:
        before, after = change
        return described(self.advice.year.first, before) | {
            "from": advice_words.team(Team.of(before)),
            "to": advice_words.team(Team.of(after)),
            "specialty": after.specialty,
            "surgeon": after.surgeon or None,
        }

    def _not_proposed(self, proposal: Proposal) -> dict[str, Any]:
        found = proposal.evidence
        if found.harms_protected:
            why = "harms_protected"
        elif found.abandons:
            why = "longer_waits"
        else:
            why = "too_small" if found.is_clear else "unclear"
        return {"changes": list(map(self._change, proposal.changes)), "gain": _gain(found), "reason": why}


def _gain(found: Comparison) -> dict[str, Any]:
    patients, *interval = map(_rounded, found.gain)
    return {
        "patients": patients,
        "interval": interval,
        "clear": found.is_clear,
        "by_year": found.by_year,
        "harms_protected": found.harms_protected,
    }


def _figures(outcomes: Sequence[ReplayResult]) -> dict[str, float | None]:
    years = [it.everyone for it in outcomes]
    means = {name: _rounded(fmean(it.figures[name] or 0 for it in years)) for name in _FIGURES}
    return {"on_time": _rounded(on_time(years), 4), "late": _rounded(fmean(year.late for year in years)), **means}


def _standing(position: Position) -> dict[str, Any]:
    it = position.workload
    row = {
        "kind": it.kind,
        "name": it.name,
        "demand_per_week": _rounded(it.demand, 2),
        "capacity_per_week": _rounded(it.capacity, 2),
        "load": _rounded(it.load, 3),
        "waiting": it.waiting,
        "target_list": _rounded(it.target_list),
        "pressure": _rounded(it.pressure, 2),
    }
    for kind, unit in (("specialty", "sessions"), ("bed_unit", "beds")):
        amounts = {unit: it.held, f"{unit}_to_keep_up": it.to_keep_up, f"{unit}_to_clear": it.to_clear}
        row |= {name: _rounded(amount) if it.kind == kind else None for name, amount in amounts.items()}
    shares = {"on_time": _rounded(position.on_time, 4), "on_time_after": _rounded(position.on_time_after, 4)}
    return row | {"binds": position.binds} | shares


def _rounded(number: float | None, digits: int = 1) -> float | None:
    return None if number is None else round(number, digits)
