"""What a plan does to the ledger."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from theatreplan.bookings.reconcile import BookingState
from theatreplan.etl.ledger_entry import LedgerEntry
from theatreplan.etl.snapshot import Record
from theatreplan.optimizer.problem import Problem
from theatreplan.plan.plan import Plan, ScheduleRow

_TERMS = ("room", "start_time", "end_time", "bed_unit", "admission_date", "discharge_date", "stay_days", "icu_days")
_OF_THE_DAY = ("busy", "own_beds", "vacates", "rebook_by")
"""What each run works out anew, and adds to a record."""


def entries_after(plan: Plan, standing: BookingState) -> list[LedgerEntry]:
    """Every entry that is new or has changed, by the plan or before it."""
    changed = {entry.id: entry for entry in standing.settled}
    new = []
    for entry in _Keeper(plan, standing).entries():
        if entry.id is None:
            new.append(entry)
        else:
            changed[entry.id] = entry
    return [*changed.values(), *new]


def is_patients_wish(entry: LedgerEntry, problem: Problem) -> bool:
    """Whether the patient can no longer come on the day that they were given."""
    case, day = problem.case[entry.case_id], (entry.date - problem.start).days
    return day < case.earliest_day or bool(case.away and case.away[0] <= day <= case.away[1])


class _Keeper:
    def __init__(self, plan: Plan, standing: BookingState) -> None:
        self.plan, self.standing, self.start = plan, standing, plan.problem.start
        self.rows = {row.case_id: row for row in plan.booked if row not in plan.past}
        self.whys = {change.case_id: change.why for change in plan.changes or ()}
        self.cases = {case["case_id"]: case for case in plan.snapshot.cases}

    def entries(self) -> Iterator[LedgerEntry]:
        kept = set()
        for entry in self.standing.live:
            row, ours = self.rows.get(entry.case_id), entry.horizon_start == self.start
            if row and (row.session_id, row.date) == (entry.session_id, entry.date):
                kept.add(entry.case_id)
                if (now := replace(entry, why=self.whys.get(row.case_id, entry.why), **self.terms(row))) != entry:
                    yield now
            elif row or ours:
                yield self.ended(replace(entry, record=self.record(entry.case_id)), rebooked=row is not None)
        for case_id, row in self.rows.items():
            if case_id not in kept:
                yield LedgerEntry(
                    horizon_start=self.start,
                    case_id=case_id,
                    episode=self.standing.episodes.get(case_id, 1),
                    session_id=row.session_id,
                    date=row.date,
                    **self.terms(row),
                )

    def ended(self, entry: LedgerEntry, *, rebooked: bool) -> LedgerEntry:
        why = self.whys[entry.case_id]
        if rebooked or self.plan.problem.case[entry.case_id].pinned_session:
            return entry.becoming("moved", "plan", why)
        by_patient = is_patients_wish(entry, self.plan.problem)
        return entry.becoming("cancelled", "plan", why, "patient" if by_patient else "hospital")

    def terms(self, row: ScheduleRow) -> dict[str, Any]:
        return {name: getattr(row, name) for name in (*_TERMS, "due_date")} | {"record": self.record(row.case_id)}

    def record(self, case_id: str) -> Record:
        values = {name: value for name, value in self.cases[case_id].items() if name not in _OF_THE_DAY}
        estimate = (self.plan.snapshot.estimates or {}).get(case_id)
        return {"estimate": estimate} | values if estimate else values
