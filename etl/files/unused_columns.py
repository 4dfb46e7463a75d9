"""Account for the columns that are not read. One that divides the rows may say who can be booked."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import lru_cache

from theatreplan.etl.cells import dates, null_values
from theatreplan.etl.labels import label_key
from theatreplan.etl.snapshot import RawTable, UnusedColumn, format_rows
from theatreplan.etl.tables import BEDS, CLOSURES, SURGEONS, THEATRE_LOG, WAITING_LIST, Table

_FEW_CODES, _MOST_CODES = 12, 30
"""A column of codes has at most so many different values: in any table, and in a long one."""
_ROWS_FOR_A_CODE = 10
_LONGEST_CODE = 30
_MOST_NAMED = 6
_MOSTLY = 0.8
_NUMBER = re.compile(r"[-+]?[\d.,]*[1-9][\d.,]*%?")
_REMOVED = re.compile(
    r"(?:(?:patient|pt)[ _])?(cancell?ed|removed|deleted|withdrawn|deceased|died|suspended|on[ _]hold|"
    r"annullat[oa]|cancellat[oa]|decedut[oa]|sospes[oa]|storniert|abgesagt|annulée?|cancelad[oa])(?![^\W_])",
    re.IGNORECASE,
)
"""Free text has too many values to divide the rows, so its first word is all that can be checked."""


class _Sign(IntEnum):
    """Why a column may matter. The strongest reason is first."""

    REMOVAL_WORD = 1
    SOME_DATES = 2
    FEW_VALUES = 3
    FILLED = 4


class _Profile:
    """What one column's cells are like. Of a column with many values, such as names, no cell is kept."""

    def __init__(self, header: str) -> None:
        self.header = header
        self.rows = 0
        self.filled = 0
        self.dated: list[int] = []
        self._undated: set[str] = set()
        """The first few values that are no dates."""
        self.numbers = 0
        self.removals: dict[int, str] = {}
        self._counts = Counter[str]()
        self._spellings: dict[str, str] = {}

    def add(self, number: int, cell: str) -> None:
        self.rows += 1
        if removal := _REMOVED.match(cell):
            self.removals[number] = removal[1]
        if len(self._counts) > _MOST_CODES and not self.dated:
            return  # names, numbers or free text: there is no more to learn
        key, is_date, is_number = _examine(cell)
        if len(self._counts) <= _MOST_CODES:
            self._counts[self._spellings.setdefault(key, cell if key else "")] += 1
        if key:
            self.filled += 1
            self.numbers += is_number
            if is_date:
                self.dated.append(number)
            elif len(self._undated) < 2:
                self._undated.add(key)

    @property
    def holds_dates(self) -> bool:
        """Whether most cells are dates, or all but one word, which then means "none"."""
        return bool(self.dated) and (len(self.dated) >= _MOSTLY * self.filled or len(self._undated) == 1)

    @property
    def holds_codes(self) -> bool:
        most = min(max(_FEW_CODES, self.rows // _ROWS_FOR_A_CODE), _MOST_CODES)
        return len(self._counts) <= most and not self.holds_dates

    def find_sign(self, table: Table) -> tuple[_Sign, str] | None:
        """Return why the column may matter, and words for that. They quote no cell, so they are safe to log."""
        values = len(self._counts)
        if self.removals:
            words = " or ".join(sorted(set(self.removals.values()))[:3])
            return _Sign.REMOVAL_WORD, f"{words} in {format_rows(self.removals, 3)}"
        if self.holds_dates and len(self.dated) < self.rows:
            return _Sign.SOME_DATES, f"a date in {format_rows(self.dated, 3)}"
        if self.holds_codes and (1 < values < self.rows or values == 2):
            return _Sign.FEW_VALUES, f"{values} values"
        if table in (BEDS, SURGEONS) and self.numbers >= _MOSTLY * self.filled > 0 and not self.holds_dates:
            return _Sign.FILLED, "numbers"  # such as the closed beds, which may be the same on every day
        if table is CLOSURES and self.filled:
            return _Sign.FILLED, "filled"  # such as the only room that is closed
        return None

    def count_codes(self) -> dict[str, int]:
        """Return the number of rows with each value, or nothing if the values could be people's names."""
        counts = dict(self._counts.most_common())
        values = [value for value in counts if value]
        if not self.holds_codes or any(len(value) > _LONGEST_CODE for value in values):
            return {}
        most = max((counts[value] for value in values), default=0)
        are_codes = most > 2 or all(len(value) <= 3 for value in values) or (most > 1 and bool(self.removals))
        return counts if are_codes else {}


@lru_cache(maxsize=10_000)
def _examine(cell: str) -> tuple[str, bool, bool]:
    """Return a cell's key, whether it is a date, and whether it is a number other than 0."""
    if (
        not cell
        or null_values.is_blank(cell)
        or (len(cell) > 7 and not cell[0].isalpha() and dates.is_placeholder(cell))
    ):
        return "", False, False
    return label_key(cell), dates.looks_like_date(cell), bool(_NUMBER.fullmatch(cell))


def says_removed(cell: str) -> bool:
    """Return whether the cell begins with a word such as `Cancelled`."""
    return bool(_REMOVED.match(cell))


class UnusedColumns:
    """Watches the columns that no setting accounts for, row by row."""

    def __init__(self, table: Table, headers: Mapping[int, str], carried: Mapping[int, str]) -> None:
        """`carried` columns have a use, and are watched only for a word that says that a row has gone."""
        self._table = table
        self._profiles = {position: _Profile(header) for position, header in {**headers, **carried}.items()}
        self._carried = carried

    def watch(self, number: int, row: Sequence[str]) -> None:
        for position, profile in self._profiles.items():
            profile.add(number, row[position])

    def report(self, raw: RawTable, already_named: Sequence[str]) -> None:
        """Describe each column in `raw.unused`, and add one warning for all those that may matter."""
        found = []
        for position, profile in self._profiles.items():
            sign = profile.find_sign(self._table)
            if position not in self._carried:
                words = sign[1] if sign else ""
                raw.unused.append(UnusedColumn(profile.header, words, profile.holds_dates, profile.count_codes()))
            elif sign and sign[0] is not _Sign.REMOVAL_WORD:
                continue
            if sign and profile.header not in already_named:
                found.append((sign[0], len(profile.count_codes()) or _MOST_CODES, f"{profile.header} ({sign[1]})"))
        if found:
            found.sort(key=lambda entry: entry[:2])
            hint = self._suggest_meaning(raw, {sign for sign, *_ in found})
            raw.warnings.append(self._build_warning([words for *_, words in found], hint))

    def _suggest_meaning(self, raw: RawTable, signs: set[_Sign]) -> str:
        """Return what such columns most often are, or ""."""
        if self._table is WAITING_LIST and _Sign.SOME_DATES in signs:
            return "A date given to a patient is booked_date, and days away go in the table unavailability. "
        if self._table is THEATRE_LOG and "outcome" not in raw.columns:
            return "Without outcome, every row counts as done. "
        return "The column beds must count only those that are open. " if self._table is BEDS else ""

    def _build_warning(self, columns: Sequence[str], hint: str) -> str:
        more = f" and {len(columns) - _MOST_NAMED} more" if len(columns) > _MOST_NAMED else ""
        subject, each = ("these unused columns", "each") if len(columns) > 1 else ("an unused column", "it")
        return (
            f"{subject} may say which rows count: {', '.join(columns[:_MOST_NAMED])}{more}. {hint}"
            f"List the values to keep under [filter], map {each} under [columns], "
            f"or list {each} under [ignore], as {self._table.name} = [...]"
        )
