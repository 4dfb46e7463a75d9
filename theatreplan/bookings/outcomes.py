"""The rules that make a booking done, cancelled, withdrawn or moved.

No other file changes a booking's status. Each run applies the theatre log first, with its corrections,
then the waiting list, and last its own replan.
"""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import replace

from theatreplan.bookings.log_extract import LogRow
from theatreplan.etl.ledger_entry import CancellationCause, LedgerEntry, Party
from theatreplan.optimizer.problem import Problem


def apply_log_corrections(entry: LedgerEntry, log: Sequence[LogRow]) -> LedgerEntry:
    """Return the booking without a status that came from a row which has been deleted or changed.

    `log` must cover the booking's day. The status becomes inferred, so that the other rules decide it again.
    """
    if entry.basis != "log":
        return entry
    parties = [row.cancelled_by for row in log if row.date == entry.date]
    if entry.status == "done":
        is_done_later = not parties and any(row.date > entry.date and not row.cancelled_by for row in log)
        if None not in parties and not is_done_later:
            entry = replace(entry, actual_minutes=None, actual_stay_days=None, in_time=None)
            return entry.with_status("done", "inferred", "The theatre log no longer has the operation.")
    elif entry.status == "cancelled" and parties and entry.cancelled_by not in parties:
        return replace(entry, basis="inferred")
    return entry


def undo_log_mistake(entry: LedgerEntry, log: Sequence[LogRow], today: dt.date) -> LedgerEntry:
    """Return a waiting case's last booking, as cancelled by the hospital if a wrong row of the log ended it.

    Its time may have been given away, so the booking is not restored. The case is rebooked first instead.
    """
    if entry.basis != "log":
        return entry
    if entry.status == "withdrawn" and all(row.cancelled_by for row in log):
        what = "an operation"
    elif entry.status == "cancelled" and entry.date > today and all(row.date != entry.date for row in log):
        what = "a cancellation"
    else:
        return entry
    why = f"It was given up because of {what} in the theatre log, which the log no longer has."
    return entry.with_status("cancelled", "correction", why, "hospital", "other")


def apply_theatre_log(entries: Iterable[LedgerEntry], log: Iterable[LogRow]) -> list[LedgerEntry]:
    """Return one case's bookings, marked as done or cancelled where the theatre log says so.

    A row of the log applies to one booking on its day, and overrules a status that was inferred.
    Operations are applied before cancellations.
    """
    updated = list(entries)
    for row in sorted(log, key=lambda row: row.cancelled_by is not None):
        same_day = {index: entry for index, entry in enumerate(updated) if entry.date == row.date}
        if not same_day:
            continue
        if row.cancelled_by is None:
            newest = max(same_day)
            updated[newest] = replace(
                updated[newest].with_status("done", "log", "The theatre log has the operation."),
                actual_minutes=row.actual_minutes,
                actual_stay_days=row.actual_stay_days,
                in_time=row.in_time,
            )
        elif (index := _find_cancelled_booking(same_day, row.cancelled_by)) is not None:
            why = f"The theatre log has it as cancelled by the {row.cancelled_by}."
            updated[index] = updated[index].with_status("cancelled", "log", why, row.cancelled_by, row.cause)
    return updated


def apply_waiting_list(
    entry: LedgerEntry, today: dt.date, *, is_waiting: bool, operated_on: dt.date | None, awaits_log: bool
) -> LedgerEntry:
    """Return the booking with the status that follows from the case being on the list, or not.

    `operated_on` is the day of the case's operation in the theatre log, which overrules the list.
    With `awaits_log`, a booking whose day has passed stays booked while the case is on the list.
    """
    if is_waiting and entry.status == "done" and entry.basis == "inferred":
        entry = entry.with_status("booked", "list", "It is on the waiting list, and the log has no operation.")
    if not entry.live:
        return entry

    if operated_on:
        why = f"The theatre log has the operation on {operated_on}."
        if operated_on < entry.date:
            return entry.with_status("withdrawn", "log", why)
        later_day = operated_on if operated_on > entry.date else None
        return replace(entry.with_status("done", "log", why), operated_on=later_day)
    if not is_waiting and entry.date > today:
        return entry.with_status("withdrawn", "list", "It has left the waiting list.")
    if not is_waiting:
        why = "Its day has come, and it has left the waiting list."
        return entry.with_status("done", "inferred", why)
    if entry.date < today and not awaits_log:
        why = "Its day has passed, and it is still on the waiting list."
        return entry.with_status("cancelled", "inferred", why, "hospital")
    return entry


def apply_replan(
    entry: LedgerEntry, problem: Problem, why: str, cause: CancellationCause, *, is_rebooked: bool
) -> LedgerEntry:
    """Return a booking that a replan did not keep, marked as moved or cancelled.

    It is moved if the case has a new booking or is pinned or dated elsewhere. Otherwise it is cancelled.
    """
    if is_rebooked or problem.case[entry.case_id].is_promised:
        return entry.with_status("moved", "plan", why)
    return entry.with_status("cancelled", "plan", why, find_cancelling_party(entry, problem), cause)


def find_cancelling_party(entry: LedgerEntry, problem: Problem) -> Party:
    """Return who counts as cancelling a booking that a replan drops.

    It is the patient if they are not ready or are away on that day, and otherwise the hospital.
    """
    case = problem.case[entry.case_id]
    day = (entry.date - problem.start).days
    return "patient" if day < case.earliest_day or case.is_away(day) else "hospital"


def _find_cancelled_booking(same_day: dict[int, LedgerEntry], party: Party) -> int | None:
    """Return the index of the booking that a cancellation in the log refers to.

    Every run reads the log again, so a cancellation that is already recorded refers to the same booking.
    Its cause may have been entered since.
    """
    for index, entry in same_day.items():
        if entry.cancelled_by and entry.basis == "log":
            return index if entry.cancelled_by == party else None
    for index, entry in same_day.items():
        if entry.live or entry.basis in ("inferred", "correction"):
            return index
    return None
