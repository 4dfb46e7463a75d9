"""Dates and times of day, in the spellings that old systems and Excel produce."""

import re
from collections.abc import Iterable
from datetime import date, timedelta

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
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_CLOCK = r"(\d{1,2})[:.h](\d\d)(?:[:.]\d\d(?:[.,]\d+)?)? ?(?:([ap])\.?m\.?)? ?(?:z|utc|[+-]\d\d(?::?\d\d)?)?"
_TRAILING_CLOCK = re.compile(rf"(?<=\d)(?:t|,? +|:(?=\d\d:\d\d:)){_CLOCK}$")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/. ]) ?(\d{1,2})\2 ?(\d{4}|\d\d)")


def _day_part(text: str) -> str:
    """The date as written. A timestamp's time of day and zone are dropped, not converted."""
    return _TRAILING_CLOCK.sub("", _WEEKDAY.sub("", text.lower()))


def orders_shown(texts: Iterable[str]) -> set[str]:
    """The orders that these dates prove: 17/07/2020 can only be day first."""
    shown = set()
    for text in texts:
        if (found := _YEAR_LAST.fullmatch(_day_part(text))) and not _could_start_with_year(found):
            first, second = int(found[1]), int(found[3])
            if min(first, second) <= 12 < max(first, second) <= 31:
                shown.add("dmy" if first > 12 else "mdy")
    return shown


def _could_start_with_year(found: re.Match[str]) -> bool:
    return found[2] == "-" and len(found[4]) == 2


def needs_order(text: str) -> bool:
    """Whether the date reads differently in another order."""
    found = _YEAR_LAST.fullmatch(_day_part(text))
    if found is None:
        return False
    first, second = int(found[1]), int(found[3])
    return _could_start_with_year(found) or (first != second and max(first, second) <= 12)


def parse_date(text: str, order: str) -> date:
    """Raises ValueError."""
    text = _day_part(text)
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


def parse_time(text: str) -> int:
    """Minutes after midnight. Raises ValueError."""
    text = text.lower()
    if re.fullmatch(r"0[.,](\d|\d{3,})", text):  # Excel's fraction of a day
        return round(float(text.replace(",", ".")) * 1440) % 1440
    found = (
        _TRAILING_CLOCK.search(text)
        or re.fullmatch(_CLOCK, text)
        or re.fullmatch(r"(\d{1,2}?)(\d\d)? ?(?:([ap])\.?m\.?|h)?", text)
    )
    if found is None or re.fullmatch(r"0\.\d\d", text):  # 0.25 may be 06:00 or 00:25
        raise ValueError
    hour, minute = int(found[1]), int(found[2] or 0)
    if minute > 59 or hour > (12 if found[3] else 23):
        raise ValueError
    return 60 * (hour % 12 + 12 * (found[3] == "p") if found[3] else hour) + minute
