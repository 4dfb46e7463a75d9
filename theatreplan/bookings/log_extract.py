"""What one run's theatre log says, and for which days it can be believed."""

import datetime as dt
from collections import defaultdict
from typing import NamedTuple

from theatreplan.etl.ledger_entry import CancellationCause, LedgerEntry, Party
from theatreplan.etl.snapshot import Record
from theatreplan.etl.validation.theatre_log import BY_HOSPITAL, BY_PATIENT, DONE, TheatreLog

_CANCELLED_BY: dict[str, Party | None] = {DONE: None, BY_HOSPITAL: "hospital", BY_PATIENT: "patient"}


class LogRow(NamedTuple):
    """What the theatre log says about one case on one day."""

    date: dt.date
    cancelled_by: Party | None
    """None if the operation was done."""
    actual_minutes: float | None = None
    actual_stay_days: int | None = None
    in_time: dt.time | None = None
    cause: CancellationCause | None = None


class LogExtract:
    """The rows of the log that the hospital's query has returned.

    The query may leave out old rows, and the hospital may enter new ones days late. So a missing
    row means something only between the extract's first and last day.
    """

    def __init__(self, log: TheatreLog | None, today: dt.date) -> None:
        records = log.records if log else []
        self._unreadable = {rejection.case_id for rejection in log.rejected} if log else set()
        self._records_of = defaultdict(list)
        for record in records:
            # A cancellation can be known in advance. An operation cannot.
            if record["date"] <= str(today) or record["outcome"] != DONE:
                self._records_of[record["case_id"]].append(record)

        self._first_day = min((record["date"] for record in records), default=str(dt.date.max))
        # Patients often cancel in advance, so their rows do not show how far the theatres have got.
        days = (record["date"] for record in records if record["outcome"] != BY_PATIENT)
        self._last_day = max((day for day in days if day <= str(today)), default="") if records else None

    def __contains__(self, case_id: str) -> bool:
        return case_id in self._records_of

    def list_rows(self, case_id: str) -> list[LogRow]:
        """Return the case's operations up to today, and all its cancellations."""
        return [_parse_row(record) for record in self._records_of.get(case_id, ())]

    def covers(self, entry: LedgerEntry) -> bool:
        """Return whether a row that the log once had for this booking would be in the extract."""
        return str(entry.date) >= self._first_day and entry.case_id not in self._unreadable

    def is_behind(self, day: dt.date) -> bool:
        """Return whether the hospital keeps a log, and has not yet entered this day or a later one."""
        return self._last_day is not None and self._last_day < str(day)


def _parse_row(record: Record) -> LogRow:
    return LogRow(
        date=dt.date.fromisoformat(record["date"]),
        cancelled_by=_CANCELLED_BY[record["outcome"]],
        actual_minutes=record["actual_minutes"],
        actual_stay_days=record["actual_stay_days"],
        in_time=None if record["in_time"] is None else dt.time(*divmod(record["in_time"], 60)),
        cause=record["cancellation_cause"],
    )
