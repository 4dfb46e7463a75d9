"""The census: the beds that are taken before this run books anyone.

It counts people, so a patient who is both booked and reported by a ward takes one bed.
"""

from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING

from theatreplan.bookings.occupants import add_occupants
from theatreplan.bookings.whereabouts import DAY, Source, Whereabouts
from theatreplan.etl.case_row import CaseRow
from theatreplan.etl.labels import label_key
from theatreplan.etl.ledger_entry import LedgerEntry
from theatreplan.etl.snapshot import Record, Snapshot

if TYPE_CHECKING:
    from theatreplan.plan.plan import Plan  # it needs the solver, which a command that only reads does not


def add_census(
    snapshot: Snapshot, inpatients: Sequence[Record], entries: Sequence[LedgerEntry], today: date
) -> Snapshot:
    """Return the snapshot with everyone whom this run does not plan added to the `occupied` beds.

    Its cases gain `own_beds`, `vacates` and `busy`, which `CaseRow` describes. Its rows of beds gain two
    parts of `occupied`, which bookings_in_doubt.py reads:

    - `inpatients`: the people who are in hospital now;
    - `unsure`: those whose discharge is unknown, and those who will be admitted after `notice_days`.
    """
    whereabouts = Whereabouts(snapshot, inpatients, entries, today)
    taken = defaultdict(list)
    for places in whereabouts.places.values():
        for day, place in places.items():
            taken[label_key(place.unit), str(day)].append(place.source)

    beds = None
    if snapshot.beds is not None:
        # A day that has passed and is before the horizon affects no rule and no goal.
        first_day = str(min(today, snapshot.settings.start))
        beds = [
            _add_patients(row, taken[label_key(row["bed_unit"]), row["date"]])
            for row in snapshot.beds
            if row["date"] >= first_day
        ]
    warnings = [f"{count} of the inpatients {warning}" for warning, count in whereabouts.warnings.items()]
    return replace(
        snapshot,
        cases=[_add_whereabouts(case, whereabouts) for case in snapshot.cases],
        beds=beds,
        wards=add_occupants(snapshot, whereabouts),
        findings=snapshot.findings + warnings,
    )


def find_inpatients_who_stay(plan: "Plan", live: Iterable[LedgerEntry]) -> set[str]:
    """Return the inpatients who were to vacate a bed for an operation that the plan has not kept."""
    planned_dates = {row.case_id: row.date for row in plan.booked}
    kept = set()
    for entry in live:
        stays_elsewhere = entry.horizon_start != plan.problem.start and entry.case_id not in planned_dates
        if stays_elsewhere or planned_dates.get(entry.case_id) == entry.date:
            kept.add(entry.case_id)
    return {case["case_id"] for case in plan.snapshot.cases if case.get("vacates")} - kept


def keep_vacated_beds(snapshot: Snapshot, case_ids: Container[str]) -> Snapshot:
    """Return the snapshot with these inpatients counted in the beds that they were to vacate."""
    cases = []
    kept = defaultdict(list)
    for case in snapshot.cases:
        if case["case_id"] in case_ids:
            vacated = [(unit, day) for unit, day in case["vacates"]]
            for unit_day in vacated:
                kept[unit_day].append(Source.KNOWN_STAY)
            case = case | {"own_beds": [*case.get("own_beds", ()), *vacated], "vacates": []}
        cases.append(case)
    beds = [_add_patients(row, kept[row["bed_unit"], row["date"]]) for row in snapshot.beds or ()]
    return replace(snapshot, cases=cases, beds=beds)


def _add_patients(bed_row: Record, sources: list[Source]) -> Record:
    count = Counter(sources)
    added = {
        "occupied": len(sources),
        "inpatients": count[Source.KNOWN_STAY] + count[Source.GUESSED_STAY],
        "unsure": count[Source.GUESSED_STAY] + count[Source.LATER_BOOKING],
    }
    return bed_row | {name: bed_row.get(name, 0) + number for name, number in added.items() if number}


def _add_whereabouts(case: CaseRow, whereabouts: Whereabouts) -> CaseRow:
    """Return the row with `own_beds`, `vacates` and `busy`, where they are not empty."""
    case_id = case["case_id"]
    person = whereabouts.identify_person(case_id)
    last_day = whereabouts.horizon_end + (case["stay_days"] or 0) * DAY
    places = {
        day: place for day, place in whereabouts.places.get(person, {}).items() if whereabouts.today <= day <= last_day
    }
    busy_days = {day for day, place in places.items() if place.case_id not in (None, case_id)}

    # A bed for another case serves this one only on days for which this one is already booked.
    booked_days: set[date] = set()
    for entry in whereabouts.entries_of[person]:
        if entry.live and entry.case_id == case_id:
            booked_days.update(entry.list_planned_beds(whereabouts.icu_unit))
    beds = [(day, place.unit) for day, place in places.items() if day not in busy_days or day in booked_days]
    beds += whereabouts.replaced_beds.get(case_id, {}).items()

    row = case.copy()
    if own_beds := _select_counted_beds(beds, whereabouts.unit_names):
        row["own_beds"] = own_beds
    if vacates := _select_counted_beds(whereabouts.vacated_beds[case_id].items(), whereabouts.unit_names):
        row["vacates"] = vacates
    if busy_days:
        row["busy"] = sorted({*row.get("busy", ()), *map(str, busy_days)})
    return row


def _select_counted_beds(beds: Iterable[tuple[date, str]], unit_names: dict[str, str]) -> list[tuple[str, str]]:
    """Return the unit and date of each bed whose unit is in the beds table, in that table's spelling."""
    return sorted({(unit_names[label_key(unit)], str(day)) for day, unit in beds if label_key(unit) in unit_names})
