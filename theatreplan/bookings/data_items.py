"""The action items that the hospital's own tables give rise to, before anything is planned."""

from collections.abc import Container, Iterator, Mapping, Sequence
from datetime import date

from theatreplan.bookings.case_history import CaseHistory
from theatreplan.etl.action_item import ActionItem, ActionKind
from theatreplan.etl.case_row import CaseRow
from theatreplan.etl.ledger_entry import LedgerEntry
from theatreplan.etl.snapshot import Rejection, Snapshot

_OPERATION_COLUMNS = ("specialty", "procedure")
_LISTING_COLUMNS = ("priority", "earliest_date", "due_date")


def find_data_items(
    snapshot: Snapshot,
    histories: Mapping[str, CaseHistory],
    listed: Container[str],
    new_cases: Sequence[CaseRow],
    today: date,
) -> list[ActionItem]:
    """Return an item for each rejected row, and for each case on which the list, the log and the ledger disagree."""
    items = [_report_bad_row(rejection) for rejection in snapshot.rejected]
    valid = {case["case_id"] for case in snapshot.cases}
    for case_id, history in histories.items():
        if case_id not in listed:
            items += _report_new_id(history, new_cases, today)
        elif not history.operated_on:
            items += _report_unconfirmed_cancellation(case_id, history)
            items += _report_log_correction(case_id, history)
            items += _report_cancellations_ahead(case_id, history)
        elif case_id in valid:
            items += _report_operation(case_id, history, today)
    return items


def identify_row(record: Mapping[str, object]) -> tuple[str, ...]:
    """Return the values by which a row that has lost its case id is matched to a booked case."""
    return _select_values(record, *_OPERATION_COLUMNS, *_LISTING_COLUMNS, "patient_id")


def _select_values(record: Mapping[str, object], *columns: str) -> tuple[str, ...]:
    return tuple(str(record.get(name) or "").casefold() for name in columns)


def _report_bad_row(rejection: Rejection) -> ActionItem:
    """Return an item that is identified by its faults, because a row's number changes from day to day."""
    about = "; ".join(f"{fault.column} {fault.problem}" for fault in rejection.faults)
    detail = " ".join(f"{fault.column or 'The row'} {fault.problem}. {fault.remedy}" for fault in rejection.faults)
    return ActionItem(ActionKind.BAD_ROW, rejection.case_id, about, detail)


def _report_operation(case_id: str, history: CaseHistory, today: date) -> Iterator[ActionItem]:
    """Yield an item for a listed case that the log has as done.

    The waiting list has until tomorrow to catch up with today's log, unless the row has cost a booking.
    """
    detail = f"The theatre log has the operation on {history.operated_on}. Take it off the waiting list."
    if history.entries and history.entries[-1].status == "withdrawn":
        detail += f" Its booking for {history.entries[-1].date} was given up. If the log is wrong, correct the log."
    elif history.operated_on == today:
        return
    yield ActionItem(ActionKind.OPERATED, case_id, str(history.operated_on), detail)


def _report_unconfirmed_cancellation(case_id: str, history: CaseHistory) -> Iterator[ActionItem]:
    """Yield an item for the case's last cancellation that was only inferred, if it has one."""
    if days := [entry.date for entry in history.entries if entry.status == "cancelled" and entry.basis == "inferred"]:
        detail = (
            f"It was booked for {days[-1]} and is still on the waiting list, so it counts as cancelled. "
            "Check that it was not operated on."
        )
        yield ActionItem(ActionKind.UNCONFIRMED, case_id, str(days[-1]), detail)


def _report_log_correction(case_id: str, history: CaseHistory) -> Iterator[ActionItem]:
    """Yield an item if a wrong row of the log cost the case its booking, and it has had none since."""
    if history.entries and (entry := history.entries[-1]).basis == "correction":
        detail = f"It was booked for {entry.date}. {entry.why} It is rebooked first. Tell the patient."
        yield ActionItem(ActionKind.LOG_CORRECTED, case_id, str(entry.date), detail)


def _report_cancellations_ahead(case_id: str, history: CaseHistory) -> Iterator[ActionItem]:
    """Yield an item for each day to come that the log has as cancelled, though the case was never booked for it."""
    if entry := history.live_entry:
        for day in sorted(set(history.cancelled_days) - {booking.date for booking in history.entries}):
            detail = (
                f"The theatre log has a cancellation for {day}, but the case is booked for {entry.date}. "
                "The booking stands. To cancel it, correct the date in the log."
            )
            yield ActionItem(ActionKind.CANCELLED_AHEAD, case_id, str(day), detail)


def _report_new_id(history: CaseHistory, new_cases: Sequence[CaseRow], today: date) -> Iterator[ActionItem]:
    """Yield an item if a booked case has left the list, and just one new case looks like it.

    That happens when a hospital merges two records of one patient.
    """
    entry = history.entries[-1] if history.entries else None
    if entry is None or (entry.status, entry.basis) != ("withdrawn", "list") or entry.date <= today:
        return
    alike = [case for case in new_cases if _is_same_operation(case, entry)]
    if len(alike) == 1 and alike[0]["pinned_session"] != entry.session_id:
        new_id = alike[0]["case_id"]
        detail = (
            f"It was booked for {entry.date} and has left the waiting list, but the new case {new_id} looks the same. "
            f"If it is, pin {new_id} to session {entry.session_id} to keep the day."
        )
        yield ActionItem(ActionKind.NEW_ID, entry.case_id, new_id, detail)


def _is_same_operation(case: CaseRow, entry: LedgerEntry) -> bool:
    """Return whether the procedure is the same, and also the patient or the dates. A merge may change either."""

    def agree(*columns: str) -> bool:
        return _select_values(case, *columns) == _select_values(entry.record, *columns)

    is_same_patient = bool(case.get("patient_id")) and agree("patient_id")
    return agree(*_OPERATION_COLUMNS) and (is_same_patient or agree(*_LISTING_COLUMNS))
