"""A first look at a hospital's own exports: which table each one holds, and under which headers."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from theatreplan.etl import limits
from theatreplan.etl.errors import InputError
from theatreplan.etl.files import guesses
from theatreplan.etl.files.headers import known_headers, possible_columns
from theatreplan.etl.files.reader import HEADER_ROWS, read_sheets
from theatreplan.etl.files.sheets import Sheet
from theatreplan.etl.labels import header_key, header_words, label_key
from theatreplan.etl.tables import ARRIVALS, FOLDER_TABLES, SESSIONS, THEATRE_LOG, WAITING_LIST, Table

_SAMPLE_ROWS = 2000
_NAMED = {
    "waiting_list": r"wait|\bptl\b|\bwl\b|cases|attesa",
    "sessions": r"session|timetable|grid|rota\b|block|sedute",
    "beds": r"\bbeds?\b|census|wards?\b|letti",
    "procedures": r"procedures",
    "surgeons": r"surgeons|consultants|leave",
    "arrivals": r"arrival",
    "theatre_log": r"\blog\b|history|utili[sz]ation|activity|actuals",
}
"""Words in the name of a file or a sheet."""


@dataclass(frozen=True)
class Export:
    """One sheet or file, seen as one of our tables."""

    path: Path
    sheet: str
    """Empty unless the workbook has several."""
    table: Table
    cells: dict[str, list[str]]
    """The first rows, by header."""
    known: dict[str, str]
    """The header of each column that the reader finds by itself."""
    offered: dict[str, list[str]]
    """For other columns, the headers that they may have."""
    doubted: tuple[str, ...] = ()
    """Columns whose one such header has other values than the same column of another table."""

    @property
    def guessed(self) -> dict[str, str]:
        return {
            name: headers[0] for name, headers in self.offered.items() if len(headers) == 1 and name not in self.doubted
        }

    @property
    def headers(self) -> dict[str, str]:
        return self.known | self.guessed

    @property
    def missing(self) -> list[str]:
        return [name for name in self.table.required if name not in self.known and name not in self.offered]

    @property
    def unused(self) -> list[str]:
        return [header for header in self.cells if header not in self.headers.values()]

    @property
    def fit(self) -> float:
        """How much speaks for this being that table."""
        title = " ".join(header_words(f"{self.path.stem} {self.sheet}"))
        is_named = bool(re.search(_NAMED[self.table.name], title))
        has_outcomes = self.headers.keys() & {"actual_minutes", "in_time"}
        if not is_named and (self.table is ARRIVALS or (self.table is THEATRE_LOG and not has_outcomes)):
            return 0
        return len(self.known) + 0.8 * len(self.offered) + 2.5 * is_named - 1.5 * len(self.missing)


def survey(paths: Sequence[Path]) -> tuple[list[Export], list[str]]:
    """An export for each table that was found, and what is to be said of the others. Raises InputError."""
    seen, remarks = [], []
    for path in dict.fromkeys(paths):
        in_it = list(_exports(path))
        seen += in_it
        if not in_it:
            remarks.append(f"{path.name} has no header row that suggests one of the tables. Name it under [files].")
    chosen: dict[str, Export] = {}
    for export in sorted(seen, key=lambda it: -it.fit):
        if (first := chosen.setdefault(export.table.name, export)) is not export:
            remarks.append(
                f"{_place(export)} also looks like {export.table.name}, and only {_place(first)} is read. "
                "If both belong to it, merge them."
            )
    exports = [chosen[name] for name in FOLDER_TABLES if name in chosen]
    return [replace(export, doubted=tuple(_unmatched(export, exports))) for export in exports], remarks


def _unmatched(export: Export, exports: Sequence[Export]) -> Iterator[str]:
    """A surgeon's code in one table and the name in another would keep every case out of every session."""

    def values(of: Export) -> set[str]:
        return set(map(label_key, of.cells.get(of.headers.get("surgeon", ""), ()))) - {""}

    others = [
        found for it in exports if it is not export and it.table in (WAITING_LIST, SESSIONS) and (found := values(it))
    ]
    if "surgeon" in export.guessed and others and not any(values(export) & found for found in others):
        yield "surgeon"


def _place(export: Export) -> str:
    return export.path.name + (f", sheet {export.sheet}" if export.sheet else "")


def _exports(path: Path) -> Iterator[Export]:
    try:
        sheets = read_sheets(path, None, limits.LOG_BYTES)
    except InputError:  # most headers are legible in any code page, and validation will ask for the right one
        sheets = read_sheets(path, "latin-1", limits.LOG_BYTES)
    known = {spelling for table in FOLDER_TABLES.values() for spelling in known_headers(table, {})}
    samples = [(sheet.name * (len(sheets) > 1), _sample(sheet, known)) for sheet in sheets]
    if sheets and not sheets[0].name:
        samples = [max(samples, key=lambda it: len(it[1]))]  # the separator that gives the most columns
    for name, cells in samples:
        best = max((_as_table(path, name, table, cells) for table in FOLDER_TABLES.values()), key=lambda it: it.fit)
        if cells and best.fit >= 2:
            yield best


def _sample(sheet: Sheet, known: set[str]) -> dict[str, list[str]]:
    """Nothing unless a row is plainly a header, since a patient's row must not be taken for one."""

    def hints(row: list[str]) -> int:
        if any(re.fullmatch(r"[\d\W]*\d[\d\W]*", cell) for cell in row):
            return 0
        return sum(header_key(cell) in known or guesses.is_hint(cell) for cell in row if cell)

    rows: list[list[str]] = []
    with suppress(InputError):
        rows.extend(islice(sheet.rows(), _SAMPLE_ROWS))
    header = max(rows[:HEADER_ROWS], key=hints, default=[])
    if hints(header) < 2:
        return {}
    entries = [row for row in rows[rows.index(header) + 1 :] if 2 * sum(map(bool, row)) >= sum(map(bool, header))]
    return {cell: [row[at] for row in entries if at < len(row)] for at, cell in enumerate(header) if header_key(cell)}


def _as_table(path: Path, sheet: str, table: Table, cells: dict[str, list[str]]) -> Export:
    headers = list(cells)
    possible = {name: [headers[at] for at in hits] for name, hits in possible_columns(headers, table, {}).items()}
    known = {name: found[0] for name, found in possible.items() if len(found) == 1}
    unused = {header: column for header, column in cells.items() if header not in known.values()}
    offered = guesses.candidates(table, unused, list(possible))
    offered |= {name: found for name, found in possible.items() if name not in known}
    return Export(path, sheet, table, cells, known, offered)
