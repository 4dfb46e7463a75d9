"""Derive values that an export gives in another form: a length from two times, or a date from days waited."""

from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.cells.cleaning import clean
from theatreplan.etl.cells.times import DAY_MINUTES
from theatreplan.etl.cells.timestamps import convert_to_minutes, count_minutes_between
from theatreplan.etl.errors import InputError
from theatreplan.etl.settings import Settings
from theatreplan.etl.settings.reading import Input
from theatreplan.etl.snapshot import Record, format_rows
from theatreplan.etl.tables import ARRIVALS, SESSIONS, THEATRE_LOG, WAITING_LIST
from theatreplan.etl.validation.clock import move_exits_to_afternoon, move_sessions_to_afternoon
from theatreplan.etl.validation.timetable import name_sessions, prefer_dates

_LONGEST_NIGHT = 14 * 60
"""A longer session across midnight is more likely 5:00 for 17:00."""
_ROUNDING = 10
"""The minutes by which two records of one operation may differ."""


def fill_derived_columns(cleaned: CleanTable, settings: Settings) -> None:
    """Fill each empty cell whose value can be derived from other columns."""
    if cleaned.table is SESSIONS:
        move_sessions_to_afternoon(cleaned)
        _derive_session_lengths(cleaned)
        prefer_dates(cleaned, settings)
        name_sessions(cleaned)
    if cleaned.table is THEATRE_LOG:
        move_exits_to_afternoon(cleaned)
        _derive_actual_minutes(cleaned)
    if cleaned.table in (WAITING_LIST, ARRIVALS):
        _derive_earliest_dates(cleaned)
        _derive_short_notice(cleaned)
        _derive_only_class(cleaned, settings)
    if cleaned.table is ARRIVALS:
        _derive_listed_dates(cleaned)


def infer_session_unit(grid: CleanTable, options: Input) -> CleanTable:
    """Return the sessions, read in the unit that makes their lengths match their start and end times.

    If the settings give the unit, or no unit matches, the table is returned as it is.
    """
    if "minutes" in grid.raw.units or not {"minutes", "start_time", "end_time"} <= set(grid.raw.columns):
        return grid
    if _lengths_are_spans(grid):
        return grid
    for unit in SESSIONS["minutes"].units:
        with suppress(InputError):
            other = clean(replace(grid.raw, units=grid.raw.units | {"minutes": unit}), SESSIONS, options)
            if _lengths_are_spans(other):
                return other
    return grid


def _lengths_are_spans(grid: CleanTable) -> bool:
    """Return whether most of the given lengths equal the time from start to end."""
    matches = [
        session["minutes"] == span
        for row, session in grid.records.items()
        if (span := _compute_span(session)) and grid.get_cell(row, "minutes")
    ]
    return 2 * sum(matches) > len(matches)


def _compute_span(session: Record) -> int | None:
    """Return the minutes from start to end, across midnight if needed. 00:00 to 24:00 is a whole day."""
    start, end = session["start_time"], session["end_time"]
    if start is None or end is None:
        return None
    minutes: int = end - start
    return minutes % DAY_MINUTES or minutes


def _derive_session_lengths(grid: CleanTable) -> None:
    too_long = []
    for row, session in grid.records.items():
        if (span := _compute_span(session)) is None:
            continue
        if session["minutes"] is None:
            session["minutes"] = span
            if span == 0 or (0 < session["end_time"] < session["start_time"] and span > _LONGEST_NIGHT):
                remedy = "Use the 24-hour clock. For a session that does run so long, give its minutes."
                grid.add_fault(row, "end_time", "is not after start_time", remedy)
                session["minutes"] = span or DAY_MINUTES
        elif session["minutes"] > span > 0:
            too_long.append(row)
    if too_long:
        grid.warnings.append(f"minutes, which counts, runs past end_time in {format_rows(too_long)}")


def _derive_actual_minutes(log: CleanTable) -> None:
    both, disagreeing = 0, []
    for row, record in log.records.items():
        in_time, out_time = record["in_time"], record.pop("out_time")
        record["in_time"] = in_time and convert_to_minutes(in_time, record["date"], log.raw.time_zone)
        if not in_time or not out_time:
            continue
        span = count_minutes_between(in_time, out_time)
        if record["actual_minutes"] is None:
            record["actual_minutes"] = span
            continue
        both += 1
        if abs(record["actual_minutes"] - span) > _ROUNDING:
            disagreeing.append(row)
    if 2 * len(disagreeing) > both:
        log.warnings.append(
            f"actual_minutes, which counts, is not the time from in_time to out_time in {format_rows(disagreeing)}; "
            "if it is only the time of the surgery itself, list it under [ignore]"
        )


def _derive_earliest_dates(cases: CleanTable) -> None:
    """Derive `earliest_date` from `days_waited`.

    The count is then cleared, because it grows from one export to the next while the case stays the same.
    """
    low, high = cases.table["days_waited"].between or (0, 0)
    as_of = cases.raw.as_of
    undated = []
    for row, case in cases.records.items():
        waited = case["days_waited"]
        case["days_waited"] = None
        if waited is None or case["earliest_date"]:
            continue
        if as_of is None:
            undated.append(row)
        elif low <= waited <= high:
            case["earliest_date"] = str(as_of - timedelta(days=waited))
        else:
            cases.add_fault(row, "days_waited", f"is not between {low} and {high}", "Correct the value.")
    for row in undated:
        if not cases.records[row]["due_date"] and not cases.records[row].get("listed_date"):
            remedy = "Set [input] as_of in hospital.toml to the day of the export."
            raise cases.build_column_error(row, "days_waited", "does not say on which day it was counted", remedy)
    if undated:
        cases.warnings.append("days_waited is not used, because [input] as_of does not say when it was counted")


def _derive_short_notice(cases: CleanTable) -> None:
    """Read an empty cell as no. Only a table without the column leaves the question open."""
    if "short_notice" in cases.raw.columns:
        for case in cases.records.values():
            case["short_notice"] = bool(case["short_notice"])


def _derive_only_class(cases: CleanTable, settings: Settings) -> None:
    """Give everyone the same class, if the table has no classes and the settings have only one."""
    if "priority" not in cases.raw.columns and len(settings.priorities) == 1:
        (name,) = settings.priorities
        cases.notes.append(f"there is no priority, so every case has the only class, {name}")
        for case in cases.records.values():
            case["priority"] = name


def _derive_listed_dates(arrivals: CleanTable) -> None:
    for case in arrivals.records.values():
        case["listed_date"] = case["listed_date"] or case["earliest_date"]
        case["earliest_date"] = case["earliest_date"] or case["listed_date"]
