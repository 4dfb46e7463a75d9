"""Each case's bookings as of today, and whether the hospital must rebook it.

A hospital may use a case id again for a later operation. Each use is a *listing*, which the ledger
numbers in the column `episode`. The rules for a booking's status are in outcomes.py.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta

from theatreplan.bookings.log_extract import LogExtract, LogRow
from theatreplan.bookings.outcomes import (
    apply_log_corrections,
    apply_theatre_log,
    apply_waiting_list,
    undo_log_mistake,
)
from theatreplan.etl.case_row import CaseRow
from theatreplan.etl.ledger_entry import LedgerEntry
from theatreplan.etl.settings import Settings


@dataclass(frozen=True)
class CaseHistory:
    """What has happened to one case id, as of today."""

    earlier: list[LedgerEntry]
    """The bookings of listings that have ended."""
    entries: list[LedgerEntry]
    """The bookings of the current listing, oldest first."""
    operated_on: date | None
    """The day of the current listing's operation, if the theatre log has it."""
    rebook_by: date | None
    """If the hospital cancelled the operation, the last day on which it should now be done."""
    cancelled_days: tuple[date, ...] = ()
    """The days after today for which the theatre log has a cancellation. The case is not booked on them."""

    @property
    def episode(self) -> int:
        """The number of the current listing."""
        if self.entries:
            return self.entries[-1].episode
        return 1 + max((entry.episode for entry in self.earlier), default=0)

    @property
    def live_entry(self) -> LedgerEntry | None:
        """The booking that has no outcome yet, if there is one."""
        return next((entry for entry in self.entries if entry.live), None)


def build_histories(
    entries: Iterable[LedgerEntry],
    listed: Mapping[str, CaseRow | None],
    log: LogExtract,
    today: date,
    settings: Settings,
) -> dict[str, CaseHistory]:
    """Return the history of each case that is in the ledger, or is both listed and in the log.

    `listed` has the row of every case on the waiting list, or None where the row is invalid.
    """
    entries_of = defaultdict(list)
    for entry in entries:
        entries_of[entry.case_id].append(entry)

    histories = {}
    for case_id in sorted(entries_of.keys() | {case_id for case_id in listed if case_id in log}):
        builder = _HistoryBuilder(case_id in listed, listed.get(case_id), log.list_rows(case_id), log, today, settings)
        histories[case_id] = builder.build_history(entries_of[case_id])
    return histories


@dataclass(frozen=True)
class _HistoryBuilder:
    """What the waiting list and the theatre log say about one case id."""

    is_listed: bool
    row: CaseRow | None
    """None if the case is not on the list, or its row is invalid."""
    log: list[LogRow]
    """The case's own rows."""
    extract: LogExtract
    today: date
    settings: Settings

    def build_history(self, entries: list[LedgerEntry]) -> CaseHistory:
        """Bring the case's bookings up to date, and separate the current listing from earlier ones."""
        entries = [apply_log_corrections(entry, self.log) if self.extract.covers(entry) else entry for entry in entries]
        entries = apply_theatre_log(entries, self.log)
        earlier = [entry for entry in entries if entry.episode < entries[-1].episode]
        current = entries[len(earlier) :]
        if current:
            is_relisted = self.is_listed and self.is_new_listing(current[-1])
            current = self.update_listing(earlier, current, is_waiting=self.is_listed and not is_relisted)
            if is_relisted:
                earlier += current
                current = []

        row = self.row or (current[-1].record if current else None)
        log = self.select_log_rows(earlier, current, row)
        operated_on = _find_operation_day(log)
        cancelled_on = None if operated_on else _find_hospital_cancellation(log, current)
        rebook_by = cancelled_on + self.rebooking_limit if cancelled_on else None
        cancelled_days = tuple(logged.date for logged in log if logged.date > self.today)
        return CaseHistory(earlier, current, operated_on, rebook_by, cancelled_days)

    @property
    def rebooking_limit(self) -> timedelta:
        return timedelta(days=self.settings.service.rebook_days)

    def update_listing(
        self, earlier: list[LedgerEntry], current: list[LedgerEntry], *, is_waiting: bool
    ) -> list[LedgerEntry]:
        """Apply the waiting list to the bookings in `current`, and note when the case left the list."""
        row = self.row if is_waiting and self.row else current[-1].record
        operated_on = _find_operation_day(self.select_log_rows(earlier, current, row))
        updated = []
        for entry in current:
            left_list = None if is_waiting else (entry.left_list or self.today)
            awaits_log = entry is current[-1] and self.awaits_log(entry)
            entry = apply_waiting_list(
                entry, self.today, is_waiting=is_waiting, operated_on=operated_on, awaits_log=awaits_log
            )
            updated.append(replace(entry, left_list=left_list))
        # Without its row, the case can be booked again, whether or not the extract should have that row.
        if is_waiting and (updated[-1].status == "withdrawn" or self.extract.covers(updated[-1])):
            updated[-1] = undo_log_mistake(updated[-1], self.select_log_rows(earlier, updated, None), self.today)
        return updated

    def awaits_log(self, entry: LedgerEntry) -> bool:
        """Return whether it is too early to conclude anything from the log's silence about this booking.

        A new pin or `booked_date` ends the wait: the office would not give one to a case that has been operated on.
        """
        pin = self.row["pinned_session"] if self.row else None
        if pin and pin != entry.record.get("pinned_session") and not entry.is_in_session(pin):
            return False
        if self.row and (self.row.get("booked_date") or "") > str(entry.date):
            return False
        days_gone = (self.today - entry.date).days
        return self.extract.is_behind(entry.date) and days_gone <= self.settings.service.log_lag_days

    def is_new_listing(self, last: LedgerEntry) -> bool:
        """Return whether the id now means another operation than the one that `last` was for."""
        if last.date > self.today:
            return False
        limit = last.date + self.rebooking_limit
        if last.left_list and self.today > limit:
            return True
        # After a cancellation, the hospital may put off the earliest date of the same operation.
        return self.find_earliest_date(self.row) > (last.date if last.status == "done" else limit)

    def find_earliest_date(self, row: CaseRow | None) -> date:
        """Return the first day on which the row's operation could have been done."""
        if row is None:
            return date.min
        if earliest_date := row.get("earliest_date"):
            return date.fromisoformat(earliest_date)
        if due_date := row.get("due_date"):
            longest_wait = max(priority.days for priority in self.settings.priorities.values())
            return min(date.fromisoformat(due_date) - timedelta(days=longest_wait), self.today)
        return date.min

    def select_log_rows(
        self, earlier: list[LedgerEntry], current: list[LedgerEntry], row: CaseRow | None
    ) -> list[LogRow]:
        """Return the rows of the log that belong to the current listing.

        An operation that is too old for the extract is remembered from the ledger.
        """
        logged_before = [entry for entry in current if entry.status == "done" and entry.basis == "log"]
        remembered = [LogRow(entry.date, None) for entry in logged_before if not self.extract.covers(entry)]
        earlier_end = max((entry.left_list or entry.date for entry in earlier), default=date.min)
        earliest_date = self.find_earliest_date(row)
        return [
            logged for logged in self.log + remembered if logged.date > earlier_end and logged.date >= earliest_date
        ]


def _find_operation_day(log: list[LogRow]) -> date | None:
    return max((row.date for row in log if row.cancelled_by is None), default=None)


def _find_hospital_cancellation(log: list[LogRow], entries: list[LedgerEntry]) -> date | None:
    """Return the first day that the hospital cancelled, after any day that the patient cancelled.

    If the patient cancels a later day, the hospital has made its offer, and need not hurry again.
    """
    events = [(row.date, row.cancelled_by) for row in log]
    events += [(entry.date, entry.cancelled_by) for entry in entries]
    last_by_patient = max((day for day, party in events if party == "patient"), default=date.min)
    by_hospital = [day for day, party in events if party == "hospital" and day > last_by_patient]
    return min(by_hospital, default=None)
