"""Columns judged as a whole: values that are each in range may still not be what the column claims."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from statistics import median
from typing import TypeAlias

from theatreplan.etl.cells.cleaning import CleanTable
from theatreplan.etl.cells.times import DAY_MINUTES, parse_time
from theatreplan.etl.errors import Fault, InputError
from theatreplan.etl.labels import header_words
from theatreplan.etl.snapshot import row_list
from theatreplan.etl.tables import SESSIONS, Column, ColumnType, Unit

SHORTEST_OPERATION = 5
"""In minutes. Injections take about so long, and nothing takes less."""
_HALF_A_DAY = DAY_MINUTES // 2
_A_FEW = 3
"""Fewer values that are too large are slips of their rows, and say nothing of the column."""
_ENDS = {"end", "ends", "ending", "finish", "finishes", "until", "till", "to", "stop", "fine", "ende", "bis", "fin"}
_OPERATIONS = ("expected_minutes", "actual_minutes")

Values: TypeAlias = dict[int, float]
"""A column's positive values, by row."""
Doubt: TypeAlias = Callable[[CleanTable, Column, Values], str | None]
"""Says what is wrong with a column, if anything is."""


def judge_columns(cleaned: CleanTable) -> None:
    """Raises InputError, which names the setting that settles each doubt."""
    if faults := list(_faults(cleaned)):
        raise InputError(faults)


def _faults(cleaned: CleanTable) -> Iterator[Fault]:
    for column in (it for it in map(cleaned.table.__getitem__, cleaned.raw.columns) if it.units):
        is_set = column.name in cleaned.raw.units
        if cleaned.table is SESSIONS and not is_set and (ends := _end_times(cleaned)):
            remedy = (
                "Call the column end_time, in the file or under [columns.sessions]. "
                'If they are lengths, say so under [units]: sessions.minutes = "hhmm" or "minutes".'
            )
            yield cleaned.fault_of(ends[0], column.name, "holds times of day, and not lengths", remedy)
            continue
        if not (values := _positive(cleaned, column.name)):
            continue
        doubts: list[Doubt] = [_too_large]
        if not is_set:
            doubts += _UNLESS_SET[column.kind]
        if problem := next(filter(None, (doubt(cleaned, column, values) for doubt in doubts)), None):
            yield cleaned.fault_of(min(values), column.name, problem, _ask(cleaned, column))


def _positive(cleaned: CleanTable, name: str) -> Values:
    return {row: it[name] for row, it in cleaned.records.items() if it[name] and it[name] > 0}


def _ask(cleaned: CleanTable, column: Column) -> str:
    if column.kind is ColumnType.MINUTES:
        choices = '"hours" (1.5 is 90 minutes), "hhmm" (1.30 or 130 is), "seconds" or "minutes"'
    else:
        choices = " or ".join(f'"{unit}"' for unit in column.units)
    return (
        f"Convert it, or name its unit under [units] in hospital.toml: {cleaned.table.name}.{column.name} = {choices}."
    )


def _bare(cleaned: CleanTable, column: Column) -> list[str]:
    """The cells that are numbers without a unit of their own."""
    return [cell for cell in cleaned.cells(column.name).values() if re.fullmatch(r"\d*[.,]?\d+", cell)]


def _end_times(grid: CleanTable) -> list[int]:
    """The rows whose length is a later time of day, if they are at least half."""
    header = grid.raw.headers.get("minutes", "")
    says_so = bool(_ENDS.intersection(header_words(header))) and "start" not in header.casefold()
    cells, rows = grid.cells("minutes"), []
    for row, cell in cells.items():
        session = grid.records[row]
        with suppress(ValueError):
            end, start = parse_time(cell), session["start_time"] or 0
            as_a_clock = bool(re.search(r"\d[:.]\d\d|^\d{4}$|[ap]m$", cell.casefold())) and cell != str(DAY_MINUTES)
            late = as_a_clock and _HALF_A_DAY <= end < DAY_MINUTES
            fits = session["end_time"] is not None and 0 < (session["minutes"] or 0) <= session["end_time"] - start
            rows += [row] * (end > start and not fits and (says_so or late))
    return rows if 2 * len(rows) >= len(cells) else []


def _too_large(cleaned: CleanTable, column: Column, values: Values) -> str | None:
    unit = cleaned.units[column.name]
    enough = len(values) >= (_A_FEW if unit is column.units[0] else 1)
    if column.between and enough and median(values.values()) > column.between[1]:
        return f"is mostly more than {column.between[1]:,} {column.units[0]} when it is read as {unit}"
    return None


def _too_short(cleaned: CleanTable, column: Column, values: Values) -> str | None:
    """Hours, or fractions of a day, that claim to be minutes."""
    says_minutes = all(re.search(r"[a-z']", cell.casefold()) for cell in cleaned.cells(column.name).values())
    if cleaned.units[column.name] is not Unit.MINUTES or says_minutes:
        return None
    usual, most = median(values.values()), max(values.values())
    if column.name in _OPERATIONS:
        stays = [cleaned.records[row].get("stay_days") or 0 for row in values]
        like_hours = median(stays) > 1 or any(value < SHORTEST_OPERATION or value % 1 for value in values.values())
        too_short = usual < SHORTEST_OPERATION or (most <= 12 and like_hours)
    elif column.name == "minutes_sd":
        too_short = most < SHORTEST_OPERATION and cleaned.units.get("expected_minutes") in (Unit.HOURS, Unit.HHMM)
    else:
        too_short = usual <= 12 or most <= 24
    return "holds values that are too short to be minutes" if too_short else None


def _hhmm_as_minutes(cleaned: CleanTable, column: Column, values: Values) -> str | None:
    """45, 100, 130 and 215 skip from 59 to 100, and fall on quarters only as hours and minutes."""
    cells = {cell for cell in _bare(cleaned, column) if cell.isdecimal()}
    numbers = set(map(int, cells))
    if cleaned.units[column.name] is Unit.HHMM and any(number % 100 > 59 for number in numbers):
        return "has a header that says hours and minutes, and values that cannot be"
    if cleaned.units[column.name] is not Unit.MINUTES or any(number % 100 > 59 for number in numbers):
        return None
    witnesses = {number for number in numbers if number > 100 and number % 100 in (15, 30, 45) and number % 15}
    on_quarters = all(number % 100 % 15 == 0 for number in numbers if number >= 100)
    padded = all(len(cell) == 4 for cell in cells) and any(100 <= number < 1000 for number in numbers)
    if padded or (on_quarters and len(witnesses) > 1):
        return "looks like hours and minutes, with 130 for an hour and a half"
    return None


def _hhmm_as_hours(cleaned: CleanTable, column: Column, values: Values) -> str | None:
    """1.30 and 2.45 under a header that says hours."""
    if cleaned.units[column.name] is not Unit.HOURS:
        return None
    written = {found[1] for cell in _bare(cleaned, column) if (found := re.search(r"[.,](\d*[1-9]\d*)", cell))}
    parts = {round(100 * float(f"0.{digits}"), 6) for digits in written}
    if all(part < 60 and part % 5 == 0 for part in parts) and (parts & {15, 45} or parts == {30} or "30" in written):
        return "may hold decimal hours, or hours and minutes"
    return None


def _times_of_day(cleaned: CleanTable, column: Column, values: Values) -> str | None:
    on_a_clock = [value for row, value in values.items() if ":" in cleaned.cell(row, column.name)]
    if column.name in _OPERATIONS and len(on_a_clock) >= _A_FEW and min(on_a_clock) >= 7 * 60:
        return "holds times of day, or minutes and seconds, and not hours and minutes"
    return None


def _hours_as_days(cleaned: CleanTable, column: Column, values: Values) -> str | None:
    bare = len(_bare(cleaned, column)) >= _A_FEW and cleaned.units[column.name] is Unit.DAYS
    if bare and column.name != "days_waited" and median(values.values()) >= 24:
        in_days = sum(value % 24 == 0 for value in values.values())
        return "looks like hours, and not like days" if 2 * in_days > len(values) else None
    return None


_UNLESS_SET: dict[ColumnType, list[Doubt]] = {
    ColumnType.MINUTES: [_too_short, _hhmm_as_minutes, _hhmm_as_hours, _times_of_day],
    ColumnType.COUNT: [_hours_as_days],
}


def flag_stray_hours(cases: CleanTable) -> None:
    """A few cases in hours among others in minutes, as when one department keeps its list differently."""
    if cases.units.get("expected_minutes") is not Unit.MINUTES or "expected_minutes" in cases.raw.units:
        return
    by_specialty = defaultdict(list)
    values = _positive(cases, "expected_minutes")
    for row, value in values.items():
        by_specialty[cases.records[row]["specialty"]].append(value)
    in_hours = {name for name, its in by_specialty.items() if len(its) >= _A_FEW and median(its) < SHORTEST_OPERATION}
    doubtful = []
    for row, value in values.items():
        if value > 12 or not re.fullmatch(r"[\d.,]+", cases.cell(row, "expected_minutes")):
            continue
        if cases.records[row]["specialty"] in in_hours or (value < SHORTEST_OPERATION and value % 1):
            remedy = "Give it in minutes, or write its unit, as in 1.5 h or 3 min."
            cases.fault(row, "expected_minutes", "looks like hours", remedy)
        elif value < SHORTEST_OPERATION:
            doubtful.append(row)
    if doubtful:
        cases.warnings.append(f"expected_minutes is under {SHORTEST_OPERATION}, and may be hours: {row_list(doubtful)}")


def longer_than_the_sessions(cases: CleanTable, lengths: Iterable[float | None]) -> list[Fault]:
    """Seconds, say, that are small enough to pass for minutes."""
    values = {row: value for row, value in _positive(cases, "expected_minutes").items() if value <= DAY_MINUTES}
    if len(values) < _A_FEW or median(values.values()) <= max([_HALF_A_DAY, *filter(None, lengths)]):
        return []
    problem = "is mostly over 12 hours, and longer than every session"
    return [cases.fault_of(min(values), "expected_minutes", problem, _ask(cases, cases.table["expected_minutes"]))]
