"""Compare the hospital's tables with the ledger, to find each case's state before planning."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

from theatreplan.bookings.case_history import CaseHistory, build_histories
from theatreplan.bookings.census import add_census
from theatreplan.bookings.data_items import find_data_items, identify_row
from theatreplan.bookings.log_extract import LogExtract
from theatreplan.bookings.session_identity import RenamedSession, rename_entries, rename_rows
from theatreplan.etl.action_item import ActionItem, ActionKind
from theatreplan.etl.case_row import CaseRow
from theatreplan.etl.errors import Fault
from theatreplan.etl.ledger_entry import LedgerEntry
from theatreplan.etl.snapshot import RawSnapshot, Rejection, Snapshot, format_days, format_rows
from theatreplan.etl.validation.grid import read_session_dates
from theatreplan.etl.validation.table_validator import TableValidator
from theatreplan.plan.rows import ScheduleRow
from theatreplan.words import format_count

_NO_HISTORY = CaseHistory(earlier=[], entries=[], operated_on=None, rebook_by=None)


@dataclass(frozen=True)
class BookingState:
    """The state of the bookings before planning. It is stored as the run's document `standing`."""

    live: list[LedgerEntry]
    """The bookings that are still to come, in any horizon."""
    settled: list[LedgerEntry]
    """The entries that the theatre log or the waiting list has changed, with their new values."""
    episodes: dict[str, int]
    """By case id, the number of its current listing."""
    owed: dict[str, date]
    """For each case that the hospital cancelled, the last day on which it should now be done."""
    published: list[ScheduleRow] | None
    """The rows of this horizon's current version. None if it has no version yet."""
    done: list[str]
    """The cases among those rows that are past: they have been operated on, or are `awaited`."""
    ended: dict[str, str]
    """For each of those rows that is neither done nor still booked, the reason."""
    later: list[CaseRow]
    """The cases that are booked in a later horizon, and could be brought forward."""
    matters: list[ActionItem]
    """The action items that the hospital's tables give rise to."""
    awaited: list[str] = field(default_factory=list)
    """The cases, of any horizon, whose day has passed, and whose outcome the theatre log has not reached."""
    renamed: list[RenamedSession] = field(default_factory=list)
    """This horizon's sessions that have another id now. All the other fields have the new ids."""

    @cached_property
    def live_by_case(self) -> dict[str, LedgerEntry]:
        return {entry.case_id: entry for entry in self.live}


@dataclass(frozen=True, kw_only=True)
class Reconciler:
    """Compares one run's tables with the ledger. Call `reconcile`."""

    raw: RawSnapshot
    snapshot: Snapshot
    """As validated, with its estimates."""
    theatre_log: LogExtract
    ledger: list[LedgerEntry]
    published: list[ScheduleRow] | None
    """The rows of this horizon's current version. None if it has no version yet."""
    renamed: list[RenamedSession]
    """This horizon's sessions that have another id than in `ledger` and `published`."""
    new_cases: Collection[str]
    """The cases that were not on the waiting list in this horizon's last run."""
    open_items: Collection[ActionItem]
    open_horizons: dict[date, date]
    """The first and last day of each published horizon that has not ended."""
    today: date

    def reconcile(self) -> tuple[Snapshot, BookingState]:
        """Return the snapshot to plan with, and the state of the bookings.

        The snapshot has only the cases that this horizon may book. Everyone else is in its census.
        """
        waiting = [case for case in self.snapshot.cases if case["case_id"] not in self._operated]
        cases = [self._add_pin_and_limit(case) for case in (*waiting, *self._restored_cases)]
        # Until the log says otherwise, an awaited patient needs the beds of one who was operated on.
        entries = [replace(entry, status="done") if self._is_awaited(entry) else entry for entry in self._entries]
        snapshot = add_census(replace(self.snapshot, cases=cases), self.snapshot.inpatients or [], entries, self.today)

        set_aside = {case["case_id"] for case in cases if self._belongs_to_another_horizon(case)}
        state = self._build_state([case for case in snapshot.cases if case["case_id"] in set_aside])
        rejected = [*snapshot.rejected, *self._operated.values()]
        snapshot = replace(
            snapshot,
            cases=[case for case in snapshot.cases if case["case_id"] not in set_aside],
            rejected=sorted(rejected, key=lambda rejection: rejection.row),
            booked_earlier=sum(case["case_id"] in set_aside for case in waiting),
            restored=[case["case_id"] for case in self._restored_cases if case["case_id"] not in set_aside],
            findings=[*snapshot.findings, *self._list_warnings(cases)],
        )
        return snapshot, state

    def _build_state(self, set_aside: list[CaseRow]) -> BookingState:
        stored = {entry.id: entry for entry in self.ledger}
        live = {entry.case_id: entry for entry in self._entries if entry.live and not self._is_awaited(entry)}
        histories = {case_id: self._histories[case_id] for case_id in self._histories if case_id in self._listed}
        return BookingState(
            live=list(live.values()),
            settled=[entry for entry in self._entries if entry != stored[entry.id]],
            episodes={case_id: history.episode for case_id, history in histories.items()},
            owed={
                case_id: history.rebook_by
                for case_id, history in histories.items()
                if history.rebook_by and case_id not in self._awaited
            },
            published=self._published_rows,
            done=self._done,
            ended={
                case_id: entry.why
                for case_id, entry in self._published_entries.items()
                if entry.status not in ("booked", "done")
            },
            later=[case | {"own_beds": []} for case in set_aside if self._is_booked_later(case["case_id"])],
            matters=find_data_items(self.snapshot, self._histories, self._listed, self._unfamiliar, self.today),
            awaited=self._awaited,
            renamed=self.renamed,
        )

    # What the waiting list and the ledger say.

    @cached_property
    def _valid(self) -> dict[str, CaseRow]:
        return {case["case_id"]: case for case in self.snapshot.cases}

    @cached_property
    def _listed(self) -> dict[str, CaseRow | None]:
        """The row of every case on the waiting list, or None where the row is invalid."""
        invalid = [rejection.case_id for rejection in self.snapshot.rejected if rejection.case_id]
        listed: dict[str, CaseRow | None] = dict.fromkeys([*invalid, *self._match_rows_without_id()])
        return listed | self._valid

    def _match_rows_without_id(self) -> list[str]:
        """Return the booked cases that match a row whose case id is missing."""
        numbers = [rejection.row for rejection in self.snapshot.rejected if not rejection.case_id]
        if not numbers:
            return []
        records = TableValidator().read(self.raw, "waiting_list", estimated=True).records
        identities = {identify_row(records[number]) for number in numbers if number in records}
        return [entry.case_id for entry in self.ledger if entry.live and identify_row(entry.record) in identities]

    @cached_property
    def _histories(self) -> dict[str, CaseHistory]:
        entries = rename_entries(self.ledger, self.renamed)
        return build_histories(entries, self._listed, self.theatre_log, self.today, self.snapshot.settings)

    def _get_history(self, case_id: str) -> CaseHistory:
        return self._histories.get(case_id, _NO_HISTORY)

    @cached_property
    def _entries(self) -> list[LedgerEntry]:
        """The ledger's entries, brought up to date."""
        return [entry for history in self._histories.values() for entry in (*history.earlier, *history.entries)]

    def _is_awaited(self, entry: LedgerEntry) -> bool:
        return entry.live and entry.date < self.today

    @cached_property
    def _awaited(self) -> list[str]:
        return [entry.case_id for entry in self._entries if self._is_awaited(entry)]

    @cached_property
    def _unfamiliar(self) -> list[CaseRow]:
        """The cases that are new on the list, or that the office has been asked about since they were."""
        asked_about = {item.about for item in self.open_items if item.kind is ActionKind.NEW_ID}
        return [case for case_id, case in self._valid.items() if case_id in self.new_cases or case_id in asked_about]

    @cached_property
    def _published_rows(self) -> list[ScheduleRow] | None:
        return None if self.published is None else rename_rows(self.published, self.renamed)

    @cached_property
    def _published_entries(self) -> dict[str, LedgerEntry]:
        """By case id, the entry for each row of the current version."""
        rows = {(row.case_id, row.session_id, row.date) for row in self._published_rows or ()}
        return {
            entry.case_id: entry for entry in self._entries if (entry.case_id, entry.session_id, entry.date) in rows
        }

    @cached_property
    def _done(self) -> list[str]:
        """The cases of the current version that have been operated on, or may have been."""
        entries = self._published_entries.values()
        return [entry.case_id for entry in entries if entry.status == "done" or self._is_awaited(entry)]

    # Which cases this horizon may book.

    @cached_property
    def _operated(self) -> dict[str, Rejection]:
        """By case id, a rejection for each valid row whose operation is already in the theatre log."""
        rejections = {}
        for case_id, history in self._histories.items():
            if history.operated_on and case_id in self._valid:
                row = self.snapshot.case_rows[case_id]
                fault = Fault(
                    source="waiting_list.sql",
                    row=row,
                    value=str(history.operated_on),
                    problem="is of a case that the theatre log has as done",
                    remedy="Remove the row. For a new operation, give it an earliest_date after the last one.",
                )
                rejections[case_id] = Rejection(row, case_id, [fault])
        return rejections

    @cached_property
    def _restored_cases(self) -> list[CaseRow]:
        """The last valid values of each case whose row is now invalid, if it is booked or must be rebooked."""
        restored = []
        for case_id, history in self._histories.items():
            is_invalid = case_id in self._listed and case_id not in self._valid
            if not is_invalid or not history.entries:
                continue
            entry = history.live_entry or history.entries[-1]
            if entry.record and (entry.live or history.rebook_by):
                restored.append(self._restore_row(entry))
        return restored

    def _restore_row(self, entry: LedgerEntry) -> CaseRow:
        row = entry.record.copy()
        # The row may be invalid because its class was removed from the settings.
        if row["priority"] not in self.snapshot.settings.priorities:
            row["priority"] = None
            row["due_date"] = str(entry.due_date)
        return row

    def _belongs_to_another_horizon(self, case: CaseRow) -> bool:
        """Return whether this horizon must not book the case."""
        if case["case_id"] in self._awaited:
            return True
        if case["case_id"] in self._done:
            # A version has one row for each case id, so an id that is used again must wait.
            return True
        entry = self._get_history(case["case_id"]).live_entry
        if entry is None or entry.horizon_start == self.snapshot.settings.start:
            return False
        settings = self.snapshot.settings
        day = case.get("booked_date")
        is_dated_here = day and 0 <= (date.fromisoformat(day) - settings.start).days < settings.horizon.days
        return case["pinned_session"] not in self._own_sessions and not is_dated_here

    def _is_booked_later(self, case_id: str) -> bool:
        entry = self._get_history(case_id).live_entry
        return entry is not None and entry.horizon_start > self.snapshot.settings.start

    @cached_property
    def _own_sessions(self) -> set[str]:
        return {session["session_id"] for session in self.snapshot.sessions}

    # Which pins count.

    def _add_pin_and_limit(self, case: CaseRow) -> CaseRow:
        """Return the row with its pin cleared if that does not count, and with what the case's history adds."""
        history = self._get_history(case["case_id"])
        row = case.copy()
        pin = _follow_renamed_session(row["pinned_session"], history.live_entry)
        row["pinned_session"] = pin if pin and self._does_pin_count(pin, history) else None
        if (day := row.get("booked_date")) and not self._does_date_count(date.fromisoformat(day), history):
            row["booked_date"] = None
        if history.live_entry and "other_units" in row:
            row["booked_ward"] = history.live_entry.bed_unit
        if history.cancelled_days:
            row["busy"] = sorted(map(str, history.cancelled_days))
        if history.rebook_by:
            row["rebook_by"] = str(history.rebook_by)
        return row

    def _does_pin_count(self, session_id: str, history: CaseHistory) -> bool:
        """Return whether this run should follow a case's pin to the session."""
        day = self._session_dates.get(session_id)
        if day is None or day < self.today:
            return False
        if entry := history.live_entry:
            # The other horizon's run moves the booking in one step. Until then, it stays here.
            if entry.horizon_start == self.snapshot.settings.start and self._is_in_another_open_horizon(day):
                return False
            # The pin of another horizon's booking may still have an id that has shifted to a session here.
            if entry.record.get("pinned_session") == session_id and entry.horizon_start != self.snapshot.settings.start:
                return day == entry.date
            if entry.session_id == session_id:
                return True
        return not any(_has_used_up_pin(entry, session_id, day) for entry in history.entries)

    def _does_date_count(self, day: date, history: CaseHistory) -> bool:
        """Return whether this run should follow a case's `booked_date`. The rules are those of a pin."""
        entry = history.live_entry
        if day < self.today:
            return False
        if entry and entry.date == day:
            return True
        if entry and entry.horizon_start == self.snapshot.settings.start and self._is_in_another_open_horizon(day):
            return False
        on_day = (ended for ended in history.entries if ended.date == day)
        return not any(ended.record.get("booked_date") == str(day) or ended.basis == "log" for ended in on_day)

    def _is_in_another_open_horizon(self, day: date) -> bool:
        for first, last in self.open_horizons.items():
            if first <= day <= last:
                return first != self.snapshot.settings.start
        return False

    @cached_property
    def _session_dates(self) -> dict[str, date]:
        """The date of every session, also of those outside the horizon."""
        return {name: date.fromisoformat(day) for name, day in read_session_dates(self.raw).items() if day}

    # What to report.

    def _list_warnings(self, cases: list[CaseRow]) -> list[str]:
        """Return warnings about the rows that were not taken as they are. They name no patient."""
        restored = {case["case_id"] for case in self._restored_cases}
        had_pin = {case_id for case_id, case in self._valid.items() if _is_promised(case)}
        lost_pin = [case["case_id"] for case in cases if case["case_id"] in had_pin and not _is_promised(case)]
        rows_by_warning = {
            "not booked again, because the theatre log has the operation as done": [
                rejection.row for rejection in self._operated.values()
            ],
            "rejected rows whose case was already booked are planned with their last valid values": [
                rejection.row for rejection in self.snapshot.rejected if rejection.case_id in restored
            ],
            "booked dates or pins are ignored, because their day has passed, their booking could not be kept, "
            "or another horizon's run handles them": [self.snapshot.case_rows[case_id] for case_id in lost_pin],
        }
        warnings = [
            f"waiting_list.sql: {warning}: {format_rows(sorted(rows))}"
            for warning, rows in rows_by_warning.items()
            if rows
        ]
        if days := {str(entry.date) for entry in self._entries if self._is_awaited(entry)}:
            bookings = format_count(len(self._awaited), "booking")
            warnings.append(f"theatre_log.sql has not reached {format_days(days)}. It is awaited for {bookings}")
        return warnings


def _is_promised(case: CaseRow) -> bool:
    return bool(case["pinned_session"] or case.get("booked_date"))


def _follow_renamed_session(pin: str | None, entry: LedgerEntry | None) -> str | None:
    """Return the present id of the session that a pin means. The pin of a booking may still have an old one."""
    if pin and entry and entry.record.get("pinned_session") and entry.is_in_session(pin):
        return entry.session_id
    return pin


def _has_used_up_pin(entry: LedgerEntry, session_id: str, day: date) -> bool:
    """Return whether this ended booking was the pin's own, or the theatre log ended it in that session."""
    if (entry.session_id, entry.date) != (session_id, day):
        return False
    return entry.is_in_session(entry.record.get("pinned_session") or "") or entry.basis == "log"
