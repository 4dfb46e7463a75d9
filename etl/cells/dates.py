"""Parse dates, in the spellings that old systems and Excel produce."""

import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from datetime import date, timedelta

from theatreplan.etl.cells.times import split_timestamp

EXCEL_EPOCH = date(1899, 12, 30)
MAC_EPOCH = date(1904, 1, 1)
_MONTH_NAMES = (
    "january gennaio,february febbraio,march marzo,april aprile,may maggio,june giugno,july luglio,"
    "august agosto,september sept settembre,october ottobre,november novembre,december dicembre"
)
_MONTH_NUMBERS = {
    spelling: number
    for number, names in enumerate(_MONTH_NAMES.split(","), 1)
    for name in names.split()
    for spelling in (name, name[:3])
}
_RARE_SHARE = 0.02
"""Up to this share of a log's dates, those in the other order are taken as typing errors."""
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)")
_EXCEL_SERIAL = re.compile(r"(\d{5})([.,]\d+)?")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/. ]) ?(\d{1,2})\2 ?(\d{4}|\d\d)")
_BEGINNING_OF_TIME = re.compile(
    r"[0\W]*0[0\W]*|-infinity|0?[01]\W0?[01]\W1900|(0001|1753|1800|1900|1901|1970)\W?0?1\W?0?[01]"
    r"|(0?1|jan)\W(0?1|jan)\W(0001|1753|1800|1900|1901|1970)|1899\W?12\W?3[01]|(3[01]\W(12|dec)|12\W3[01])\W1899"
)
_DAY_AND_MONTH_FIRST = re.compile(r"([0-3]?\d)([0-3]\d)((?:19|20)\d\d)")
"""Such as 14122026. It cannot be mistaken for a date that starts with its year, whose month would be 19 or 20."""
_ANY_DATE = re.compile(
    r"\D{0,12}(?:\d{1,2}(\W)\d{1,2}\1\d\d(?:\d\d)?|\d{1,2}\W[^\W\d]{3,4}\W\d\d|\d{1,2}\D{1,16}(?:19|20)\d\d"
    r"|(?:19|20)\d\d\D{1,2}\d{1,2}\D{1,2}\d{1,2}\D?)(?:\D.{0,22})?|(?:19|20)\d\d[01]\d[0-3]\d|4\d{4}(?:[.,]\d+)?"
)
_LAST_DAYS = {date(2079, 6, 6), date(2049, 12, 31)}
_ROUND_DAYS = {(1, 1), (9, 9), (12, 30), (12, 31)}


def extract_date(text: str) -> str:
    """Return the date in lower case, without the weekday before it and the time after it."""
    day = _WEEKDAY.sub("", split_timestamp(text)[0])
    match = _DAY_AND_MONTH_FIRST.fullmatch(day)
    return "/".join(match.groups()) if match else day


def looks_like_date(text: str) -> bool:
    """Return whether the text has the form of a date, in any language. It may still not be one that can be read."""
    return bool(_ANY_DATE.fullmatch(text) or _DAY_AND_MONTH_FIRST.fullmatch(text))


def is_placeholder(text: str) -> bool:
    """Return whether the date stands for "none": a system's first day, its last day, or zeros."""
    return is_never(text) or bool(_BEGINNING_OF_TIME.fullmatch(extract_date(text)))


def is_never(text: str) -> bool:
    """Return whether this is the last day of some system's calendar, or too far off to be meant."""
    day = extract_date(text)
    for order in ("dmy", "mdy"):
        with suppress(ValueError, OverflowError):
            parsed = parse_date(day, order)
            is_round = (parsed.month, parsed.day) in _ROUND_DAYS
            return parsed in _LAST_DAYS or parsed.year >= (2099 if is_round else 2200)
    return day == "2958465" or bool(re.fullmatch(r"9{6,8}|99\W99\W99(99)?|9999\W99\W99", day))


def looks_swapped(days: Collection[str]) -> bool:
    """Return whether a spreadsheet seems to have swapped day and month.

    A spreadsheet in another locale converts only what it can: 05/01 becomes the 1st of May, and 17/01 stays text.
    """
    as_text = [day for day in days if _YEAR_LAST.fullmatch(day)]
    converted = []
    for day in set(days).difference(as_text):
        with suppress(ValueError, OverflowError):
            converted.append(parse_date(day, "dmy"))
    if not as_text or not all(find_proven_orders(Counter([day])) for day in as_text):
        return False
    all_could_swap = all(parsed.day <= 12 for parsed in converted)
    return all_could_swap and any(parsed.day != parsed.month for parsed in converted)


def find_proven_orders(days: Counter[str], *, ignore_rare: bool = False) -> set[str]:
    """Return the orders that these dates prove. For example, 17/07/2020 can only be day first."""
    orders = Counter[str]()
    for day, count in days.items():
        if (match := _YEAR_LAST.fullmatch(day)) and not _could_start_with_year(match):
            first, second = int(match[1]), int(match[3])
            if min(first, second) <= 12 < max(first, second) <= 31:
                orders["dmy" if first > 12 else "mdy"] += count
    threshold = _RARE_SHARE * orders.total() if ignore_rare else 0
    return {order for order, count in orders.items() if count > threshold}


def _could_start_with_year(match: re.Match[str]) -> bool:
    return match[2] == "-" and len(match[4]) == 2


def needs_order(text: str) -> bool:
    """Return whether the date reads differently in another order."""
    match = _YEAR_LAST.fullmatch(extract_date(text))
    if match is None:
        return False
    first, second = int(match[1]), int(match[3])
    return _could_start_with_year(match) or (first != second and max(first, second) <= 12)


def parse_date(text: str, order: str, epoch: date = EXCEL_EPOCH) -> date:
    """Return the date as written, whatever time follows it. Raise ValueError if it is not a date."""
    text = extract_date(text)
    if text == "infinity":
        return date.max
    if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        return date(*map(int, match.groups()))
    if match := _EXCEL_SERIAL.fullmatch(text):
        return epoch + timedelta(days=int(match[1]))
    if match := _YEAR_LAST.fullmatch(text):
        parts = dict(zip(order, (match[1], match[3], match[4]), strict=True))
        return date(_parse_year(parts["y"]), int(parts["m"]), int(parts["d"]))
    return _parse_date_with_month_name(text)


def _parse_date_with_month_name(text: str) -> date:
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    months = [_MONTH_NUMBERS[word] for word in words if word in _MONTH_NUMBERS]
    numbers = [word for word in words if word.isdigit()]
    if len(words) != 3 or len(months) != 1 or len(numbers) != 2 or max(map(len, numbers)) > 4:
        raise ValueError
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return date(_parse_year(year), months[0], int(day))


def _parse_year(digits: str) -> int:
    return int(digits) + (2000 if len(digits) == 2 else 0)
