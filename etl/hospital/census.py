"""The bed census of the service: beds held for others, plus inpatients, plus our own earlier bookings."""

import datetime as dt
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from theatreplan.etl.labels import label_key
from theatreplan.etl.snapshot import Record, Snapshot


class Published(NamedTuple):
    """A booking of a current schedule."""

    horizon_start: dt.date
    case_id: str
    session_id: str
    date: dt.date
    start_minute: int | None
    bed_unit: str
    admission_date: dt.date
    stay_days: int
    icu_days: int


def with_census(
    snapshot: Snapshot, inpatients: Sequence[Record], published: Sequence[Published], today: dt.date
) -> Snapshot:
    """Set aside the cases that another horizon's schedule still holds, and count everyone's beds.

    A booking holds while its day has not passed and its case is on the list. Once the day has passed,
    a case that still waits is open again, and one that was operated on is among the inpatients.
    """
    start, valid = snapshot.settings.start, {case["case_id"] for case in snapshot.cases}
    listed = valid | {rejection.case_id for rejection in snapshot.rejected}
    ours = [it for it in published if it.horizon_start == start and it.case_id in valid]
    held = [it for it in published if it.horizon_start != start and it.case_id in listed and it.date >= today]
    held_ids = {booking.case_id for booking in held}
    # A patient who is in a bed for one of these bookings is counted through the booking.
    admitted = {it.case_id for it in (*held, *ours) if it.admission_date <= today <= _last_day(it)}
    others = [inpatient for inpatient in inpatients if inpatient["case_id"] not in admitted]

    cases = [case for case in snapshot.cases if case["case_id"] not in held_ids]
    snapshot = replace(snapshot, cases=cases, booked_earlier=len(snapshot.cases) - len(cases))
    if snapshot.beds is None:
        return snapshot
    taken = Counter(unit_day for booking in held for unit_day in _bed_days(booking, snapshot.icu_unit))
    grace = str(today + dt.timedelta(days=snapshot.settings.service.overdue_discharge_days))
    leaving: dict[str, list[str]] = {label_key(record["bed_unit"]): [] for record in snapshot.beds}
    unknown = overdue = elsewhere = 0
    for inpatient in others:
        last_day, unit = inpatient["expected_discharge"], label_key(inpatient["bed_unit"])
        if unit not in leaving:
            elsewhere += 1
            continue
        unknown += last_day is None
        overdue += (is_past := last_day is not None and last_day < str(today))
        leaving[unit].append(grace if is_past else last_day or str(dt.date.max))

    def census(record: Record) -> int:
        unit, day = label_key(record["bed_unit"]), record["date"]
        lying = sum(str(today) <= day <= last_day for last_day in leaving[unit])
        return int(record["occupied"] + taken[unit, day] + lying)

    doubts = {
        "have no expected discharge, and keep their beds throughout": unknown,
        f"are past their expected discharge, and keep their beds until {grace}": overdue,
        "lie in units that the beds table does not have, and are not counted": elsewhere,
    }
    findings = [f"{count} of the inpatients {doubt}" for doubt, count in doubts.items() if count]
    beds = [record | {"occupied": census(record)} for record in snapshot.beds]
    return replace(snapshot, beds=beds, findings=snapshot.findings + findings)


def _last_day(booking: Published) -> dt.date:
    return booking.date + dt.timedelta(days=booking.stay_days - 1)


def _bed_days(booking: Published, icu_unit: str) -> Iterator[tuple[str, str]]:
    for offset in range((booking.admission_date - booking.date).days, booking.stay_days):
        unit = icu_unit if 0 <= offset < booking.icu_days else booking.bed_unit
        yield label_key(unit), str(booking.date + dt.timedelta(days=offset))
