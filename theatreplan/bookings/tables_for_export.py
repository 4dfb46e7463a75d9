"""Write what the ledger knows into a run's tables, so that a command without a ledger sees the same hospital.

The waiting list loses the cases that this horizon may not book. The table of inpatients gains everyone else who
needs a bed. All other tables stay as they were read.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import date
from typing import Any

from theatreplan.bookings.whereabouts import Person, Place, Source, Whereabouts, split_into_stays
from theatreplan.etl.files.sheets import format_cell
from theatreplan.etl.labels import label_key
from theatreplan.etl.snapshot import RawSnapshot, RawTable, Record, Snapshot
from theatreplan.etl.tables import INPATIENTS, WAITING_LIST
from theatreplan.etl.validation.table_validator import TableValidator

_SUREST_LAST = (Source.GUESSED_STAY, Source.LATER_BOOKING, Source.KNOWN_STAY, Source.NEAR_BOOKING)


def build_waiting_list(raw: RawSnapshot, snapshot: Snapshot, bookings: Mapping[str, str]) -> RawTable:
    """Return the rows of the snapshot's cases, and the rows that were rejected for a fault of their own.

    `bookings` has the session of each booked case. A pin or a `booked_date` that is not kept there is cleared.
    """
    table = raw.tables[WAITING_LIST.name]
    records = TableValidator().read(raw, WAITING_LIST.name, estimated=True).records
    sessions = {session["session_id"]: session["date"] for session in snapshot.sessions}
    cases: dict[str, Record] = {case["case_id"]: dict(case) for case in snapshot.cases}
    for case_id, case in cases.items():
        if case["pinned_session"] in sessions and case["pinned_session"] != bookings.get(case_id):
            case["pinned_session"] = None
        booked_for = sessions.get(bookings.get(case_id, ""))
        if (booked_for or case.get("booked_date") in sessions.values()) and case.get("booked_date") != booked_for:
            case["booked_date"] = None
        if "other_units" in case:
            case["bed_unit"] = [case["bed_unit"], *case["other_units"]]

    rows = {}
    for number, cells in table.rows.items():
        record = records.get(number, {})
        case_id = record.get("case_id") or ""
        if case_id in snapshot.restored or (case_id in snapshot.case_rows and case_id not in cases):
            continue
        rows[number] = [
            _update_cell(name, cell, record, cases.get(case_id))
            for name, cell in zip(table.columns, cells, strict=True)
        ]
    for number, case_id in enumerate(sorted(cases.keys() & snapshot.restored), max(table.rows, default=0) + 1):
        rows[number] = [_format_value(cases[case_id].get(name)) for name in table.columns]
    return replace(table, rows=rows, headers={}, units={})


def _update_cell(name: str, cell: str, record: Record, case: Mapping[str, Any] | None) -> str:
    """Return the cell in our own unit, or nothing if the service has cleared it. A bad cell stays as it is."""
    if not cell or record.get(name) is None:
        return cell
    if case is not None and name in case and case[name] is None:
        return ""
    return _format_value(record[name]) if WAITING_LIST[name].units else cell


def _format_value(value: object) -> str:
    return "; ".join(map(format_cell, value)) if isinstance(value, list | tuple) else format_cell(value)


def excuse_inpatients(
    whereabouts: Whereabouts, missing_beds: Mapping[tuple[str, date], int], booked: Iterable[str]
) -> int:
    """Take people out of the beds that the bookings lack, and return how many bed-days that were.

    The service does the same for bookings in doubt: see bookings_in_doubt.py. The least sure stays go first.
    """
    own = {whereabouts.identify_person(case_id) for case_id in booked}
    excused = 0
    for (unit, day), number in missing_beds.items():
        if day < whereabouts.today:
            continue
        in_bed = [
            places
            for person, places in whereabouts.places.items()
            if person not in own and day in places and label_key(places[day].unit) == label_key(unit)
        ]
        for places in sorted(in_bed, key=lambda places: _SUREST_LAST.index(places[day].source))[:number]:
            del places[day]
            excused += 1
    return excused


def build_inpatients(whereabouts: Whereabouts) -> RawTable:
    """Return a row for each stay in one unit that has not ended: of an inpatient, or of another horizon's booking."""
    stays = [stay for person in whereabouts.places for stay in _list_stays(whereabouts, person)]
    stays.sort(key=lambda stay: (str(stay["admitted_on"]), stay["bed_unit"]))
    rows = {
        number: [_format_value(stay.get(name)) for name in INPATIENTS.names] for number, stay in enumerate(stays, 1)
    }
    return RawTable(INPATIENTS.name, INPATIENTS.names, rows)


def _list_stays(whereabouts: Whereabouts, person: Person) -> Iterator[Record]:
    places = {
        day: place for day, place in whereabouts.places[person].items() if place.unit and day >= whereabouts.today
    }
    reported, entry = whereabouts.reports.get(person, ([], None))
    for place, days in split_into_stays(places):
        report = next((row for row in reported if label_key(row["bed_unit"]) == label_key(place.unit)), {})
        stay = report | {
            "bed_unit": place.unit,
            "case_id": place.case_id,
            "patient_id": person[1] if person[0] == "patient" else None,
            "admitted_on": days[0],
        }
        if days[0] == whereabouts.today:
            admitted = report.get("admitted_on") or (entry and entry.admission_date)
            stay["admitted_on"] = min(str(admitted), str(days[0])) if admitted else None
        # A stay whose end nobody knows keeps the ward's own cell, so that it is guessed and forecast as before.
        if not (report and _is_guessed(report, whereabouts, place, days[-1])):
            stay["expected_discharge"] = days[-1]
        yield stay


def _is_guessed(report: Record, whereabouts: Whereabouts, place: Place, last_day: date) -> bool:
    """Return whether a stay ends on this day only because its discharge is unknown or overdue."""
    if place.source not in (Source.GUESSED_STAY, Source.LATER_BOOKING):
        return False
    if not report["expected_discharge"]:
        return last_day >= whereabouts.last_counted_day
    overdue_days = whereabouts.settings.service.overdue_discharge_days
    return report["expected_discharge"] < str(whereabouts.today) and (last_day - whereabouts.today).days == overdue_days
