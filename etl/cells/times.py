"""Parse times of day, alone or at the end of a timestamp."""

import re
from functools import lru_cache
from typing import NamedTuple

DAY_MINUTES = 1440
_CLOCK = (
    r"(?P<hour>\d{1,2})[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,]\d+)?)? ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?)?"
)
_ALONE = re.compile(_CLOCK)
_TRAILING = re.compile(rf"(?<=\d)(?:t|,? +|:(?=\d\d:\d\d:))(?P<clock>{_CLOCK})$")
_COMPACT = re.compile(r"(?P<hour>\d{1,2}?)(?P<minute>\d\d)? ?(?:(?P<half>[ap])\.?m\.?|h)?")


class Clock(NamedTuple):
    """A time of day, as a cell gives it."""

    seconds: int
    """Seconds after midnight."""
    offset: int | None = None
    """Minutes ahead of UTC, if the cell names a zone."""


def split_timestamp(text: str) -> tuple[str, str]:
    """Return the text before a trailing time of day, and that time or "". Both are in lower case."""
    text = text.lower()
    match = _TRAILING.search(text)
    return (text[: match.start()], match["clock"]) if match else (text, "")


@lru_cache(maxsize=100_000)
def parse_clock(text: str) -> Clock:
    """Parse a time of day in lower case, without a date. 24:00 is the end of the day. Raise ValueError."""
    if re.fullmatch(r"0[.,](\d|\d{3,})", text):  # Excel's fraction of a day
        return Clock(60 * (round(float(text.replace(",", ".")) * DAY_MINUTES) % DAY_MINUTES))
    match = _ALONE.fullmatch(text) or _COMPACT.fullmatch(text)
    if match is None or re.fullmatch(r"0\.\d\d", text):  # 0.25 may be 06:00 or 00:25
        raise ValueError
    parts = match.groupdict()
    hour, minute, second = (int(parts.get(name) or 0) for name in ("hour", "minute", "second"))
    is_too_late = hour > 12 if parts["half"] else (hour, minute, second) > (24, 0, 0)
    if minute > 59 or second > 59 or is_too_late:
        raise ValueError
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    return Clock(3600 * hour + 60 * minute + second, _parse_offset(parts.get("zone")))


def _parse_offset(zone: str | None) -> int | None:
    if zone is None:
        return None
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return (-1 if "-" in zone else 1) * (60 * int(digits[:2]) + int(digits[2:]))


def parse_time(text: str) -> int:
    """Return the minutes after midnight, without converting a time zone. Raise ValueError."""
    before, clock = split_timestamp(text)
    return parse_clock(clock or before).seconds // 60
