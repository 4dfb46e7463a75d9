"""Parse numbers and durations, with either decimal mark."""

import re
from collections.abc import Iterable

from theatreplan.etl.cells.times import DAY_MINUTES
from theatreplan.etl.cells.units import Scale, build_scale
from theatreplan.etl.tables import Column, ColumnType, Unit

_UNIT_SUFFIX = {
    ColumnType.MINUTES: r" ?(?:m|mins?|minutes?|')\.?$",
    ColumnType.COUNT: r" ?(?:d|days?|beds?)$",
    ColumnType.SHARE: r" ?%$",
}
_OTHER_UNIT = {Unit.NIGHTS: re.compile(r"(\d+) ?(?:n|nights?)"), Unit.WEEKS: re.compile(r"(\d+) ?(?:w|wks?|weeks?)")}
_CLOCK = re.compile(
    r"(?:1899-12-3[01] |(?P<days>-?\d{1,6}) days? (?P<sign>[-+])?)?"
    r"(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d)(?:\.\d+)?)?"
)
"""Hours and minutes, alone, as Excel writes them, or after the days of an interval."""
_MONTHS = re.compile(r"-?\d+ (?:mons?|years?)\b")
_HOURS = re.compile(r"([\d.,]+) ?(?:h|hrs?|hours?) ?(?:([0-5]?\d) ?(?:m|mins?|minutes?)?)?")


class AmbiguousError(ValueError):
    """A number can be read in two ways: 1.200 may be twelve hundred, or one and a fifth."""


def has_months(text: str) -> bool:
    """Return whether this is an interval of Postgres with months or years, whose length in days is not known."""
    return bool(_MONTHS.match(text))


def find_proven_marks(texts: Iterable[str]) -> set[str]:
    """Return the decimal marks that these numbers prove. For example, 12,5 can only have a decimal comma."""
    proven = set()
    for text in texts:
        marks = [mark for mark in ".," if _parse_with_mark(text.lower(), mark) is not None]
        if len(marks) == 1:
            proven.add(marks[0])
    return proven


def parse_number(text: str, column: Column, decimal: str | None, scale: Scale = float) -> float:
    """Return the number in the column's unit. Raise ValueError if it cannot be read.

    `decimal` is the mark to use if the number can be read in two ways.
    `scale` converts a number that names no unit of its own.
    """
    text = text.lower().replace("−", "-")
    if column.units and (value := _parse_with_unit(text, column)) is not None:
        return value
    digits = re.sub(_UNIT_SUFFIX[column.kind], "", text)
    if digits != text:
        scale = _convert_percent if text.endswith("%") else float
    readings = {mark: scale(value) for mark in ".," if (value := _parse_with_mark(digits, mark)) is not None}
    if not readings:
        raise ValueError
    values = set(readings.values())
    if len(values) > 1 and decimal:
        return readings[decimal]
    plausible = [value for value in values if _is_plausible(value, column)]
    if len(plausible) > 1:
        raise AmbiguousError
    return plausible[0] if plausible else min(values)


def _convert_percent(percent: float) -> float:
    return percent / 100


def _parse_with_mark(text: str, decimal: str) -> float | None:
    """Return the number if it can be read with this decimal mark."""
    mark = re.escape(decimal)
    thousands = "[ ',]" if decimal == "." else "[ '.]"
    whole_part = rf"(?:\d+|[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+)"
    if not re.fullmatch(rf"[+-]?(?:{whole_part}(?:{mark}\d*)?|{mark}\d+)(?:e[+-]?\d\d?)?", text):
        return None
    return float(re.sub(thousands, "", text).replace(decimal, "."))


def _parse_with_unit(text: str, column: Column) -> float | None:
    """Return a duration that shows its own unit, such as 1:30, 1h30 or 2 nights. Otherwise return None."""
    if match := _CLOCK.fullmatch(text):
        on_clock = 60 * int(match["hours"]) + int(match["minutes"]) + int(match["seconds"] or 0) / 60
        minutes = DAY_MINUTES * int(match["days"] or 0) + (-on_clock if match["sign"] == "-" else on_clock)
        return minutes if column.kind is ColumnType.MINUTES else minutes / DAY_MINUTES
    if column.kind is ColumnType.MINUTES:
        if text == "1 day":
            return DAY_MINUTES
        if match := _HOURS.fullmatch(text.removeprefix("pt")):  # ISO 8601 writes PT1H30M
            return round(60 * float(match[1].replace(",", ".")) + int(match[2] or 0), 6)
        match = re.fullmatch(r"pt(\d+)m", text)
        return float(match[1]) if match else None
    unit = column.units[1]
    match = _OTHER_UNIT[unit].fullmatch(text)
    return build_scale(column, unit)(float(match[1])) if match else None


def _is_plausible(value: float, column: Column) -> bool:
    low, high = column.between or (value, value)
    return low <= value <= high and (column.kind is not ColumnType.COUNT or value.is_integer())
