"""How many patients a replan would move or cancel, and what in the data is the likely cause."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from theatreplan.bookings.reconcile import BookingState
from theatreplan.etl.settings.service import Service
from theatreplan.etl.snapshot import Snapshot
from theatreplan.optimizer.verify import check_bookings
from theatreplan.plan.plan import Plan
from theatreplan.plan.rows import ScheduleRow

_SESSION_COLUMNS = (
    "date",
    "room",
    "start_time",
    "minutes",
    "specialty",
    "surgeon",
    "site",
    "offers",
    "max_cases",
    "break_start",
    "break_minutes",
)
_CASE_COLUMNS = (
    "specialty",
    "surgeon",
    "expected_minutes",
    "stay_days",
    "preop_days",
    "icu_days",
    "bed_unit",
    "earliest_date",
    "unavailable_from",
    "unavailable_to",
    "pinned_session",
    "booked_date",
    "needs",
    "list_position",
    "other_units",
)
"""The columns that can cost a case its booking."""
_CAUSE_BY_RULE = {
    "bed_capacity": "the wards have fewer free beds. Check beds.sql and inpatients.sql",
    "availability": "the patient is away. Check unavailability.sql",
    "surgeon_minutes": "the surgeon has less time. Check surgeons.sql",
}
_CAUSE_BY_BASIS = {
    "list": "the case has left the waiting list. Check waiting_list.sql",
    "log": "the theatre log has the case as done or cancelled. Check theatre_log.sql",
}
_OTHER_CAUSE = "another booking has changed, and needs the time or the bed"


@dataclass(frozen=True)
class Disturbance:
    """What a replan does to the patients who are still to come."""

    booked: int
    """How many such patients the current version has."""
    changed: Sequence[ScheduleRow]
    """The current version's rows of those who would be moved, given another time, or cancelled."""
    cancelled: int
    """How many of those would have no booking."""

    def is_too_large(self, settings: Service) -> bool:
        """Return whether it exceeds both `max_changed` and `max_changed_share`."""
        return len(self.changed) > settings.max_changed and len(self.changed) / self.booked > settings.max_changed_share


def measure_disturbance(plan: Plan, state: BookingState, today: date) -> Disturbance:
    """Return what the plan does to the current version. What has happened in the theatres does not count."""
    to_come = [
        row
        for row in state.published or ()
        if row.date > today or (row.date == today and row.case_id in state.live_by_case)
    ]
    changes = {change.case_id: change for change in plan.changes or ()}
    changed = [row for row in to_come if row.case_id in changes]
    return Disturbance(len(to_come), changed, sum(not changes[row.case_id].new_session for row in changed))


def count_causes(disturbance: Disturbance, plan: Plan, state: BookingState, before: Snapshot) -> list[tuple[str, int]]:
    """Return each likely cause with its number of patients, the most common first. No cause names a patient.

    `before` is the snapshot of the horizon's last successful run.
    """
    causes: dict[str, str] = {}
    for case_id, cause in (*_find_changed_data(disturbance, plan, state, before), *_find_shortages(plan, state)):
        causes.setdefault(case_id, cause)
    return Counter(causes.get(row.case_id, _OTHER_CAUSE) for row in disturbance.changed).most_common()


def strip_query(cause: str) -> str:
    """Return a cause without the query that an engineer should check, which means nothing to other readers."""
    return cause.partition(". Check ")[0]


def _find_changed_data(
    disturbance: Disturbance, plan: Plan, state: BookingState, before: Snapshot
) -> Iterator[tuple[str, str]]:
    """Yield each changed booking whose own session or row is not as it was, with the difference."""
    old_ids = {session.new_id: session.old_id for session in state.renamed}
    old_sessions = {session["session_id"]: session for session in before.sessions}
    sessions = {session["session_id"]: session for session in plan.snapshot.sessions}
    cases = {case["case_id"]: case for case in plan.snapshot.cases}
    ended_by = {entry.case_id: entry.basis for entry in state.settled if not entry.live}
    for row in disturbance.changed:
        entry = state.live_by_case.get(row.case_id)
        old_session = old_sessions.get(old_ids.get(row.session_id, row.session_id), {})
        if entry is None:
            yield row.case_id, _CAUSE_BY_BASIS.get(ended_by.get(row.case_id, "list"), _OTHER_CAUSE)
        elif row.session_id not in sessions:
            yield row.case_id, "the session is no longer there. Check sessions.sql"
        elif columns := _compare(old_session, sessions[row.session_id], _SESSION_COLUMNS):
            yield row.case_id, f"the session has changed in {columns}. Check sessions.sql"
        elif columns := _compare(entry.record, cases.get(row.case_id, {}), _CASE_COLUMNS):
            yield row.case_id, f"the case has changed in {columns}. Check waiting_list.sql"


def find_broken_rules(plan: Plan, state: BookingState) -> dict[str, set[str]]:
    """Return, for any of the checker's rules, the cases that would break it if no booking changed."""
    bookings = {entry.case_id: entry.session_id for entry in state.live if entry.horizon_start == plan.problem.start}
    broken: dict[str, set[str]] = defaultdict(set)
    for violation in check_bookings(plan.problem.with_pins(bookings), bookings.items()).violations:
        broken[violation.rule].update(violation.cases)
    return broken


def _find_shortages(plan: Plan, state: BookingState) -> Iterator[tuple[str, str]]:
    """Yield each booking that would lack a bed, a surgeon or its patient if no booking changed, with that cause."""
    broken = find_broken_rules(plan, state)
    return ((case_id, cause) for rule, cause in _CAUSE_BY_RULE.items() for case_id in broken[rule])


def _compare(old: Mapping[str, object], new: Mapping[str, object], columns: Sequence[str]) -> str:
    return ", ".join(column for column in columns if old.get(column) != new.get(column))
