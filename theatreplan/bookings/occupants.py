"""The people of the census as the forecast of the wards sees them: each with a stay whose end is uncertain."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from statistics import median_low

from theatreplan.bookings.whereabouts import DAY, Person, Place, Whereabouts, split_into_stays
from theatreplan.etl.labels import label_key
from theatreplan.etl.ledger_entry import LedgerEntry
from theatreplan.etl.snapshot import Record, Snapshot
from theatreplan.optimizer.wards import UNKNOWN_STAY, Occupant, WardState

_LONGEST_PLAN = 365


def add_occupants(snapshot: Snapshot, whereabouts: Whereabouts) -> WardState | None:
    """Return the snapshot's `wards` with everyone whom the census counts.

    Only the last unit of a stay is uncertain. Earlier ones, such as the ICU, stay in the census as they are planned.
    """
    if snapshot.wards is None:
        return None
    start, usual_days = snapshot.settings.start, _find_usual_days(snapshot)
    occupants = []
    for person, places in whereabouts.places.items():
        for place, days in _list_last_units(places, whereabouts.today):
            unit = whereabouts.unit_names.get(label_key(place.unit))
            if unit and (plan := _find_plan(whereabouts, person, place, days, usual_days)):
                begins, planned_days = plan
                first, last = (days[0] - start).days, (days[-1] - start).days
                occupants.append(Occupant(unit, first, (begins - start).days, planned_days, counted_until=last))
    return replace(snapshot.wards, occupants=(*snapshot.wards.occupants, *sorted(occupants)))


def _list_last_units(places: Mapping[date, Place], today: date) -> Iterator[tuple[Place, list[date]]]:
    """Yield the last place of each of a person's stays that has not ended, with the days there."""
    for place, days in split_into_stays(places):
        if days[-1] >= today and days[-1] + DAY not in places:
            yield place, days


def _find_plan(
    whereabouts: Whereabouts, person: Person, place: Place, days: Sequence[date], usual_days: Mapping[str, int]
) -> tuple[date, int] | None:
    """Return the day from which a stay is counted, and its planned days. None if this run plans the stay itself."""
    rows, entry = whereabouts.reports.get(person, ([], None))
    if entry and entry.live and entry.horizon_start == whereabouts.settings.start and entry.date >= whereabouts.today:
        return None
    if rows and place.case_id == (entry.case_id if entry else rows[0]["case_id"]):
        return _read_reported_plan(rows[-1], entry, days[0], whereabouts.today, usual_days)
    bookings = (entry for entry in whereabouts.entries_of[person] if entry.case_id == place.case_id)
    booking = next((entry for entry in bookings if entry.discharge_date == days[-1] and entry.stay_days), None)
    return (booking.date, booking.stay_days) if booking else None


def _read_reported_plan(
    row: Record, entry: LedgerEntry | None, first_day: date, today: date, usual_days: Mapping[str, int]
) -> tuple[date, int]:
    """Return the same for an inpatient. The ward's expected discharge overrules the booking, and that the procedure."""
    expected = date.fromisoformat(row["expected_discharge"]) if row["expected_discharge"] else None
    if entry:
        begins = entry.date
    elif row.get("admitted_on"):
        begins = date.fromisoformat(row["admitted_on"])
    else:
        begins = min(first_day, today, expected or today) - DAY  # an inpatient has stayed at least one night
    if expected and expected >= begins:
        return begins, min(_LONGEST_PLAN, (expected - begins).days + 1)
    return begins, entry.stay_days if entry else usual_days.get(label_key(row.get("procedure") or ""), UNKNOWN_STAY)


def _find_usual_days(snapshot: Snapshot) -> dict[str, int]:
    """Return the median planned stay of each procedure's waiting cases, by the procedure's label key."""
    stays = defaultdict(list)
    for case in snapshot.cases:
        if case["procedure"] and case["stay_days"]:
            stays[label_key(case["procedure"])].append(case["stay_days"])
    return {procedure: median_low(days) for procedure, days in stays.items()}
