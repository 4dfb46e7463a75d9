"""Two schedules compared. A change is whatever the patient must be told: day, time, admission or place."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence

from theatreplan.etl.files.schedule_file import Booking
from theatreplan.etl.labels import label_key
from theatreplan.etl.ledger_entry import LedgerEntry
from theatreplan.optimizer.solving.replan import Action, Change
from theatreplan.plan.plan import ScheduleRow


def booking_of(row: ScheduleRow | LedgerEntry) -> Booking:
    minute = None if row.start_time is None else 60 * row.start_time.hour + row.start_time.minute
    return Booking(row.case_id, row.session_id, minute, row.date, row.admission_date, row.room, row.bed_unit)


def find_changes(
    before: Sequence[Booking], after: Sequence[ScheduleRow], whys: Mapping[str, str]
) -> tuple[Change, ...]:
    """`whys` explain, by case id, a session that was lost or gained. What `before` leaves out is taken as unchanged."""
    old, new = {it.case_id: it for it in before}, {row.case_id: booking_of(row) for row in after}
    found = (_change(case, old.get(case), new.get(case), whys.get(case, "")) for case in old | new)
    return tuple(change for change in found if change)


def _change(case_id: str, old: Booking | None, new: Booking | None, why: str) -> Change | None:
    if old and new:
        moves, shifts = list(_moves(old, new)), list(_shifts(old, new))
        if not (moves or shifts or old.session_id != new.session_id):
            return None
        action = Action.MOVED if moves or old.session_id != new.session_id else Action.RETIMED
        why = " ".join(filter(None, [why, *moves, *shifts]))
    else:
        action = Action.ADDED if new else Action.DROPPED
    old, new = old or Booking(case_id, ""), new or Booking(case_id, "")
    days = (old.date, new.date, _clock(old), _clock(new), old.admission_date, new.admission_date)
    return Change(case_id, action, old.session_id, new.session_id, why, *days)


def _moves(old: Booking, new: Booking) -> Iterator[str]:
    if old.date and old.date != new.date:
        yield f"It is on {new.date} and not {old.date}."
    for what, was, now in (("room", old.room, new.room), ("ward", old.bed_unit, new.bed_unit)):
        # A spreadsheet drops leading zeros, and shows the apostrophe that keeps a cell from being a formula.
        if was is not None and now is not None and label_key(was).lstrip("0'") != label_key(now).lstrip("0'"):
            yield f"The {what} is {now or 'none'} and not {was or 'none'}."


def _shifts(old: Booking, new: Booking) -> Iterator[str]:
    if (was := _clock(old)) is not None and (now := _clock(new)) is not None and was != now:
        yield f"It starts at {now:%H:%M} and not {was:%H:%M}."
    is_on_the_day = old.admission_date == old.date and new.admission_date == new.date
    if old.admission_date and old.admission_date != new.admission_date and not is_on_the_day:
        yield f"Admission is on {new.admission_date} and not {old.admission_date}."


def _clock(booking: Booking) -> dt.time | None:
    return None if booking.start_minute is None else dt.time(*divmod(booking.start_minute % 1440, 60))
