"""Numbers and durations, with either decimal mark."""

import re
from collections.abc import Iterable

from theatreplan.etl.cells.units import Scale, scale
from theatreplan.etl.tables import Column, ColumnType, Unit

_UNIT = {
    ColumnType.MINUTES: r" ?(?:m|mins?|minutes?|')\.?$",
    ColumnType.COUNT: r" ?(?:d|days?|beds?)$",
    ColumnType.SHARE: r" ?%$",
}
_OTHER_UNIT = {Unit.NIGHTS: re.compile(r"(\d+) ?(?:n|nights?)"), Unit.WEEKS: re.compile(r"(\d+) ?(?:w|wks?|weeks?)")}
_CLOCK = re.compile(r"(?:1899-12-3[01] |0 days )?(\d{1,6}):([0-5]\d)(?::([0-5]\d)(?:\.\d+)?)?")
_HOURS = re.compile(r"([\d.,]+) ?(?:h|hrs?|hours?) ?(?:([0-5]?\d) ?(?:m|mins?|minutes?)?)?")


class AmbiguousError(ValueError):
    """1.200 may be twelve hundred, or one and a fifth."""


def _reading(text: str, decimal: str) -> float | None:
    mark, thousands = re.escape(decimal), "[ ',]" if decimal == "." else "[ '.]"
    if not re.fullmatch(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+)(?:{mark}\d*)?|{mark}\d+)(?:e[+-]?\d\d?)?", text
    ):
        return None
    return float(re.sub(thousands, "", text).replace(decimal, "."))


def marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these numbers prove: 12,5 can only have a decimal comma."""
    readable = ([mark for mark in ".," if _reading(text.lower(), mark) is not None] for text in texts)
    return {marks[0] for marks in readable if len(marks) == 1}


def parse_number(text: str, column: Column, decimal: str | None, bare: Scale = float) -> float:
    """`decimal` settles a number that can be read in two ways. Raises ValueError.

    `bare` converts a number that names no unit of its own.
    """
    text = text.lower().replace("−", "-")
    if column.units and (value := _with_its_own_unit(text, column)) is not None:
        return value
    digits = re.sub(_UNIT[column.kind], "", text)
    convert = bare if digits == text else (lambda it: it / 100) if text.endswith("%") else float
    readings = {mark: convert(value) for mark in ".," if (value := _reading(digits, mark)) is not None}
    if not readings:
        raise ValueError
    values = set(readings.values())
    if len(values) > 1 and decimal:
        return readings[decimal]
    plausible = [value for value in values if _plausible(value, column)]
    if len(plausible) > 1:
        raise AmbiguousError
    return plausible[0] if plausible else min(values)


def _with_its_own_unit(text: str, column: Column) -> float | None:
    if found := _CLOCK.fullmatch(text):
        minutes = 60 * int(found[1]) + int(found[2]) + int(found[3] or 0) / 60
        return minutes if column.kind is ColumnType.MINUTES else minutes / 1440
    if column.kind is ColumnType.MINUTES:
        found = _HOURS.fullmatch(text.removeprefix("pt"))  # ISO 8601 writes PT1H30M
        if found:
            return round(60 * float(found[1].replace(",", ".")) + int(found[2] or 0), 6)
        return float(found[1]) if (found := re.fullmatch(r"pt(\d+)m", text)) else None
    unit = column.units[1]
    return scale(column, unit)(float(found[1])) if (found := _OTHER_UNIT[unit].fullmatch(text)) else None


def _plausible(value: float, column: Column) -> bool:
    low, high = column.between or (value, value)
    return low <= value <= high and (column.kind is not ColumnType.COUNT or value.is_integer())
