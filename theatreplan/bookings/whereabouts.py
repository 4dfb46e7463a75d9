"""Where each patient is on each day, according to the ledger and the table of inpatients.

A person is in at most one bed on a day. What a ward reports overrules what was planned.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from enum import Enum, auto
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

from theatreplan.etl.labels import label_key
from theatreplan.etl.ledger_entry import LedgerEntry
from theatreplan.etl.snapshot import Record, Snapshot

DAY = timedelta(days=1)
Person: TypeAlias = tuple[str, object]
"""The best id that is known: ("patient", its id), ("case", its id) or ("row", an inpatient's row)."""
UnitByDay: TypeAlias = dict[date, str]


class Source(Enum):
    """Why a person is counted in a bed."""

    KNOWN_STAY = auto()
    """The person is in hospital, and the ward or the plan says until when."""
    GUESSED_STAY = auto()
    """The person is in hospital, and nobody has said until when. Or no ward says who is still there."""
    NEAR_BOOKING = auto()
    """The person will be admitted within `notice_days`."""
    LATER_BOOKING = auto()


class Place(NamedTuple):
    """Where a person is on one day."""

    unit: str
    """Empty for an operation that needs no bed."""
    case_id: str | None
    """The case for which the person is there, if that is known."""
    source: Source


class Whereabouts:
    """The places of all inpatients, and of all bookings that this run does not plan."""

    def __init__(
        self, snapshot: Snapshot, inpatients: Sequence[Record], entries: Sequence[LedgerEntry], today: date
    ) -> None:
        self.today = today
        self.settings = snapshot.settings
        self.icu_unit = snapshot.icu_unit
        beds = snapshot.beds or ()
        self.unit_names: dict[str, str] = {label_key(row["bed_unit"]): row["bed_unit"] for row in beds}
        """The beds table's spelling of each unit, by its label key."""
        self.horizon_end = self.settings.start + (self.settings.horizon.days - 1) * DAY
        self.last_counted_day = max([self.horizon_end, *(date.fromisoformat(row["date"]) for row in beds)])
        self._wards_report = any(self._find_first_day(row) == today for row in inpatients)
        self._patient_ids = _find_patient_ids(snapshot, inpatients, entries)

        self.places: dict[Person, dict[date, Place]] = defaultdict(dict)
        self.entries_of: dict[Person, list[LedgerEntry]] = defaultdict(list)
        self.replaced_beds: dict[str, UnitByDay] = {}
        """By case id, the planned beds on days for which a ward already reports a bed."""
        self.vacated_beds: dict[str, UnitByDay] = defaultdict(dict)
        """By case id, the reported beds that an inpatient leaves for another unit, if operated on."""
        self.reports: dict[Person, tuple[list[Record], LedgerEntry | None]] = {}
        """Each inpatient's rows, and the booking that their stay belongs to."""
        self.warnings = Counter[str]()
        """How many inpatients each warning applies to."""

        for entry in entries:
            self.entries_of[self.identify_person(entry.case_id)].append(entry)
            self._place_booking(entry)
        for person, rows in self._group_by_person(inpatients).items():
            for row in rows:
                if self._find_first_day(row) > today:
                    self._place_future_inpatient(person, row)
            if present := [row for row in rows if self._find_first_day(row) == today]:
                self._place_inpatient(person, present)

    def identify_person(self, case_id: str) -> Person:
        """Return the person whom a case belongs to."""
        if case_id in self._patient_ids:
            return ("patient", self._patient_ids[case_id])
        return ("case", case_id)

    def _is_icu(self, unit: str) -> bool:
        return label_key(unit) == label_key(self.icu_unit)

    def _is_planned_by_this_run(self, entry: LedgerEntry) -> bool:
        return entry.live and entry.horizon_start == self.settings.start

    def _place_booking(self, entry: LedgerEntry) -> None:
        """Put a patient in the beds that were planned for their booking.

        A patient who was operated on before today has gone home, unless they are among the inpatients.
        If the hospital reports no inpatients at all, the stay lasts as the log says, or else as planned.
        """
        if entry.status not in ("booked", "done") or self._is_planned_by_this_run(entry):
            return
        last_day = entry.discharge_date
        source = self._classify_admission(entry.admission_date) if entry.live else Source.KNOWN_STAY
        if entry.date < self.today and self._wards_report:
            last_day = self.today - DAY
        elif entry.date < self.today and entry.actual_stay_days is not None:
            last_day = entry.date + max(0, entry.actual_stay_days - 1) * DAY
        elif entry.date < self.today:
            source = Source.GUESSED_STAY

        units = {entry.date: ""} | entry.list_planned_beds(self.icu_unit)
        places = {day: Place(unit, entry.case_id, source) for day, unit in units.items() if day <= last_day}
        self.places[self.identify_person(entry.case_id)].update(places)

    def _classify_admission(self, day: date) -> Source:
        is_near = day <= self.today + self.settings.service.notice_days * DAY
        return Source.NEAR_BOOKING if is_near else Source.LATER_BOOKING

    def _group_by_person(self, inpatients: Sequence[Record]) -> dict[Person, list[Record]]:
        """Return each inpatient's rows, with the ICU's first.

        A person with two rows is in the ICU, and the ward keeps a bed for their return.
        """
        rows_of = defaultdict(list)
        icu_first = sorted(inpatients, key=lambda row: not self._is_icu(row["bed_unit"]))
        for number, row in enumerate(icu_first):
            if row["case_id"]:
                person = self.identify_person(row["case_id"])
            elif row.get("patient_id"):
                person = ("patient", row["patient_id"])
            else:
                person = ("row", number)
            rows_of[person].append(row)
        return rows_of

    def _find_first_day(self, row: Record) -> date:
        """Return today for a patient who is in a bed, and the day of admission for one who is still to come."""
        return max(self.today, date.fromisoformat(row.get("admitted_on") or str(self.today)))

    def _place_future_inpatient(self, person: Person, row: Record) -> None:
        """Put a patient whom the hospital has booked by itself in a bed. One whom the ledger has is there already."""
        if any(entry.live and entry.case_id == row["case_id"] for entry in self.entries_of[person]):
            return
        self.reports.setdefault(person, ([row], None))
        first_day = self._find_first_day(row)
        last_day = self._find_last_day(row, None)
        source = self._classify_admission(first_day) if last_day else Source.LATER_BOOKING
        for day in _list_days(first_day, last_day or self._guess_last_day(row)):
            self.places[person].setdefault(day, Place(row["bed_unit"], row["case_id"], source))

    def _place_inpatient(self, person: Person, rows: list[Record]) -> None:
        """Put an inpatient in the beds that the wards report, and in those that their booking adds."""
        entry = self._find_booking_of_stay(person, rows[0])
        self.reports[person] = rows, entry
        units: UnitByDay = {}
        source = Source.KNOWN_STAY
        for row in rows:
            last_day = self._find_last_day(row, entry)
            if last_day is None:
                source = Source.GUESSED_STAY
            for day in _list_days(self.today, last_day or self._guess_last_day(row)):
                units.setdefault(day, str(row["bed_unit"]))

        if entry:
            units = self._add_later_units(units, entry)
            if entry.status == "done":
                self._remove_planned_days(person, entry.case_id)
            planned = entry.list_planned_beds(self.icu_unit)
            self.replaced_beds[entry.case_id] = {day: unit for day, unit in planned.items() if day in units}
        case_id = entry.case_id if entry else rows[0]["case_id"]
        self.places[person].update({day: Place(unit, case_id, source) for day, unit in units.items()})

    def _remove_planned_days(self, person: Person, case_id: str) -> None:
        """Take the person out of the beds that were planned for this case, from today on."""
        for day, place in list(self.places[person].items()):
            if day >= self.today and place.case_id == case_id:
                del self.places[person][day]

    def _find_booking_of_stay(self, person: Person, row: Record) -> LedgerEntry | None:
        """Return the booking that an inpatient's stay belongs to: the case's next, or else one under way.

        A patient in the ICU is assumed to be operated on, even if that is unconfirmed and the case
        has been rebooked.
        """
        entries = self.entries_of[person]
        under_way = [entry for entry in entries if self._is_under_way(entry, row["case_id"])]
        latest = max(under_way, key=lambda entry: entry.date, default=None)
        if latest and self.today <= latest.discharge_date and self._is_icu(row["bed_unit"]):
            return latest
        return next((entry for entry in entries if entry.live and entry.case_id == row["case_id"]), latest)

    def _is_under_way(self, entry: LedgerEntry, case_id: str | None) -> bool:
        """Return whether the booking's stay has begun, and can be that of an inpatient with this case id."""
        may_be_operated = entry.status == "done" or entry.basis == "inferred"
        if entry.admission_date > self.today or not (entry.live or may_be_operated):
            return False
        if case_id is None:
            return self.today <= entry.discharge_date
        return entry.case_id == case_id

    def _find_last_day(self, row: Record, entry: LedgerEntry | None) -> date | None:
        """Return an inpatient's last day in the row's unit: the ward's date, or else the booking's.

        Return None if neither is today or later.
        """
        unit = row["bed_unit"]
        expected = date.fromisoformat(row["expected_discharge"]) if row["expected_discharge"] else None
        if expected and expected >= self.today:
            return min(expected, self.last_counted_day)
        if entry and (entry.live or not expected):
            last_icu_day = entry.date + (entry.icu_days - 1) * DAY
            planned = last_icu_day if self._is_icu(unit) else entry.discharge_date
            if planned >= self.today:
                return planned
        return None

    def _guess_last_day(self, row: Record) -> date:
        """Return the last day on which new bookings leave the bed of an inpatient whose discharge is unknown."""
        if row["expected_discharge"]:
            guess = self.today + self.settings.service.overdue_discharge_days * DAY
            warning = f"are past their expected discharge, and keep their beds until {guess}"
        else:
            guess = self.last_counted_day
            warning = "have no expected discharge, and keep their beds throughout"
        if label_key(row["bed_unit"]) in self.unit_names:
            self.warnings[warning] += 1
        return guess

    def _add_later_units(self, reported: UnitByDay, entry: LedgerEntry) -> UnitByDay:
        """Return the reported beds, with the moves to other units that the booking plans.

        A ward reports only on its own bed. The booking knows which units follow the operation.
        """
        if not reported:
            return reported
        if entry.date <= self.today and self._is_icu(reported[max(reported)]):
            return reported | _list_ward_days_after_icu(entry, max(reported))
        if entry.date < self.today:
            return reported
        return self._move_after_operation(reported, entry)

    def _move_after_operation(self, reported: UnitByDay, entry: LedgerEntry) -> UnitByDay:
        """Return the reported beds, without those that an operation today or later will vacate."""
        units = dict(reported)
        for day, unit in entry.list_planned_beds(self.icu_unit).items():
            is_move = day >= entry.date and label_key(unit) != label_key(reported.get(day, unit))
            if is_move and (entry.live or self._is_icu(unit)):
                self.vacated_beds[entry.case_id][day] = units.pop(day)
                if not self._is_planned_by_this_run(entry):  # otherwise the plan counts the new bed
                    units[day] = unit
        return units


def split_into_stays(places: Mapping[date, Place]) -> Iterator[tuple[Place, list[date]]]:
    """Yield each run of days that follow one another in the same place."""
    in_order = enumerate(sorted(places))
    for (place, _), run in groupby(in_order, lambda item: (places[item[1]], item[1].toordinal() - item[0])):
        yield place, [day for _, day in run]


def _find_patient_ids(
    snapshot: Snapshot, inpatients: Sequence[Record], entries: Sequence[LedgerEntry]
) -> dict[str, str]:
    """Return the patient id of each case that has one. The waiting list overrules the other sources."""
    rows: list[Mapping[str, Any]] = [*(entry.record for entry in entries), *inpatients, *snapshot.cases]
    return {row["case_id"]: row["patient_id"] for row in rows if row.get("case_id") and row.get("patient_id")}


def _list_ward_days_after_icu(entry: LedgerEntry, last_icu_day: date) -> UnitByDay:
    """Return the planned number of ward days, or those up to the planned discharge if that is later."""
    ward_days = entry.stay_days - entry.icu_days
    if not ward_days:
        return {}
    last_day = max(entry.discharge_date, last_icu_day + ward_days * DAY)
    return dict.fromkeys(_list_days(last_icu_day + DAY, last_day), entry.bed_unit)


def _list_days(first: date, last: date) -> Iterator[date]:
    return (first + offset * DAY for offset in range((last - first).days + 1))
