"""Values that an export gives in another form: two times for a length, or days of waiting for a date."""

from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

from theatreplan.etl.cells.cleaning import CleanTable, clean
from theatreplan.etl.cells.times import DAY_MINUTES
from theatreplan.etl.cells.timestamps import minutes_between
from theatreplan.etl.errors import InputError
from theatreplan.etl.settings.reading import Input
from theatreplan.etl.snapshot import Record, row_list
from theatreplan.etl.tables import ARRIVALS, SESSIONS, THEATRE_LOG, WAITING_LIST

_LONGEST_NIGHT = 14 * 60
"""A longer session across midnight is more likely 5:00 for 17:00."""


def resolve_stand_ins(cleaned: CleanTable) -> None:
    """Fill each empty cell for which another column stands in."""
    if cleaned.table is SESSIONS:
        _session_lengths(cleaned)
    if cleaned.table is THEATRE_LOG:
        _times_in_the_room(cleaned)
    if cleaned.table in (WAITING_LIST, ARRIVALS):
        _days_waited(cleaned)
    if cleaned.table is ARRIVALS:
        _listing_days(cleaned)


def in_the_unit_of_their_spans(grid: CleanTable, options: Input) -> CleanTable:
    """Where the sessions' starts and ends show the unit of their lengths, nobody need be asked."""
    if "minutes" in grid.raw.units or not {"minutes", "start_time", "end_time"} <= set(grid.raw.columns):
        return grid
    if _lengths_are_spans(grid):
        return grid
    for unit in SESSIONS["minutes"].units:
        with suppress(InputError):
            other = clean(replace(grid.raw, units={"minutes": unit}), SESSIONS, options)
            if _lengths_are_spans(other):
                return other
    return grid


def _lengths_are_spans(grid: CleanTable) -> bool:
    agree = [it["minutes"] == _span(it) for row, it in grid.records.items() if _span(it) and grid.cell(row, "minutes")]
    return 2 * sum(agree) > len(agree)


def _span(session: Record) -> int | None:
    start, end = session["start_time"], session["end_time"]
    return None if start is None or end is None else (end - start) % DAY_MINUTES or end - start


def _session_lengths(grid: CleanTable) -> None:
    too_long = []
    for row, session in grid.records.items():
        if (span := _span(session)) is None:
            continue
        if session["minutes"] is None:
            session["minutes"] = span
            if span == 0 or (0 < session["end_time"] < session["start_time"] and span > _LONGEST_NIGHT):
                remedy = "Use the 24-hour clock. For a session that does run so long, give its minutes."
                grid.fault(row, "end_time", "is not after start_time", remedy)
                session["minutes"] = span or DAY_MINUTES
        elif session["minutes"] > span > 0:
            too_long.append(row)
    if too_long:
        grid.warnings.append(f"minutes, which counts, runs past end_time in {row_list(too_long)}")


def _times_in_the_room(log: CleanTable) -> None:
    for record in log.records.values():
        came, left = record.pop("in_time"), record.pop("out_time")
        if record["actual_minutes"] is None and came and left:
            record["actual_minutes"] = minutes_between(came, left)


def _days_waited(cases: CleanTable) -> None:
    """The count itself is dropped, since it grows from one export to the next while the case stays the same."""
    low, high = cases.table["days_waited"].between or (0, 0)
    as_of, undated = cases.raw.as_of, []
    for row, case in cases.records.items():
        waited, case["days_waited"] = case["days_waited"], None
        if waited is None or case["earliest_date"]:
            continue
        if as_of is None:
            undated.append(row)
        elif low <= waited <= high:
            case["earliest_date"] = str(as_of - timedelta(days=waited))
        else:
            cases.fault(row, "days_waited", f"is not between {low} and {high}", "Correct the value.")
    remedy = "Set [input] as_of in hospital.toml to the day of the export."
    if needed := [
        row for row in undated if not (cases.records[row]["due_date"] or cases.records[row].get("listed_date"))
    ]:
        raise cases.refusal(needed[0], "days_waited", "does not say on which day it was counted", remedy)
    if undated:
        cases.warnings.append("days_waited is not used, because [input] as_of does not say when it was counted")


def _listing_days(arrivals: CleanTable) -> None:
    for case in arrivals.records.values():
        case["listed_date"] = case["listed_date"] or case["earliest_date"]
        case["earliest_date"] = case["earliest_date"] or case["listed_date"]
