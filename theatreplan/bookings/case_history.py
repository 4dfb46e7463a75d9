"""Each case's bookings as of today, and whether the hospital must rebook it.

A hospital may use a case id again for a later operation. Each use is a *listing*, which the ledger
numbers in the column `episode`. The rules for a booking's status are in outcomes.py.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta

from theatreplan.bookings.outcomes import LogRow, apply_theatre_log, apply_waiting_list, parse_log_row
from theatreplan.etl.case_row import CaseRow
from theatreplan.etl.ledger_entry import LedgerEntry
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import Record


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

    @property
    def episode(self) -> int:
        """The number of the current listing."""
        if self.entries:
            return self.entries[-1].episode
        return 1 + max((entry.episode for entry in self.earlier), default=0)

    @property
    def live_entry(self) -> LedgerEntry | None:
        """The booking that is still to come, if there is one."""
        return next((entry for entry in self.entries if entry.live), None)


def build_histories(
    entries: Iterable[LedgerEntry],
    listed: Mapping[str, CaseRow | None],
    log: Iterable[Record],
    today: date,
    settings: Settings,
) -> dict[str, CaseHistory]:
    """Return the history of each case that is in the ledger, or is both listed and in the log.

    `listed` has the row of every case on the waiting list, or None where the row is invalid.
    """
    entries_of = defaultdict(list)
    for entry in entries:
        entries_of[entry.case_id].append(entry)

    log_of = defaultdict(list)
    for record in log:
        case_id = record["case_id"]
        if (case_id in entries_of or case_id in listed) and record["date"] <= str(today):
            log_of[case_id].append(parse_log_row(record))

    histories = {}
    for case_id in sorted(entries_of.keys() | log_of.keys()):
        builder = _HistoryBuilder(case_id in listed, listed.get(case_id), log_of[case_id], today, settings)
        histories[case_id] = builder.build_history(entries_of[case_id])
    return histories


@dataclass(frozen=True)
class _HistoryBuilder:
    """What the waiting list and the theatre log say about one case id."""

    is_listed: bool
    row: CaseRow | None
    """None if the case is not on the list, or its row is invalid."""
    log: list[LogRow]
    today: date
    settings: Settings

    def build_history(self, entries: list[LedgerEntry]) -> CaseHistory:
        """Bring the case's bookings up to date, and separate the current listing from earlier ones."""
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
        log = self.select_log_rows(earlier, row)
        operated_on = _find_operation_day(log)
        cancelled_on = None if operated_on else _find_hospital_cancellation(log, current)
        rebook_by = cancelled_on + self.rebooking_limit if cancelled_on else None
        return CaseHistory(earlier, current, operated_on, rebook_by)

    @property
    def rebooking_limit(self) -> timedelta:
        return timedelta(days=self.settings.service.rebook_days)

    def update_listing(
        self, earlier: list[LedgerEntry], current: list[LedgerEntry], *, is_waiting: bool
    ) -> list[LedgerEntry]:
        """Apply the waiting list to the bookings in `current`, and note when the case left the list."""
        row = self.row if is_waiting and self.row else current[-1].record
        operated_on = _find_operation_day(self.select_log_rows(earlier, row))
        updated = []
        for entry in current:
            left_list = None if is_waiting else (entry.left_list or self.today)
            entry = apply_waiting_list(entry, self.today, is_waiting=is_waiting, operated_on=operated_on)
            updated.append(replace(entry, left_list=left_list))
        return updated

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

    def select_log_rows(self, earlier: list[LedgerEntry], row: CaseRow | None) -> list[LogRow]:
        """Return the case's rows of the log, without those of earlier operations under its id."""
        earlier_end = max((entry.left_list or entry.date for entry in earlier), default=date.min)
        earliest_date = self.find_earliest_date(row)
        return [logged for logged in self.log if logged.date > earlier_end and logged.date >= earliest_date]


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
