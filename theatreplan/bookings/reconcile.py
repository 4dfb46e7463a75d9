"""Where each case stands today: the hospital's tables, read in the light of the ledger."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

from theatreplan.bookings.census import with_census
from theatreplan.bookings.outcomes import CaseHistory, resolve_outcomes
from theatreplan.etl.action_item import ActionItem, ActionKind
from theatreplan.etl.errors import Fault
from theatreplan.etl.ledger_entry import LedgerEntry
from theatreplan.etl.snapshot import RawSnapshot, Record, Rejection, Snapshot, row_list
from theatreplan.etl.validation.table_validator import TableValidator
from theatreplan.plan.plan import ScheduleRow

_TRAITS = ("specialty", "procedure", "priority", "earliest_date", "due_date", "patient_id")
"""By these, a row that has lost its id is known for a booked case's."""


@dataclass(frozen=True)
class BookingState:
    """What a run needs beside its snapshot. It is settled before any planning, and stored with the plan."""

    live: list[LedgerEntry]
    """In any horizon."""
    settled: list[LedgerEntry]
    """Those that the log or the list has changed, as they now are."""
    episodes: dict[str, int]
    owed: dict[str, date]
    """The last day for each case that the hospital cancelled."""
    published: list[ScheduleRow] | None
    """The current version's rows, if there is one."""
    done: list[str]
    """The cases among those rows that have been operated on."""
    ended: dict[str, str]
    """Why each of the others is no longer booked, if it is not."""
    later: list[Record]
    """Cases that a later horizon holds, and that could be brought forward."""
    matters: list[ActionItem]


@dataclass(frozen=True)
class Reconciler:
    raw: RawSnapshot
    snapshot: Snapshot
    """As validated, with its estimates."""
    inpatients: list[Record]
    log: list[Record]
    ledger: list[LedgerEntry]
    published: list[ScheduleRow] | None
    open_horizons: dict[date, date]
    today: date

    def result(self) -> tuple[Snapshot, BookingState]:
        """The snapshot has just the cases that this horizon may book, and everyone else's beds."""
        snapshot, start = self.snapshot, self.snapshot.settings.start
        valid = [case for case in snapshot.cases if case["case_id"] not in self.operated]
        cases = [self.informed(case) for case in (*valid, *self.restored)]
        entries = [entry for course in self.courses.values() for entry in (*course.earlier, *course.entries)]
        snapshot = with_census(replace(snapshot, cases=cases), self.inpatients, entries, self.today)

        rows = {(row.case_id, row.session_id, row.date) for row in self.published or ()}
        ours = {it.case_id: it for it in entries if (it.case_id, it.session_id, it.date) in rows}
        done = [case for case, entry in ours.items() if entry.status == "done"]
        # A version has one row for a case id, so an id that is used again waits for the next horizon.
        held = {case["case_id"] for case in cases if self.is_held_elsewhere(case) or case["case_id"] in done}
        live = {entry.case_id: entry for entry in entries if entry.live}
        before = {entry.id: entry for entry in self.ledger}
        standing = BookingState(
            live=list(live.values()),
            settled=[entry for entry in entries if entry != before[entry.id]],
            episodes={case: course.episode for case, course in self.courses.items() if case in self.listed},
            owed={case: day for case in self.listed if (day := self.rebook_by(case))},
            published=self.published,
            done=done,
            ended={case: entry.why for case, entry in ours.items() if entry.status not in ("booked", "done")},
            later=[
                case | {"own_beds": []}
                for case in snapshot.cases
                if (it := case["case_id"]) in held and it in live and live[it].horizon_start > start
            ],
            matters=self.matters(),
        )
        restored = [case["case_id"] for case in self.restored if case["case_id"] not in held]
        return replace(
            snapshot,
            cases=[case for case in snapshot.cases if case["case_id"] not in held],
            rejected=sorted([*snapshot.rejected, *self.operated.values()], key=lambda it: it.row),
            booked_earlier=sum(case["case_id"] in held for case in valid),
            restored=restored,
            findings=[*snapshot.findings, *self.findings(cases)],
        ), standing

    @cached_property
    def valid(self) -> dict[str, Record]:
        return {case["case_id"]: case for case in self.snapshot.cases}

    @cached_property
    def listed(self) -> dict[str, Record | None]:
        """Every case on the list, with None for one whose row is bad."""
        bad: dict[str, Record | None] = dict.fromkeys(it.case_id for it in self.snapshot.rejected if it.case_id)
        if nameless := [it.row for it in self.snapshot.rejected if not it.case_id]:
            records = TableValidator().read(self.raw, "waiting_list", estimated=True).records
            traits = {_traits(records[row]) for row in nameless if row in records}
            bad |= dict.fromkeys(it.case_id for it in self.ledger if it.live and _traits(it.record) in traits)
        return bad | self.valid

    @cached_property
    def courses(self) -> dict[str, CaseHistory]:
        return resolve_outcomes(self.ledger, self.listed, self.log, self.today, self.snapshot.settings)

    @cached_property
    def operated(self) -> dict[str, Rejection]:
        """The rows that should have left the list."""
        problem = "is of a case that the theatre log has as done"
        remedy = "Remove the row. For a new operation, give it an earliest_date after the last one."
        found = {}
        for case, course in self.courses.items():
            if course.operated_on and case in self.valid:
                row = self.snapshot.case_rows[case]
                fault = Fault(source="waiting_list.sql", row=row, problem=problem, remedy=remedy)
                found[case] = Rejection(row, case, [replace(fault, value=str(course.operated_on))])
        return found

    @cached_property
    def restored(self) -> list[Record]:
        """A promise outlasts a bad row, on the row's last good values."""
        bad = (course for case, course in self.courses.items() if case in self.listed and case not in self.valid)
        entries = [it.live or it.entries[-1] for it in bad if it.entries]
        classes = self.snapshot.settings.priorities
        return [
            # The row may be bad because its class has left the settings.
            it.record | ({} if it.record["priority"] in classes else {"priority": None, "due_date": str(it.due_date)})
            for it in entries
            if it.record and (it.live or self.rebook_by(it.case_id))
        ]

    @cached_property
    def session_days(self) -> dict[str, date]:
        """Those outside the horizon included."""
        records = TableValidator().read(self.raw, "sessions").records.values()
        return {it["session_id"]: date.fromisoformat(it["date"]) for it in records if it["date"]}

    def rebook_by(self, case_id: str) -> date | None:
        course = self.courses.get(case_id)
        if course is None or course.cancelled_on is None or course.operated_on:
            return None
        return course.cancelled_on + timedelta(self.snapshot.settings.service.rebook_days)

    def informed(self, case: Record) -> Record:
        limit = self.rebook_by(case["case_id"])
        pin = case["pinned_session"] if case["pinned_session"] and self.pin_counts(case) else None
        return case | {"pinned_session": pin} | ({"rebook_by": str(limit)} if limit else {})

    def pin_counts(self, case: Record) -> bool:
        pin, course = case["pinned_session"], self.courses.get(case["case_id"], CaseHistory([], [], None, None))
        if (day := self.session_days.get(pin)) is None or day < self.today:
            return False
        if live := course.live:
            # Another open horizon takes a booking in the same moment as this one gives it up, and not before.
            horizon = next((first for first, last in self.open_horizons.items() if first <= day <= last), None)
            if live.horizon_start == self.snapshot.settings.start and horizon not in (None, live.horizon_start):
                return False
            if live.session_id == pin:
                return True
        return not any(
            (entry.session_id, entry.date) == (pin, day)
            and (entry.record.get("pinned_session") == pin or entry.basis == "log")
            for entry in course.entries
        )

    def is_held_elsewhere(self, case: Record) -> bool:
        course = self.courses.get(case["case_id"])
        if course is None or course.live is None or course.live.horizon_start == self.snapshot.settings.start:
            return False
        return case["pinned_session"] not in self.own_sessions

    @cached_property
    def own_sessions(self) -> set[str]:
        return {session["session_id"] for session in self.snapshot.sessions}

    def findings(self, cases: list[Record]) -> list[str]:
        rows = self.snapshot.case_rows
        unpinned = [it["case_id"] for it in cases if not it["pinned_session"] and it["case_id"] in self.valid]
        restored = {case["case_id"] for case in self.restored}
        found = {
            "operated on, says the theatre log, and so not booked again": [it.row for it in self.operated.values()],
            "of those, what was promised stands on the last good values": [
                it.row for it in self.snapshot.rejected if it.case_id in restored
            ],
            "pins are left aside, since their day has gone by, they could not hold, or another horizon's run sees to "
            "them": [rows[case] for case in unpinned if self.valid[case]["pinned_session"]],
        }
        return [f"waiting_list.sql: {what}: {row_list(sorted(rows))}" for what, rows in found.items() if rows]

    def matters(self) -> list[ActionItem]:
        found = [_bad_row(rejection) for rejection in self.snapshot.rejected]
        for case, course in self.courses.items():
            # The list is given until tomorrow to catch up with today's log.
            if case in self.operated and course.operated_on != self.today:
                detail = f"The theatre log has the operation on {course.operated_on}. Take it off the waiting list."
                found.append(ActionItem(ActionKind.OPERATED, case, str(course.operated_on), detail))
            doubtful = [it.date for it in course.entries if it.status == "cancelled" and it.basis == "inferred"]
            if doubtful and case in self.listed and not course.operated_on:
                detail = (
                    f"It was booked for {doubtful[-1]} and still waits, so it counts as cancelled. "
                    "Check that it was not operated on."
                )
                found.append(ActionItem(ActionKind.UNCONFIRMED, case, str(doubtful[-1]), detail))
        return found


def _traits(record: Record) -> tuple[object, ...]:
    return tuple(str(record.get(name) or "").casefold() for name in _TRAITS)


def _bad_row(rejection: Rejection) -> ActionItem:
    """Known by what is wrong, since a row's number changes from day to day."""
    about = "; ".join(f"{fault.column} {fault.problem}" for fault in rejection.faults)
    detail = " ".join(f"{it.column or 'The row'} {it.problem}. {it.remedy}" for it in rejection.faults)
    return ActionItem(ActionKind.BAD_ROW, rejection.case_id, about, detail)
