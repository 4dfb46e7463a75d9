"""Tell a file's entries (its rows of data) from its titles, totals, comments and footers.

A row is left out only if it cannot be an entry. A doubtful row is read, and validation may then reject it.
"""

import re
from collections.abc import Collection, Mapping, Sequence

from theatreplan.etl.labels import label_key
from theatreplan.etl.tables import ColumnType, Table

_TOTAL = r"total g[eé]n[eé]ral|(?:sub ?-?)?totals?|totale|totaal|totali|summe|gesamt|gesamtergebnis"
_STATISTIC = rf"{_TOTAL}|sum|count|average|avg|mean|median"
_COUNTED = (
    r"grand|overall|all|of|on|the|for|number|no|n|complessivo|generale|waiting|list|listed|expected|"
    r"(?:row|record|line|item|case|patient|session|operation|procedure|bed|day|minute|min|hour|hr)s?|entries|time|h"
)
_HAS_STATISTIC = re.compile(rf"\b(?:{_STATISTIC})\b")
_TOTAL_WORDS = re.compile(rf"\b(?:{_STATISTIC}|{_COUNTED})\b|[\W\d]")
_FOOTER = re.compile(
    r"\W*(?:(?:report |list |data |last )?(?:printed|exported|generated|created|extracted|updated|produced|prepared)\b"
    r"|(?:source|notes?|n\.?b|filters?|user|run (?:date|by|on|at)|completion time)\.? ?:|(?:data )?as (?:of|at) \d"
    r"|page \d|end of (?:the )?(?:report|list|file|data|export)|(?:strictly )?confidential\b|copyright\b"
    r"|\d+ (?:row|record|line|case|patient|session)s?\b)"
)
_COMMENT = re.compile(r"#(?!\w*\d\w*$)|```|-- |// ")
_RULED_LINE = re.compile(r"[-=+_*: ]+")
_UNIT = re.compile(
    r"[(\[].*[)\]]|-|units?|text|id|code|name|date|time|number|count|integer|beds|"
    r"min|mins|minutes|h|hrs?|hours|d|days|nights|weeks|[dmy]{1,4}(?:[-/.][dmy]{1,4}){2}|h{1,2}[:.]?mm(?::ss)?"
)
_NUMBER = re.compile(r"[-+]?[\d.,: ']+%?")
_DATE = re.compile(r"\d[-/.]\d+[-/.]\d|\d{5}|\d\W*[a-z]{3}\w*\W*\d|[a-z]{3} \d+\w*,? \d", re.IGNORECASE)
_PROSE = re.compile(r"\S\s+\S+\s+\S|: |^\(")
_SENTENCE = re.compile(r": |^[(*]|\.$")
_UNSPLIT = re.compile(r"(?:(?:[;|\t]|,(?! )).*){2}")
"""A whole row in one cell: it has another separator, or quotes around it."""
_NAME_TYPES = (ColumnType.LABEL, ColumnType.TEXT)


class RowClassifier:
    """Judges a row by its cells, and by how the table's clear entries look."""

    def __init__(self, table: Table, header: Sequence[str], positions: Mapping[str, int]) -> None:
        self._table = table
        self._header = header
        self._positions = positions
        kinds = [(position, table[name].kind) for name, position in positions.items()]
        # The positions of the columns of each sort. A figure is a number, a date, a time or a flag.
        self._ids = [positions[name] for name in table.key if name in positions and table[name].kind is ColumnType.ID]
        self._dates = [position for position, kind in kinds if kind is ColumnType.DATE]
        self._figures = [position for position, kind in kinds if kind not in (ColumnType.ID, *_NAME_TYPES)]
        self._names = [position for position, kind in kinds if kind in _NAME_TYPES]
        self._seen: dict[int, set[str]] = {position: set() for position in positions.values()}
        """The patterns of the clear entries' cells, by position."""
        self._entry_count = 0
        self._first, self._end = _find_table_edges(header, positions.values())

    def is_empty(self, row: Sequence[str]) -> bool:
        """Return whether the row has no cell inside the table. Cells beyond a column without a header are outside."""
        return not any(row[self._first : self._end])

    def is_clear_entry(self, row: Sequence[str]) -> bool:
        """Return whether the row is an entry, whatever the other rows hold."""
        filled = [cell for cell in row[: self._end] if cell]
        if len(filled) > 2 and any(_DATE.search(row[position]) for position in self._dates):
            return len(filled) > 3 or not _FOOTER.match(filled[0].casefold())
        text = " ".join(filled).casefold()
        if len(filled) < 2 or _COMMENT.match(filled[0]) or _FOOTER.match(text) or _HAS_STATISTIC.search(text):
            return False
        has_id = any(_has_digit(row[position]) and row[position] != self._header[position] for position in self._ids)
        return has_id or self._has_figure(row)

    def learn(self, entries: Collection[Sequence[str]]) -> None:
        """Remember how the clear entries look. Their cells must be in the order of `positions`."""
        self._entry_count = len(entries)
        for position, cells in zip(self._positions.values(), zip(*entries, strict=True), strict=False):
            self._seen[position] |= {self._make_pattern(position, cell) for cell in set(cells) if cell}

    def is_entry_above_the_header(self, row: Sequence[str]) -> bool:
        """Return whether a row above the header looks like the entries below it.

        Sorting a sheet with its header selected puts the header among the entries.
        """
        familiar = [position for position in self._seen if self._is_familiar(position, row[position])]
        needed = 2 if set(familiar) & set(self._ids) else 3
        only_numbers = all(_NUMBER.fullmatch(row[position]) and position not in self._dates for position in familiar)
        return len(familiar) >= needed and not only_numbers

    def is_units(self, row: Sequence[str]) -> bool:
        """Return whether the row is a second line of the header, such as `min, days`."""
        cells = [
            row[position]
            for position in range(self._first, self._end)
            if row[position] not in ("", self._header[position])
        ]
        return all(_UNIT.fullmatch(cell.casefold()) and not _has_digit(cell) for cell in cells)

    def is_decoration(self, row: Sequence[str], *, at_the_end: bool) -> bool:
        """Return whether the row is a repeated header, a ruled line, a total, a comment or a footer."""
        filled = {position: cell for position, cell in enumerate(row[: self._end]) if cell}
        repeats_header = all(row[position] == self._header[position] for position in self._seen)
        if repeats_header or all(map(_RULED_LINE.fullmatch, filled.values())) or self._is_total(filled):
            return True
        if self._has_familiar_id_or_name(row):
            return False
        first_position, first_cell = next(iter(filled.items()))
        if _FOOTER.match(first_cell.casefold()):
            return not any(
                _NUMBER.fullmatch(row[position]) for position in self._figures if position not in self._dates
            )
        if _COMMENT.match(first_cell):
            return not self._has_figure(row)
        return at_the_end and len(filled) == 1 and self._is_prose(first_position, first_cell)

    def _has_figure(self, row: Sequence[str]) -> bool:
        return any(row[position][:1].isdigit() for position in self._figures)

    def _has_familiar_id_or_name(self, row: Sequence[str]) -> bool:
        return any(
            self._is_familiar(position, row[position]) or self._is_familiar(position, row[position].lstrip("#-/ "))
            for position in (*self._ids, *self._names)
        )

    def _has_familiar_id(self, cells: Mapping[int, str]) -> bool:
        return any(self._is_familiar(position, cells[position]) for position in self._ids if position in cells)

    def _is_total(self, filled: Mapping[int, str]) -> bool:
        """Return whether the row has only figures and words that name a total. `Total hip replacement` has others."""
        if any(_DATE.search(filled.get(position, "")) for position in self._dates):
            return False
        words = {position: cell.casefold() for position, cell in filled.items() if not _NUMBER.fullmatch(cell)}
        if self._has_familiar_id(words):
            return False
        text = " ".join(words.values())
        if len(filled) == 2 and self._has_familiar_id(filled):
            # A number among numeric ids is a total only if it is the number of entries.
            return str(self._entry_count) in filled.values() and bool(_HAS_STATISTIC.fullmatch(text))
        has_id = any(
            position in filled and not _HAS_STATISTIC.search(words.get(position, "")) for position in self._ids
        )
        if not re.search(rf"\b(?:{_TOTAL if has_id else _STATISTIC})\b", text):
            return False
        if not has_id and len(words) == 1 and self._is_subtotal(*words.popitem()):
            return True
        return not _TOTAL_WORDS.sub("", text)

    def _is_subtotal(self, position: int, cell: str) -> bool:
        """Return whether the cell is a subtotal as Excel writes it: `ENT Total` in the column that holds `ENT`."""
        group = label_key(_HAS_STATISTIC.sub("", cell).strip(" :-"))
        return (
            position in self._names and position != self._positions.get("procedure") and group in self._seen[position]
        )

    def _is_prose(self, position: int, cell: str) -> bool:
        """Return whether a row's only cell is a remark, and not the remains of an entry."""
        is_an_operation = position == self._positions.get("procedure") or re.fullmatch(r"(?i)(sub)?total[a-z ]+", cell)
        if is_an_operation or not _PROSE.search(cell) or _UNSPLIT.search(cell):
            return False
        if position in self._ids:
            return not self._is_familiar(position, cell.split()[0]) or bool(_SENTENCE.search(cell))
        return position in self._figures or not self._table.lenient or bool(_SENTENCE.search(cell))

    def _is_familiar(self, position: int, cell: str) -> bool:
        """Return whether a clear entry has a cell like this one in the same column."""
        return (position in self._names or _has_digit(cell)) and self._make_pattern(position, cell) in self._seen[
            position
        ]

    def _make_pattern(self, position: int, cell: str) -> str:
        """Return a name's key, or the pattern of any other cell: `AB-0012` gives `a-9`."""
        return label_key(cell) if position in self._names else re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", cell))


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _find_table_edges(header: Sequence[str], positions: Collection[int]) -> tuple[int, int]:
    """Return the table's first position and the one after its last. An empty header on either side ends it."""
    first = min(positions)
    while first and header[first - 1]:
        first -= 1
    end = max(positions) + 1
    while end < len(header) and header[end]:
        end += 1
    return first, end
