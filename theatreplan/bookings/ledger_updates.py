"""Turn a plan into new and changed entries of the ledger."""

from collections.abc import Container, Iterator
from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import Any

from theatreplan.bookings.disturbance import find_broken_rules
from theatreplan.bookings.outcomes import apply_replan
from theatreplan.bookings.reconcile import BookingState
from theatreplan.etl.case_row import CaseRow
from theatreplan.etl.ledger_entry import CancellationCause, LedgerEntry
from theatreplan.plan.plan import Plan
from theatreplan.plan.rows import ScheduleRow

_DETAILS = (
    "room",
    "start_time",
    "end_time",
    "bed_unit",
    "admission_date",
    "discharge_date",
    "stay_days",
    "icu_days",
    "due_date",
)
"""What an entry copies from the schedule's row. These can change while the booking stays the same."""
_CAUSE_BY_RULE: dict[str, CancellationCause] = {
    "bed_capacity": "no_bed",
    "session_capacity": "no_time",
    "surgeon_minutes": "no_time",
}


def list_ledger_updates(plan: Plan, state: BookingState, today: date) -> list[LedgerEntry]:
    """Return every entry that this run has changed, followed by the new ones."""
    updater = _LedgerUpdater(plan, state)
    settled = select_settled_entries(state, plan.problem.start, today, booked=updater.rows)
    changed = {entry.id: entry for entry in (*settled, *updater.update_live_entries())}
    return [*changed.values(), *updater.make_new_entries()]


def select_settled_entries(
    state: BookingState, horizon_start: date, today: date, booked: Container[str] = ()
) -> list[LedgerEntry]:
    """Return the entries that the hospital's tables have changed, and that this horizon's run may write.

    A booking to come is ended only by its own horizon's run, which is held if too many end at once.
    The exception is a case that this run has `booked`.
    """
    return [
        entry
        for entry in state.settled
        if entry.horizon_start == horizon_start or entry.date <= today or entry.case_id in booked
    ]


class _LedgerUpdater:
    def __init__(self, plan: Plan, state: BookingState) -> None:
        self.plan = plan
        self.state = state
        self.rows = {row.case_id: row for row in plan.booked if row not in plan.past}
        self.reasons = {change.case_id: change.why for change in plan.changes or ()}
        self.cases = {case["case_id"]: case for case in plan.snapshot.cases}

    def update_live_entries(self) -> Iterator[LedgerEntry]:
        """Yield the bookings that the plan ends, and those that it keeps with other details."""
        for entry in self.state.live:
            row = self.rows.get(entry.case_id)
            if row and _is_same_booking(row, entry):
                updated = replace(entry, why=self.reasons.get(entry.case_id, entry.why), **self.copy_details(row))
                if updated != entry:
                    yield updated
            elif row or entry.horizon_start == self.plan.problem.start:
                updated = replace(entry, record=self.make_record(entry.case_id))
                why = self.reasons.get(entry.case_id, entry.why)
                yield apply_replan(updated, self.plan.problem, why, self.find_cause(entry), is_rebooked=row is not None)

    def find_cause(self, entry: LedgerEntry) -> CancellationCause:
        """Return what a booking that the plan ends was short of."""
        if entry.session_id not in self.plan.problem.session:
            return "no_time"
        return next((cause for rule, cause in _CAUSE_BY_RULE.items() if entry.case_id in self.broken[rule]), "other")

    @cached_property
    def broken(self) -> dict[str, set[str]]:
        return find_broken_rules(self.plan, self.state)

    def make_new_entries(self) -> Iterator[LedgerEntry]:
        """Yield an entry for each of the plan's bookings that the ledger does not have."""
        for case_id, row in self.rows.items():
            entry = self.state.live_by_case.get(case_id)
            if entry is None or not _is_same_booking(row, entry):
                yield LedgerEntry(
                    horizon_start=self.plan.problem.start,
                    case_id=case_id,
                    episode=self.state.episodes.get(case_id, 1),
                    session_id=row.session_id,
                    date=row.date,
                    **self.copy_details(row),
                )

    def copy_details(self, row: ScheduleRow) -> dict[str, Any]:
        details = {name: getattr(row, name) for name in _DETAILS}
        return details | {"record": self.make_record(row.case_id)}

    def make_record(self, case_id: str) -> CaseRow:
        """Return the case's row with its estimate, and without what each run works out again."""
        record = self.cases[case_id].copy()
        record.pop("busy", None)
        record.pop("own_beds", None)
        record.pop("vacates", None)
        record.pop("booked_ward", None)
        record.pop("rebook_by", None)
        if estimate := (self.plan.snapshot.estimates or {}).get(case_id):
            record.setdefault("estimate", estimate)
        return record


def _is_same_booking(row: ScheduleRow, entry: LedgerEntry) -> bool:
    return (row.session_id, row.date) == (entry.session_id, entry.date)
