"""Which lines of a file are entries, and which are titles, totals, comments and footers.

A line is set aside only where it cannot be an entry. Whatever is in doubt is read, for validation to reject.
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
_RULE = re.compile(r"[-=+_*: ]+")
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
_NAMES = (ColumnType.LABEL, ColumnType.TEXT)


class Lines:
    """Judges a line by its cells, and by how the table's undoubted entries look."""

    def __init__(self, table: Table, header: Sequence[str], positions: Mapping[str, int]) -> None:
        self._table, self._header, self._positions = table, header, positions
        self._ids = [at for name, at in positions.items() if name in table.key and table[name].kind is ColumnType.ID]
        self._dates = [at for name, at in positions.items() if table[name].kind is ColumnType.DATE]
        self._figures = [at for name, at in positions.items() if table[name].kind not in (ColumnType.ID, *_NAMES)]
        self._names = [at for name, at in positions.items() if table[name].kind in _NAMES]
        self._seen: dict[int, set[str]] = {at: set() for at in positions.values()}
        self._entries = 0
        self._first, self._end = min(positions.values()), max(positions.values()) + 1
        while self._first and header[self._first - 1]:
            self._first -= 1
        while self._end < len(header) and header[self._end]:
            self._end += 1

    def is_empty(self, row: Sequence[str]) -> bool:
        """Cells beside the table, past a column without a header, do not count."""
        return not any(row[self._first : self._end])

    def is_plain_entry(self, row: Sequence[str]) -> bool:
        """Whether it is one whatever the other lines hold."""
        filled = [cell for cell in row[: self._end] if cell]
        if len(filled) > 2 and any(_DATE.search(row[at]) for at in self._dates):
            return len(filled) > 3 or not _FOOTER.match(filled[0].casefold())
        text = " ".join(filled).casefold()
        marked = _COMMENT.match(filled[0]) or _FOOTER.match(text) or _HAS_STATISTIC.search(text)
        has_id = any(_has_digit(row[at]) and row[at] != self._header[at] for at in self._ids)
        return len(filled) > 1 and not marked and (has_id or any(row[at][:1].isdigit() for at in self._figures))

    def learn(self, entries: Collection[Sequence[str]]) -> None:
        """From the plain entries' cells, in the order of the positions."""
        self._entries = len(entries)
        for at, cells in zip(self._positions.values(), zip(*entries, strict=True), strict=False):
            self._seen[at] |= {self._likeness(at, cell) for cell in set(cells) if cell}

    def is_entry_above_the_header(self, row: Sequence[str]) -> bool:
        """Sorting a sheet with its header selected puts the header among the entries."""
        alike = [at for at in self._seen if self._is_familiar(at, row[at])]
        enough = len(alike) >= (2 if set(alike) & set(self._ids) else 3)
        return enough and not all(_NUMBER.fullmatch(row[at]) and at not in self._dates for at in alike)

    def is_units(self, row: Sequence[str]) -> bool:
        """A second line of the header, such as `min, days`."""
        cells = [(row[at], self._header[at]) for at in range(self._first, self._end) if row[at]]
        return all(
            cell == above or (_UNIT.fullmatch(cell.casefold()) and not _has_digit(cell)) for cell, above in cells
        )

    def is_decoration(self, row: Sequence[str], *, at_the_end: bool) -> bool:
        filled = {at: cell for at, cell in enumerate(row[: self._end]) if cell}
        if all(row[at] == self._header[at] for at in self._seen) or all(map(_RULE.fullmatch, filled.values())):
            return True
        if self._is_total(filled):
            return True
        known = (*self._ids, *self._names)
        if any(self._is_familiar(at, row[at]) or self._is_familiar(at, row[at].lstrip("#-/ ")) for at in known):
            return False
        at, first = next(iter(filled.items()))
        if _FOOTER.match(first.casefold()):
            return not any(_NUMBER.fullmatch(row[it]) for it in self._figures if it not in self._dates)
        if _COMMENT.match(first):
            return not any(row[it][:1].isdigit() for it in self._figures)
        return at_the_end and len(filled) == 1 and self._is_prose(at, first)

    def _is_total(self, filled: Mapping[int, str]) -> bool:
        """Figures, and no word but those that name a total. `Total hip replacement` has others."""
        if any(_DATE.search(filled.get(at, "")) for at in self._dates):
            return False
        words = {at: cell.casefold() for at, cell in filled.items() if not _NUMBER.fullmatch(cell)}
        if any(self._is_familiar(at, words[at]) for at in self._ids if at in words):
            return False
        if len(filled) == 2 and any(self._is_familiar(at, it) for at, it in filled.items() if at in self._ids):
            return str(self._entries) in filled.values() and bool(_HAS_STATISTIC.fullmatch(" ".join(words.values())))
        text = " ".join(words.values())
        has_id = any(at in filled and not _HAS_STATISTIC.search(words.get(at, "")) for at in self._ids)
        if not re.search(rf"\b(?:{_TOTAL if has_id else _STATISTIC})\b", text):
            return False
        if not has_id and len(words) == 1 and self._is_subtotal(*words.popitem()):
            return True
        return not _TOTAL_WORDS.sub("", text)

    def _is_subtotal(self, at: int, cell: str) -> bool:
        """`ENT Total` in the column that holds `ENT`, as Excel writes it."""
        group = label_key(_HAS_STATISTIC.sub("", cell).strip(" :-"))
        return at in self._names and at != self._positions.get("procedure") and group in self._seen[at]

    def _is_prose(self, at: int, cell: str) -> bool:
        is_an_operation = at == self._positions.get("procedure") or re.fullmatch(r"(?i)(sub)?total[a-z ]+", cell)
        if is_an_operation or not _PROSE.search(cell) or _UNSPLIT.search(cell):
            return False
        if at in self._ids:
            return not self._is_familiar(at, cell.split()[0]) or bool(_SENTENCE.search(cell))
        return at in self._figures or not self._table.lenient or bool(_SENTENCE.search(cell))

    def _is_familiar(self, at: int, cell: str) -> bool:
        return (at in self._names or _has_digit(cell)) and self._likeness(at, cell) in self._seen[at]

    def _likeness(self, at: int, cell: str) -> str:
        """A name as it is, and anything else as its pattern: `AB-0012` is `a-9`."""
        return label_key(cell) if at in self._names else re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", cell))


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))
