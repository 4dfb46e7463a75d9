"""Compare two schedules. Every list of changes is made here, and the callers supply only reasons.

A change is anything that the patient must be told: another day, time, admission, room or ward.
"""

import datetime as dt
from collections.abc import Container, Iterable, Iterator, Mapping

from theatreplan.etl.files.schedule_file import Booking
from theatreplan.etl.labels import label_key
from theatreplan.etl.ledger_entry import LedgerEntry
from theatreplan.optimizer.problem import Problem
from theatreplan.plan.change_row import Action, Change
from theatreplan.plan.rows import ScheduleRow

_MINUTES_IN_A_DAY = 24 * 60


def make_booking(row: ScheduleRow | LedgerEntry) -> Booking:
    """Return what the patient is told about a schedule's row or a ledger entry."""
    start = row.start_time
    return Booking(
        case_id=row.case_id,
        session_id=row.session_id,
        start_minute=None if start is None else 60 * start.hour + start.minute,
        date=row.date,
        admission_date=row.admission_date,
        room=row.room,
        bed_unit=row.bed_unit,
    )


def collect_start_minutes(bookings: Iterable[Booking]) -> dict[str, int]:
    """Return, by case id, the start of each booking that has one, in minutes after midnight."""
    return {booking.case_id: booking.start_minute for booking in bookings if booking.start_minute is not None}


def collect_wards(problem: Problem, bookings: Iterable[Booking]) -> dict[str, str]:
    """Return, by case id, the ward of each booking whose case may go to several, as the case spells it."""
    wards = {}
    for booking in bookings:
        case = problem.case.get(booking.case_id)
        if case and case.wards and booking.bed_unit:
            alike = (unit for unit in case.wards if not _is_another_place(unit, booking.bed_unit))
            wards[case.id] = next(alike, booking.bed_unit)
    return wards


def find_changes(
    before: Iterable[Booking], after: Iterable[Booking], reasons: Mapping[str, str], done: Container[str] = ()
) -> tuple[Change, ...]:
    """Return a change for each case whose booking differs: in the order of `before`, then the new ones.

    `reasons` says, by case id, why a session was lost or gained. A case in `done` has left the
    schedule because it was operated on. A detail that `before` does not know counts as unchanged.
    """
    old = {booking.case_id: booking for booking in before}
    new = {booking.case_id: booking for booking in after}
    changes = []
    for case_id in old | new:
        reason = reasons.get(case_id, "")
        no_booking = Booking(case_id, session_id="")
        if case_id not in old:
            changes.append(_make_change(Action.ADDED, no_booking, new[case_id], reason))
        elif case_id not in new:
            action = Action.DONE if case_id in done else Action.DROPPED
            changes.append(_make_change(action, old[case_id], no_booking, reason))
        elif change := _compare_bookings(old[case_id], new[case_id], reason):
            changes.append(change)
    return tuple(changes)


def _compare_bookings(old: Booking, new: Booking, reason: str) -> Change | None:
    moves = list(_describe_moves(old, new))
    new_times = list(_describe_new_times(old, new))
    if moves or old.session_id != new.session_id:
        action = Action.MOVED
    elif new_times:
        action = Action.RETIMED
    else:
        return None
    return _make_change(action, old, new, " ".join(filter(None, [reason, *moves, *new_times])))


def _make_change(action: Action, old: Booking, new: Booking, why: str) -> Change:
    return Change(
        case_id=old.case_id,
        action=action,
        old_session=old.session_id,
        new_session=new.session_id,
        why=why,
        old_date=old.date,
        new_date=new.date,
        old_time=_find_start_time(old),
        new_time=_find_start_time(new),
        old_admission=old.admission_date,
        new_admission=new.admission_date,
    )


def _describe_moves(old: Booking, new: Booking) -> Iterator[str]:
    """Yield a sentence each for a new day, room and ward."""
    if old.date and old.date != new.date:
        yield f"It is on {new.date} and not {old.date}."
    if _is_another_place(old.room, new.room) and not _differ_only_by_site(old, new):
        yield f"The room is {new.room or 'none'} and not {old.room or 'none'}."
    if _is_another_place(old.bed_unit, new.bed_unit):
        yield f"The ward is {new.bed_unit or 'none'} and not {old.bed_unit or 'none'}."


def _differ_only_by_site(old: Booking, new: Booking) -> bool:
    """Return whether one session's room has gained or lost the name of its site, as in `Theatre 1 (North)`."""
    shorter, longer = sorted((old.room or "", new.room or ""), key=len)
    return old.session_id == new.session_id and longer.startswith(f"{shorter} (")


def _is_another_place(old: str | None, new: str | None) -> bool:
    if old is None or new is None:
        return False
    # A spreadsheet drops leading zeros, and shows the apostrophe that keeps a cell from being a formula.
    return label_key(old).lstrip("0'") != label_key(new).lstrip("0'")


def _describe_new_times(old: Booking, new: Booking) -> Iterator[str]:
    """Yield a sentence each for a new start time and admission day."""
    old_time = _find_start_time(old)
    new_time = _find_start_time(new)
    if old_time is not None and new_time is not None and old_time != new_time:
        yield f"It starts at {new_time:%H:%M} and not {old_time:%H:%M}."
    is_admitted_on_the_day = old.admission_date == old.date and new.admission_date == new.date
    if old.admission_date and old.admission_date != new.admission_date and not is_admitted_on_the_day:
        yield f"Admission is on {new.admission_date} and not {old.admission_date}."


def _find_start_time(booking: Booking) -> dt.time | None:
    if booking.start_minute is None:
        return None
    hour, minute = divmod(booking.start_minute % _MINUTES_IN_A_DAY, 60)
    return dt.time(hour, minute)
