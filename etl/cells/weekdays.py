"""Parse the days of the week, and the weeks of a cycle, on which a session repeats."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress

from theatreplan.etl.labels import fold_accents
from theatreplan.etl.timetable import WEEKDAYS

_LANGUAGES = (
    "mondays tuesdays wednesdays/weds thursdays fridays saturdays sundays",
    "lunedi martedi mercoledi giovedi venerdi sabato domenica",
    "lunes martes miercoles jueves viernes sabados domingos",
    "segundas tercas quartas quintas sextas sabados domingos",
    "lundis mardis mercredis jeudis vendredis samedis dimanches",
    "montags dienstags mittwochs donnerstags freitags samstags/sonnabend sonntags",
    "maandag dinsdag woensdag donderdag vrijdag zaterdag zondag",
    "mandag tisdag/tirsdag onsdag torsdag fredag lordag sondag",
    "poniedzialek/pn wtorek sroda czwartek piatek/pt sobota niedziela/nd",
)
"""Monday to Sunday, without accents. Any beginning of two letters or more counts."""
_TOKEN = re.compile(r"[^\W\d_]+|\d+|[-–]")
_JOINING_WORDS = {"and", "e", "y", "et", "und", "en", "og", "och", "i"}
_RANGE_WORDS = {"-", "–", "to", "a", "al", "au", "bis", "tot"}


def choose_weekday_parser(cells: Collection[str]) -> Callable[[str], str]:
    """Return a parser for the language that reads the most cells. It gives text such as `Mon; Wed`.

    The column decides, because `Do` is Thursday in German and Sunday in Spanish.
    """
    readings = [_read_all(cells, language) for language in _LANGUAGES]
    most = max(map(len, readings))

    def parse(cell: str) -> str:
        found = {reading[cell] for reading in readings if len(reading) == most and cell in reading}
        found = found or {reading[cell] for reading in readings if cell in reading}
        if len(found) != 1:
            raise ValueError
        return found.pop()

    return parse


def is_weekday_name(cell: str) -> bool:
    """Return whether the cell names days of the week in words."""
    return not re.search(r"\d", cell) and any(_read_all([cell], language) for language in _LANGUAGES)


def parse_weeks(cell: str) -> str:
    """Return a cycle's weeks as text such as `1; 3`. Week A is 1. Raise ValueError."""

    def read_week(word: str) -> int:
        return ord(word) - ord("a") + 1 if word in list("abcd") else int(word)

    text = re.sub(r"\b(?:weeks?|wks?|w)(?![a-z])", " ", cell.casefold())
    return "; ".join(map(str, _read_numbers(text, read_week, 53, {"-", "–", "to"})))


def _read_all(cells: Collection[str], language: str) -> dict[str, str]:
    """Return the reading of each cell that this language can read. The numbers run from 1 for Monday."""

    def read_day(word: str) -> int:
        if word.isdecimal():
            return int(word)
        spellings = (names.split("/") for names in language.split())
        (number,) = (number for number, names in enumerate(spellings, 1) if any(n.startswith(word) for n in names))
        if len(word) < 2:
            raise ValueError
        return number

    readings = {}
    for cell in cells:
        with suppress(ValueError):
            text = re.sub(r"[- ]feiras?", "", fold_accents(cell.casefold()))
            readings[cell] = "; ".join(WEEKDAYS[day - 1] for day in _read_numbers(text, read_day, 7, _RANGE_WORDS))
    return readings


def _read_numbers(text: str, read: Callable[[str], int], highest: int, range_words: set[str]) -> list[int]:
    """Return the numbers of a list with ranges, such as `1-3 and 5`. Raise ValueError."""
    numbers: list[int] = []
    is_range = False
    for token in _TOKEN.findall(re.sub(r"\.0+$", "", text)):
        if token in range_words and numbers:
            is_range = True
        elif token not in _JOINING_WORDS:
            number = read(token)
            if not 1 <= number <= highest or (is_range and number <= numbers[-1]):
                raise ValueError
            numbers += range(numbers[-1] + 1, number + 1) if is_range else [number]
            is_range = False
    if is_range or not numbers:
        raise ValueError
    return sorted(set(numbers))
