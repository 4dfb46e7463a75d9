"""Find the unit that a header names, and convert numbers from that unit to ours."""

import re
from collections.abc import Callable, Collection
from functools import partial
from typing import TypeAlias

from theatreplan.etl.labels import split_header
from theatreplan.etl.tables import Column, Unit

Scale: TypeAlias = Callable[[float], float]

WORDS = {
    Unit.MINUTES: ("minutes", "minute", "mins", "min", "minuti", "minuten", "minutos"),
    Unit.HOURS: ("hours", "hour", "hrs", "hr", "h", "ore", "stunden", "std", "heures", "horas", "uren"),
    Unit.HHMM: ("hhmm", "hmm", "hhmmss"),
    Unit.SECONDS: ("seconds", "secs", "sec", "secondi", "sekunden"),
    Unit.DAYS: ("days", "d", "giorni", "tage", "jours", "dias", "días"),
    Unit.NIGHTS: ("nights", "night", "notti", "nächte", "nuits", "noches", "overnights"),
    Unit.WEEKS: ("weeks", "week", "wks", "settimane", "wochen", "semaines", "semanas"),
}
_UNIT_OF = {word: unit for unit, words in WORDS.items() for word in words}
_MINUTES_IN = {Unit.SECONDS: 1 / 60, Unit.MINUTES: 1, Unit.HOURS: 60, Unit.DAYS: 1440, Unit.WEEKS: 7 * 1440}
_HOURS_AND_MINUTES = re.compile(r"\b(?:hh?|hrs?|hours?) (?:and )?(?:mm?|mins?|minutes)\b")


def find_unit(header: str) -> Unit | None:
    """Return the unit that a header names, if any.

    A unit in brackets decides, and otherwise the last one: `minutes_sd (hours)` is in hours.
    """
    for part in (*reversed(re.findall(r"[(\[]([^)\]]*)", header)), header):
        words = split_header(part)
        if _HOURS_AND_MINUTES.search(" ".join(words)):
            return Unit.HHMM
        if named := [_UNIT_OF[word] for word in words if word in _UNIT_OF]:
            return named[-1]
    return None


def build_scale(column: Column, unit: Unit, cells: Collection[str] = ()) -> Scale:
    """Return a function that converts a number from `unit` to the column's own unit.

    `cells` are those of the whole column. The function raises ValueError for a number that the unit cannot have.
    """
    match unit:
        case Unit.HHMM:
            compact = any(cell.isdecimal() and (len(cell) > 2 or int(cell) > 12) for cell in cells)
            dotted = any(not cell.isdecimal() for cell in cells)
            return partial(_convert_hhmm, small_is_hours=dotted or not compact)
        case Unit.NIGHTS if column.name == "preop_days":
            return float
        case Unit.NIGHTS:
            return partial(_convert_nights, is_icu=column.name == "icu_days")
        case _:
            factor = _MINUTES_IN[unit] / _MINUTES_IN[column.units[0]]
            return lambda value: round(value * factor, 2)


def _convert_nights(nights: float, *, is_icu: bool) -> float:
    """Return the days that the nights touch, which is one more. No night in the ICU is no day there."""
    if nights < 0 or (nights == 0 and is_icu):
        return nights
    return nights + 1


def _convert_hhmm(value: float, *, small_is_hours: bool) -> float:
    """Return the minutes. 130 and 1.30 both give 90. So does 1.3, because a spreadsheet drops the zero."""
    starts_with_hours = not value.is_integer() or (small_is_hours and value <= 12)
    digits = round(100 * value, 6) if starts_with_hours else value
    hours, minutes = divmod(digits, 100)
    if minutes > 59 or not minutes.is_integer():
        raise ValueError
    return 60 * hours + minutes
