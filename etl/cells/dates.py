"""Dates, in the spellings that old systems and Excel produce."""

import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from datetime import date, timedelta

from theatreplan.etl.cells.times import split_timestamp

EXCEL_EPOCH = date(1899, 12, 30)
_MONTHS = (
    "january gennaio,february febbraio,march marzo,april aprile,may maggio,june giugno,july luglio,"
    "august agosto,september sept settembre,october ottobre,november novembre,december dicembre"
)
_MONTH = {
    spelling: number
    for number, names in enumerate(_MONTHS.split(","), 1)
    for name in names.split()
    for spelling in (name, name[:3])
}
_SLIPS = 0.02
"""Up to this share of a log's dates, those in the other order are slips of the hand."""
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/. ]) ?(\d{1,2})\2 ?(\d{4}|\d\d)")
_BEGINNING_OF_TIME = re.compile(
    r"[0\W]*0[0\W]*|-infinity|0?[01]\W0?[01]\W1900|(0001|1753|1800|1900|1901|1970)\W?0?1\W?0?[01]"
    r"|(0?1|jan)\W(0?1|jan)\W(0001|1753|1800|1900|1901|1970)|1899\W?12\W?3[01]|(3[01]\W(12|dec)|12\W3[01])\W1899"
)
_LAST_DAYS = {date(2079, 6, 6), date(2049, 12, 31)}
_ROUND_DAYS = {(1, 1), (9, 9), (12, 30), (12, 31)}


def day_part(text: str) -> str:
    """Without the weekday before it and the time after it."""
    return _WEEKDAY.sub("", split_timestamp(text)[0])


def is_placeholder(text: str) -> bool:
    """Whether this is how a system that must have a date writes none: its first day, its last, or zeros."""
    return is_never(text) or bool(_BEGINNING_OF_TIME.fullmatch(day_part(text)))


def is_never(text: str) -> bool:
    """The last day of some system's calendar, or one so far off that nobody means it."""
    day = day_part(text)
    for order in ("dmy", "mdy"):
        with suppress(ValueError, OverflowError):
            found = parse_date(day, order)
            is_round = (found.month, found.day) in _ROUND_DAYS
            return found in _LAST_DAYS or found.year >= (2099 if is_round else 2200)
    return day in ("infinity", "2958465") or bool(re.fullmatch(r"9{6,8}|99\W99\W99(99)?|9999\W99\W99", day))


def looks_swapped(days: Collection[str]) -> bool:
    """A spreadsheet in another locale converts only what it can: 05/01 becomes the 1st of May, and 17/01 stays text."""
    as_text = [day for day in days if _YEAR_LAST.fullmatch(day)]
    converted = []
    for day in set(days).difference(as_text):
        with suppress(ValueError, OverflowError):
            converted.append(parse_date(day, "dmy"))
    left_alone = bool(as_text) and all(orders_shown(Counter([day])) for day in as_text)
    return left_alone and all(it.day <= 12 for it in converted) and any(it.day != it.month for it in converted)


def orders_shown(days: Counter[str], *, despite_slips: bool = False) -> set[str]:
    """The orders that these day parts prove: 17/07/2020 can only be day first."""
    shown = Counter[str]()
    for day, times in days.items():
        if (found := _YEAR_LAST.fullmatch(day)) and not _could_start_with_year(found):
            first, second = int(found[1]), int(found[3])
            if min(first, second) <= 12 < max(first, second) <= 31:
                shown["dmy" if first > 12 else "mdy"] += times
    return {order for order, times in shown.items() if not despite_slips or times > _SLIPS * shown.total()}


def _could_start_with_year(found: re.Match[str]) -> bool:
    return found[2] == "-" and len(found[4]) == 2


def needs_order(text: str) -> bool:
    """Whether the date reads differently in another order."""
    found = _YEAR_LAST.fullmatch(day_part(text))
    if found is None:
        return False
    first, second = int(found[1]), int(found[3])
    return _could_start_with_year(found) or (first != second and max(first, second) <= 12)


def parse_date(text: str, order: str) -> date:
    """The date as written, whatever time follows it. Raises ValueError."""
    text = day_part(text)
    if found := re.fullmatch(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})", text) or re.fullmatch(
        r"(\d{4})(\d\d)(\d\d)", text
    ):
        return date(*map(int, found.groups()))
    if found := re.fullmatch(r"(\d{5})([.,]\d+)?", text):
        return EXCEL_EPOCH + timedelta(days=int(found[1]))
    if found := _YEAR_LAST.fullmatch(text):
        parts = dict(zip(order, (found[1], found[3], found[4]), strict=True))
        return date(_year(parts["y"]), int(parts["m"]), int(parts["d"]))
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    months, numbers = [_MONTH[word] for word in words if word in _MONTH], [word for word in words if word.isdigit()]
    if (len(words), len(months), len(numbers)) != (3, 1, 2) or max(map(len, numbers)) > 4:
        raise ValueError
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return date(_year(year), months[0], int(day))


def _year(digits: str) -> int:
    return int(digits) + (2000 if len(digits) == 2 else 0)
