"""The unit that a header names, and bare numbers of that unit in ours."""

import re
from collections.abc import Callable, Iterable
from typing import TypeAlias

from theatreplan.etl.labels import header_words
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
_HOURS_AND_MINUTES = re.compile(r"\b(?:hh?|hrs?|hours?) (?:and )?(?:mm?|mins?|minutes)\b")


def unit_named(header: str) -> Unit | None:
    """What stands in brackets decides, and otherwise the last unit: `minutes_sd (hours)` is in hours."""
    for part in (*reversed(re.findall(r"[(\[]([^)\]]*)", header)), header):
        words = header_words(part)
        if _HOURS_AND_MINUTES.search(" ".join(words)):
            return Unit.HHMM
        if named := [_UNIT_OF[word] for word in words if word in _UNIT_OF]:
            return named[-1]
    return None


def scale(column: Column, unit: Unit, cells: Iterable[str] = ()) -> Scale:
    """`cells` are the whole column's. The result raises ValueError for a number that the unit cannot have."""
    match unit:
        case Unit.HHMM:
            compact = any(cell.isdecimal() and (len(cell) > 2 or int(cell) > 12) for cell in cells)
            dotted = any(not cell.isdecimal() for cell in cells)
            return lambda value: _hours_and_minutes(value, small_is_hours=dotted or not compact)
        case Unit.NIGHTS if column.name == "preop_days":
            return float
        case Unit.NIGHTS:  # n nights touch n + 1 days, but no night in the ICU is no day there
            return lambda nights: nights + (nights > 0 or (nights == 0 and column.name != "icu_days"))
        case _:
            factor = _MINUTES_IN[unit] / _MINUTES_IN[column.units[0]]
            return lambda value: round(value * factor, 2)


_MINUTES_IN = {Unit.SECONDS: 1 / 60, Unit.MINUTES: 1, Unit.HOURS: 60, Unit.DAYS: 1440, Unit.WEEKS: 7 * 1440}


def _hours_and_minutes(value: float, *, small_is_hours: bool) -> float:
    """130 and 1.30 are an hour and a half. So is 1.3, since a spreadsheet drops the zero."""
    digits = round(100 * value, 6) if not value.is_integer() or (small_is_hours and value <= 12) else value
    hours, minutes = divmod(digits, 100)
    if minutes > 59 or not minutes.is_integer():
        raise ValueError
    return 60 * hours + minutes
