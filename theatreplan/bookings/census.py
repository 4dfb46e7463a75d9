"""The bed census of the service. It counts people: each is in one bed on each day, however we know of them."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple, TypeAlias

from theatreplan.etl.labels import label_key
from theatreplan.etl.ledger_entry import LedgerEntry
from theatreplan.etl.snapshot import Record, Snapshot

DAY = timedelta(days=1)
Person: TypeAlias = tuple[str, object]


class _Place(NamedTuple):
    unit: str
    """Empty for an operation that needs no bed."""
    case_id: str | None
    """What the person is there for."""


def with_census(
    snapshot: Snapshot, inpatients: Sequence[Record], entries: Sequence[LedgerEntry], today: date
) -> Snapshot:
    """Add to `occupied` everyone whom this horizon's plan does not place, and tell each case where its patient is.

    A case gains `own_beds`, in which the census has its patient already, and `busy`, the days of their other cases.
    `vacates` are beds that an inpatient would keep, but for a booking that takes them to another unit.
    """
    census = _Census(snapshot, inpatients, entries, today)
    taken = Counter((label_key(place.unit), str(day)) for days in census.places.values() for day, place in days.items())
    # A day that is both over and outside the horizon neither limits nor measures anything.
    beds = snapshot.beds and [it for it in snapshot.beds if it["date"] >= str(min(today, snapshot.settings.start))]
    return replace(
        snapshot,
        cases=[case | census.whereabouts(case) for case in snapshot.cases],
        beds=beds and [it | {"occupied": it["occupied"] + taken[label_key(it["bed_unit"]), it["date"]]} for it in beds],
        findings=snapshot.findings + [f"{count} of the inpatients {doubt}" for doubt, count in census.doubts.items()],
    )


def staying_put(snapshot: Snapshot, case_ids: Container[str]) -> Snapshot:
    """These inpatients have lost their bookings, and so keep the beds that they were to vacate."""
    cases, kept = [], Counter[tuple[str, str]]()
    for case in snapshot.cases:
        if case["case_id"] in case_ids:
            kept.update(beds := [(unit, day) for unit, day in case["vacates"]])
            case = case | {"own_beds": [*case.get("own_beds", ()), *beds], "vacates": []}
        cases.append(case)
    beds_now = [it | {"occupied": it["occupied"] + kept[it["bed_unit"], it["date"]]} for it in snapshot.beds or ()]
    return replace(snapshot, cases=cases, beds=beds_now)


class _Census:
    def __init__(
        self, snapshot: Snapshot, inpatients: Sequence[Record], entries: Sequence[LedgerEntry], today: date
    ) -> None:
        self.settings, self.icu, self.today = snapshot.settings, snapshot.icu_unit, today
        self.units = {label_key(it["bed_unit"]): it["bed_unit"] for it in snapshot.beds or ()}
        self.end = self.settings.start + (self.settings.horizon.days - 1) * DAY
        self.reach = max([self.end, *(date.fromisoformat(it["date"]) for it in snapshot.beds or ())])
        known = (*(entry.record for entry in entries), *inpatients, *snapshot.cases)
        self.patients = {it["case_id"]: it["patient_id"] for it in known if it.get("case_id") and it.get("patient_id")}
        self.places: dict[Person, dict[date, _Place]] = defaultdict(dict)
        self.spared: dict[str, dict[date, str]] = {}
        """By case id: days of its booking for which the ward has the patient in another bed."""
        self.vacated: dict[str, dict[date, str]] = defaultdict(dict)
        self.doubts = Counter[str]()

        self.entries_of: dict[Person, list[LedgerEntry]] = defaultdict(list)
        for entry in entries:
            self.entries_of[self.person(entry.case_id)].append(entry)
            self.place_as_planned(entry)
        # Of two rows for one person, the ICU's is where they lie, and the ward's the bed that is kept for them.
        by_person = defaultdict(list)
        for number, row in enumerate(sorted(inpatients, key=lambda row: not self.is_icu(row["bed_unit"]))):
            anonymous = ("patient", row["patient_id"]) if row.get("patient_id") else ("row", number)
            by_person[self.person(row["case_id"]) if row["case_id"] else anonymous].append(row)
        for person, rows in by_person.items():
            self.place_as_reported(person, rows)

    def person(self, case_id: str) -> Person:
        return ("patient", self.patients[case_id]) if case_id in self.patients else ("case", case_id)

    def is_icu(self, unit: str) -> bool:
        return label_key(unit) == label_key(self.icu)

    def is_being_planned(self, entry: LedgerEntry) -> bool:
        return entry.live and entry.horizon_start == self.settings.start

    def place_as_planned(self, entry: LedgerEntry) -> None:
        """Whoever was operated on before today, and is not among the inpatients, has gone home."""
        if entry.status in ("booked", "done") and not self.is_being_planned(entry):
            for day, unit in ({entry.date: ""} | entry.bed_days(self.icu)).items():
                if day < self.today or entry.date >= self.today:
                    self.places[self.person(entry.case_id)][day] = _Place(unit, entry.case_id)

    def place_as_reported(self, person: Person, rows: list[Record]) -> None:
        entry, places = self.admitted_for(person, rows[0]), self.places[person]
        reported: dict[date, str] = {}
        for row in rows:
            reported = dict.fromkeys(_days(self.today, self.last_day(row, entry)), str(row["bed_unit"])) | reported
        if entry:
            reported = self.with_what_follows(reported, entry)
            if entry.status == "done":
                for day in [day for day, it in places.items() if day >= self.today and it.case_id == entry.case_id]:
                    del places[day]
            self.spared[entry.case_id] = {day: it for day, it in entry.bed_days(self.icu).items() if day in reported}
        case_id = entry.case_id if entry else rows[0]["case_id"]
        places.update({day: _Place(unit, case_id) for day, unit in reported.items()})

    def admitted_for(self, person: Person, row: Record) -> LedgerEntry | None:
        """The booking whose stay this is: the case's next, or else one that is under way.

        A patient in the ICU is taken as operated on, even if that is unconfirmed and the case has been rebooked.
        """
        case_id = row["case_id"]

        def is_under_way(entry: LedgerEntry) -> bool:
            may_be_operated = entry.status == "done" or entry.basis == "inferred"
            named = entry.case_id == case_id or (case_id is None and self.today <= entry.discharge_date)
            return named and (may_be_operated or entry.live) and entry.admission_date <= self.today

        entries = self.entries_of[person]
        begun = max(filter(is_under_way, entries), key=lambda entry: entry.date, default=None)
        coming = next((entry for entry in entries if entry.live and entry.case_id == case_id), None)
        is_recovering = begun and self.today <= begun.discharge_date and self.is_icu(row["bed_unit"])
        return coming if coming and not is_recovering else begun

    def last_day(self, row: Record, entry: LedgerEntry | None) -> date:
        """As the ward expects it. Where the ward does not say, as we planned it."""
        unit, expected = row["bed_unit"], row["expected_discharge"] and date.fromisoformat(row["expected_discharge"])
        counted = label_key(unit) in self.units
        if self.units and not counted:
            self.doubts["lie in units that the beds table does not have, and are not counted"] += 1
        if expected and expected >= self.today:
            return min(expected, self.reach)
        if entry and (entry.live or not expected):
            planned = entry.date + (entry.icu_days - 1) * DAY if self.is_icu(unit) else entry.discharge_date
            if planned >= self.today:
                return planned
        grace = self.today + self.settings.service.overdue_discharge_days * DAY
        if counted and expected:
            self.doubts[f"are past their expected discharge, and keep their beds until {grace}"] += 1
        elif counted:
            self.doubts["have no expected discharge, and keep their beds throughout"] += 1
        return grace if expected else self.reach

    def with_what_follows(self, reported: dict[date, str], entry: LedgerEntry) -> dict[date, str]:
        """A ward reports on its own bed. The booking knows of the operation, and of the units that come after it."""
        if not reported:
            return reported
        last = max(reported)
        if entry.date <= self.today and self.is_icu(reported[last]):
            ward_days = entry.stay_days - entry.icu_days
            leaving = max(entry.discharge_date, last + ward_days * DAY) if ward_days else last
            return reported | dict.fromkeys(_days(last + DAY, leaving), entry.bed_unit)
        if entry.date < self.today:
            return reported
        for day, unit in entry.bed_days(self.icu).items():
            moves = day >= entry.date and label_key(unit) != label_key(reported.get(day, unit))
            if moves and (entry.live or self.is_icu(unit)):
                self.vacated[entry.case_id][day] = reported.pop(day)
                if not self.is_being_planned(entry):  # or else the plan itself counts the other bed
                    reported[day] = unit
        return reported

    def whereabouts(self, case: Record) -> Record:
        case_id, last = case["case_id"], self.end + (case["stay_days"] or 0) * DAY
        person = self.person(case_id)
        places = {day: place for day, place in self.places.get(person, {}).items() if self.today <= day <= last}
        busy = {day for day, place in places.items() if place.case_id not in (None, case_id)}
        # A stay for something else is no bed for this case, except where its booking has run into that stay.
        booked = {day for it in self.entries_of[person] if it.live and it.case_id == case_id for day in it.bed_days("")}
        beds = [(day, place.unit) for day, place in places.items() if day not in busy - booked]
        beds += self.spared.get(case_id, {}).items()
        found: Record = {
            "own_beds": self.counted(beds),
            "vacates": self.counted(self.vacated[case_id].items()),
            "busy": sorted(map(str, busy)),
        }
        return {name: days for name, days in found.items() if days}

    def counted(self, beds: Iterable[tuple[date, str]]) -> list[tuple[str, str]]:
        """Those in the beds table's units, as it spells them."""
        return sorted({(self.units[label_key(unit)], str(day)) for day, unit in beds if label_key(unit) in self.units})


def _days(first: date, last: date) -> Iterator[date]:
    return (first + at * DAY for at in range((last - first).days + 1))
