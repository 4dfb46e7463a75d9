"""Check each column of durations as a whole. Values that are all in range may still be in the wrong unit."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from statistics import median
from typing import TypeAlias

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.cells.times import DAY_MINUTES, parse_time
from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.labels import split_header
from theatreplan.etl.snapshot import Record, format_rows
from theatreplan.etl.tables import SESSIONS, Column, ColumnType, Unit

SHORTEST_OPERATION = 5
"""In minutes. An injection takes about this long, and nothing takes less."""
_HALF_A_DAY = DAY_MINUTES // 2
_MIN_SAMPLE = 3
"""Fewer odd values than this are errors in their own rows, and say nothing about the column."""
_END_WORDS = {
    "end",
    "ends",
    "ending",
    "finish",
    "finishes",
    "until",
    "till",
    "to",
    "stop",
    "fine",
    "ende",
    "bis",
    "fin",
}
_OPERATION_COLUMNS = ("expected_minutes", "actual_minutes")

Values: TypeAlias = dict[int, float]
"""A column's positive values, by row."""
UnitCheck: TypeAlias = Callable[[CleanTable, Column, Values], str | None]
"""Returns what is wrong with a column, or None."""


def check_units(cleaned: CleanTable) -> None:
    """Raise InputError if a column seems to be in the wrong unit. The message names the setting to use."""
    columns = [cleaned.table[name] for name in cleaned.raw.columns]
    faults = [fault for column in columns if column.units and (fault := _check_column(cleaned, column))]
    if faults:
        raise InputError(faults)


def _check_column(cleaned: CleanTable, column: Column) -> Fault | None:
    unit_is_set = column.name in cleaned.raw.units
    if column is SESSIONS["minutes"] and not unit_is_set and (rows := _find_end_times(cleaned)):
        remedy = (
            "Call the column end_time, in the file or under [columns.sessions]. "
            'If they are lengths, say so under [units]: sessions.minutes = "hhmm" or "minutes".'
        )
        return cleaned.build_fault(rows[0], column.name, "holds times of day, and not lengths", remedy)
    values = _collect_positive_values(cleaned, column.name)
    if not values:
        return None
    checks: list[UnitCheck] = [_detect_too_large]
    if not unit_is_set:
        checks += _CHECKS_WITHOUT_SETTING[column.kind]
    for check in checks:
        if problem := check(cleaned, column, values):
            return cleaned.build_fault(min(values), column.name, problem, _ask_for_unit(cleaned, column))
    return None


def _collect_positive_values(cleaned: CleanTable, name: str) -> Values:
    return {row: record[name] for row, record in cleaned.records.items() if record[name] and record[name] > 0}


def _ask_for_unit(cleaned: CleanTable, column: Column) -> str:
    if column.kind is ColumnType.MINUTES:
        choices = '"hours" (1.5 is 90 minutes), "hhmm" (1.30 or 130 is), "seconds" or "minutes"'
    else:
        choices = " or ".join(f'"{unit}"' for unit in column.units)
    return (
        f"Convert it, or name its unit under [units] in hospital.toml: {cleaned.table.name}.{column.name} = {choices}."
    )


def _list_bare_numbers(cleaned: CleanTable, column: Column) -> list[str]:
    """Return the cells that are numbers without a unit of their own."""
    return [cell for cell in cleaned.get_filled_cells(column.name).values() if re.fullmatch(r"\d*[.,]?\d+", cell)]


def _find_end_times(grid: CleanTable) -> list[int]:
    """Return the rows whose length seems to be an end time, if at least half of the rows are like that."""
    header = grid.raw.headers.get("minutes", "")
    header_says_end = bool(_END_WORDS.intersection(split_header(header))) and "start" not in header.casefold()
    cells = grid.get_filled_cells("minutes")
    rows = [row for row, cell in cells.items() if _is_end_time(cell, grid.records[row], header_says_end)]
    return rows if 2 * len(rows) >= len(cells) else []


def _is_end_time(cell: str, session: Record, header_says_end: bool) -> bool:
    try:
        end = parse_time(cell)
    except ValueError:
        return False
    start = session["start_time"] or 0
    fits_as_length = session["end_time"] is not None and 0 < (session["minutes"] or 0) <= session["end_time"] - start
    if end <= start or fits_as_length:
        return False
    looks_like_time = bool(re.search(r"\d[:.]\d\d|^\d{4}$|[ap]m$", cell.casefold())) and cell != str(DAY_MINUTES)
    return header_says_end or (looks_like_time and _HALF_A_DAY <= end < DAY_MINUTES)


def _detect_too_large(cleaned: CleanTable, column: Column, values: Values) -> str | None:
    unit = cleaned.units[column.name]
    enough = len(values) >= (_MIN_SAMPLE if unit is column.units[0] else 1)
    if column.between and enough and median(values.values()) > column.between[1]:
        return f"is mostly more than {column.between[1]:,} {column.units[0]} when it is read as {unit}"
    return None


def _detect_too_short(cleaned: CleanTable, column: Column, values: Values) -> str | None:
    """Detect hours, or fractions of a day, in a column of minutes."""
    says_minutes = all(re.search(r"[a-z']", cell.casefold()) for cell in cleaned.get_filled_cells(column.name).values())
    if cleaned.units[column.name] is not Unit.MINUTES or says_minutes:
        return None
    usual = median(values.values())
    longest = max(values.values())
    if column.name in _OPERATION_COLUMNS:
        stays = [cleaned.records[row].get("stay_days") or 0 for row in values]
        like_hours = median(stays) > 1 or any(value < SHORTEST_OPERATION or value % 1 for value in values.values())
        too_short = usual < SHORTEST_OPERATION or (longest <= 12 and like_hours)
    elif column.name == "minutes_sd":
        too_short = longest < SHORTEST_OPERATION and cleaned.units.get("expected_minutes") in (Unit.HOURS, Unit.HHMM)
    elif column.name == "reserved_minutes":
        too_short = longest < 10
    else:
        too_short = usual <= 12 or longest <= 24
    return "holds values that are too short to be minutes" if too_short else None


def _detect_hhmm_as_minutes(cleaned: CleanTable, column: Column, values: Values) -> str | None:
    """Detect hours and minutes in a column of minutes, or the reverse.

    45, 100, 130 and 215 skip from 59 to 100, and are whole quarters of an hour only as hours and minutes.
    """
    unit = cleaned.units[column.name]
    cells = {cell for cell in _list_bare_numbers(cleaned, column) if cell.isdecimal()}
    numbers = set(map(int, cells))
    could_be_hhmm = all(number % 100 <= 59 for number in numbers)
    if unit is Unit.HHMM and not could_be_hhmm:
        return "has a header that says hours and minutes, and values that cannot be"
    if unit is not Unit.MINUTES or not could_be_hhmm:
        return None
    large = {number for number in numbers if number >= 100}
    all_on_quarters = all(number % 100 in (0, 15, 30, 45) for number in large)
    quarters_only_as_hhmm = {number for number in large if number % 100 in (15, 30, 45) and number % 15}
    zero_padded = all(len(cell) == 4 for cell in cells) and any(number < 1000 for number in large)
    if zero_padded or (all_on_quarters and len(quarters_only_as_hhmm) > 1):
        return "looks like hours and minutes, with 130 for an hour and a half"
    return None


def _detect_hhmm_as_hours(cleaned: CleanTable, column: Column, values: Values) -> str | None:
    """Detect values such as 1.30 and 2.45 under a header that says hours."""
    if cleaned.units[column.name] is not Unit.HOURS:
        return None
    decimals = {
        match[1] for cell in _list_bare_numbers(cleaned, column) if (match := re.search(r"[.,](\d*[1-9]\d*)", cell))
    }
    hundredths = {round(100 * float(f"0.{digits}"), 6) for digits in decimals}
    could_be_minutes = all(part < 60 and part % 5 == 0 for part in hundredths)
    has_quarters = hundredths & {15, 45} or hundredths == {30} or "30" in decimals
    return "may hold decimal hours, or hours and minutes" if could_be_minutes and has_quarters else None


def _detect_times_of_day(cleaned: CleanTable, column: Column, values: Values) -> str | None:
    on_a_clock = [value for row, value in values.items() if ":" in cleaned.get_cell(row, column.name)]
    if column.name in _OPERATION_COLUMNS and len(on_a_clock) >= _MIN_SAMPLE and min(on_a_clock) >= 7 * 60:
        return "holds times of day, or minutes and seconds, and not hours and minutes"
    return None


def _detect_hours_as_days(cleaned: CleanTable, column: Column, values: Values) -> str | None:
    has_enough_numbers = (
        len(_list_bare_numbers(cleaned, column)) >= _MIN_SAMPLE and cleaned.units[column.name] is Unit.DAYS
    )
    if has_enough_numbers and column.name != "days_waited" and median(values.values()) >= 24:
        whole_days = sum(value % 24 == 0 for value in values.values())
        return "looks like hours, and not like days" if 2 * whole_days > len(values) else None
    return None


_CHECKS_WITHOUT_SETTING: dict[ColumnType, list[UnitCheck]] = {
    ColumnType.MINUTES: [_detect_too_short, _detect_hhmm_as_minutes, _detect_hhmm_as_hours, _detect_times_of_day],
    ColumnType.COUNT: [_detect_hours_as_days],
}


def flag_stray_hours(cases: CleanTable) -> None:
    """Add a fault or a warning for single cases that seem to be in hours, among others in minutes.

    This happens when one department keeps its list differently.
    """
    if cases.units.get("expected_minutes") is not Unit.MINUTES or "expected_minutes" in cases.raw.units:
        return
    by_specialty = defaultdict(list)
    values = _collect_positive_values(cases, "expected_minutes")
    for row, value in values.items():
        by_specialty[cases.records[row]["specialty"]].append(value)
    in_hours = {
        name
        for name, minutes in by_specialty.items()
        if len(minutes) >= _MIN_SAMPLE and median(minutes) < SHORTEST_OPERATION
    }
    doubtful = []
    for row, value in values.items():
        if value > 12 or not re.fullmatch(r"[\d.,]+", cases.get_cell(row, "expected_minutes")):
            continue
        if cases.records[row]["specialty"] in in_hours or (value < SHORTEST_OPERATION and value % 1):
            remedy = "Give it in minutes, or write its unit, as in 1.5 h or 3 min."
            cases.add_fault(row, "expected_minutes", "looks like hours", remedy)
        elif value < SHORTEST_OPERATION:
            doubtful.append(row)
    if doubtful:
        cases.warnings.append(
            f"expected_minutes is under {SHORTEST_OPERATION}, and may be hours: {format_rows(doubtful)}"
        )


def check_cases_fit_sessions(cases: CleanTable, lengths: Iterable[float | None]) -> list[Fault]:
    """Return a fault if most cases are longer than 12 hours and than every session.

    Such values may be seconds that are small enough to pass for minutes.
    """
    values = {
        row: value for row, value in _collect_positive_values(cases, "expected_minutes").items() if value <= DAY_MINUTES
    }
    if len(values) < _MIN_SAMPLE or median(values.values()) <= max([_HALF_A_DAY, *filter(None, lengths)]):
        return []
    problem = "is mostly over 12 hours, and longer than every session"
    return [
        cases.build_fault(
            min(values), "expected_minutes", problem, _ask_for_unit(cases, cases.table["expected_minutes"])
        )
    ]
