"""Guess which table each of a hospital's exports holds, and under which headers, for `init --from`."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

from theatreplan.etl import limits
from theatreplan.etl.errors import InputError
from theatreplan.etl.files import guesses
from theatreplan.etl.files.headers import find_possible_columns, list_known_headers
from theatreplan.etl.files.reader import HEADER_ROWS, read_sheets
from theatreplan.etl.files.sheets import Sheet
from theatreplan.etl.labels import header_key, label_key, split_header
from theatreplan.etl.tables import (
    BEDS,
    FOLDER_TABLES,
    PROCEDURES,
    SESSIONS,
    SURGEONS,
    THEATRE_LOG,
    WAITING_LIST,
    ColumnType,
    Table,
)

_SAMPLE_ROWS = 2000
_TITLE_WORDS = {
    "waiting_list": r"wait|\bptl\b|\bwl\b|cases|attesa",
    "sessions": r"session|timetable|grid|rota\b|block|sedute",
    "beds": r"\bbeds?\b|census|wards?\b|letti",
    "procedures": r"procedures",
    "surgeons": r"surgeons|consultants|leave",
    "inpatients": r"in ?patients",
    "emergencies": r"emergenc|non ?elective|unplanned|urgenze",
    "arrivals": r"arrival",
    "closures": r"closures?|closed|holidays|chiusure",
    "theatre_log": r"\blog\b|history|utili[sz]ation|activity|actuals",
}
"""For each table, the words that suggest it in the name of a file or a sheet."""
_MIN_FIT = 2
_USUALLY_NEEDED = {
    WAITING_LIST.name: ("case_id", "specialty", "priority", "earliest_date", "expected_minutes"),
    SESSIONS.name: ("date", "specialty", "room", "start_time", "end_time"),
}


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
    doubted: dict[str, str] = field(default_factory=dict)
    """For a column with one offered header, why that is only a question."""
    is_by_shape: bool = False
    """Whether its headers are in unknown words, and the table was guessed from the look of its cells."""

    @property
    def guessed(self) -> dict[str, str]:
        """The header of each column for which exactly one is offered, and not doubted."""
        return {
            name: headers[0] for name, headers in self.offered.items() if len(headers) == 1 and name not in self.doubted
        }

    @property
    def headers(self) -> dict[str, str]:
        """The header of each column that is known or guessed."""
        return self.known | self.guessed

    @property
    def missing(self) -> list[str]:
        """The required columns that have no possible header."""
        needs_date = self.table is SESSIONS and "weekday" not in self.known
        required = [*self.table.required, *(["date"] if needs_date else [])]
        return [name for name in required if name not in self.known and name not in self.offered]

    @property
    def unused(self) -> list[str]:
        """The headers that belong to no column."""
        return [header for header in self.cells if header not in self.headers.values()]

    @property
    def fit(self) -> float:
        """A score for how well the sheet matches the table. Higher is better."""
        title = " ".join(split_header(f"{self.path.stem} {self.sheet}"))
        is_named = bool(re.search(_TITLE_WORDS.get(self.table.name, self.table.name), title))
        has_outcomes = self.headers.keys() & {"actual_minutes", "in_time"}
        needs_name = self.table not in (WAITING_LIST, SESSIONS, BEDS, PROCEDURES, SURGEONS, THEATRE_LOG) or (
            self.table is THEATRE_LOG and not has_outcomes
        )
        if needs_name and not is_named:
            return 0
        name_bonus = 2.5 if is_named else 0
        known = self.known.keys() & self.table.names  # the replay's columns are more likely a log's
        return len(known) + 0.8 * len(self.offered) + name_bonus - 1.5 * len(self.missing)


def detect_tables(paths: Sequence[Path]) -> tuple[list[Export], list[str]]:
    """Return the best export for each table that was found, and remarks on the other files and sheets.

    Raise InputError if a file cannot be read.
    """
    candidates: list[Export] = []
    remarks = []
    for path in dict.fromkeys(paths):
        in_file = list(_find_exports(path))
        candidates += in_file
        if not in_file:
            remarks.append(f"{path.name} has no header row that suggests one of the tables. Name it under [files].")
    chosen: dict[str, Export] = {}
    for export in sorted(candidates, key=lambda candidate: (candidate.is_by_shape, -candidate.fit)):
        best = chosen.setdefault(export.table.name, export)
        if best is not export:
            remarks.append(
                f"{_describe(export)} also looks like {export.table.name}, and only {_describe(best)} is read. "
                "If both belong to it, merge them."
            )
    exports = [chosen[name] for name in FOLDER_TABLES if name in chosen]
    return [replace(export, doubted=export.doubted | _doubt_surgeon(export, exports)) for export in exports], remarks


def _doubt_surgeon(export: Export, exports: Sequence[Export]) -> dict[str, str]:
    """Return the surgeon's column if it was guessed, and shares no value with the list or the sessions.

    A surgeon's code in one table and the name in another would keep every case out of every session.
    """
    elsewhere: set[str] = set()
    for other in exports:
        if other is not export and other.table in (WAITING_LIST, SESSIONS):
            elsewhere |= _collect_surgeons(other)
    if "surgeon" in export.guessed and elsewhere and elsewhere.isdisjoint(_collect_surgeons(export)):
        return {"surgeon": "Its values are not those of the other table"}
    return {}


def _collect_surgeons(export: Export) -> set[str]:
    cells = export.cells.get(export.headers.get("surgeon", ""), ())
    return set(map(label_key, cells)) - {""}


def _describe(export: Export) -> str:
    return export.path.name + (f", sheet {export.sheet}" if export.sheet else "")


def _find_exports(path: Path) -> Iterator[Export]:
    """Yield each sheet of the file that looks like one of our tables."""
    try:
        sheets = read_sheets(path, None, limits.LOG_BYTES)
    except InputError:  # most headers are legible in any code page, and validation will ask for the right one
        sheets = read_sheets(path, "latin-1", limits.LOG_BYTES)
    known = {spelling for table in FOLDER_TABLES.values() for spelling in list_known_headers(table, {})}
    samples = [(sheet.name if len(sheets) > 1 else "", _sample_columns(sheet, known)) for sheet in sheets]
    if sheets and sheets[0].is_csv:
        samples = [max(samples, key=lambda sample: len(sample[1]))]  # the separator that gives the most columns
    for name, cells in samples:
        exports = [_build_export(path, name, table, cells) for table in FOLDER_TABLES.values()]
        best = max(exports, key=lambda export: export.fit)
        if cells and best.fit >= _MIN_FIT:
            yield _offer_by_cells(best, best.missing)
        elif table := _guess_by_shape(cells):
            export = replace(_build_export(path, name, table, cells), is_by_shape=True)
            yield _offer_by_cells(export, _USUALLY_NEEDED[table.name])


def _guess_by_shape(cells: dict[str, list[str]]) -> Table | None:
    """Return the table that has such cells: a timetable has times of day, and a list has dates and ids."""
    looks = set(map(guesses.describe_cells, cells.values()))
    if ColumnType.TIME in looks:
        return SESSIONS
    has_ids = any(len(set(column)) == len(column) > 0 for column in cells.values())
    return WAITING_LIST if has_ids and ColumnType.DATE in looks else None


def _offer_by_cells(export: Export, names: Sequence[str]) -> Export:
    """Return the export with the headers that these columns could have, judged by their cells alone."""
    unused = {header: export.cells[header] for header in export.unused}
    lacking = (name for name in names if name not in export.known and name not in export.offered)
    offered = {name: headers for name in lacking if (headers := guesses.offer_by_cells(export.table, name, unused))}
    doubted = dict.fromkeys(offered, "Only its cells suggest it")
    return replace(export, offered=export.offered | offered, doubted=export.doubted | doubted)


def _sample_columns(sheet: Sheet, known: set[str]) -> dict[str, list[str]]:
    """Return the first cells of each column, by header.

    Return nothing unless a row is clearly a header, because a patient's row must not be taken for one.
    """

    def count_headers(row: list[str]) -> int:
        if any(re.fullmatch(r"[\d\W]*\d[\d\W]*", cell) for cell in row):
            return 0
        return sum(header_key(cell) in known or guesses.is_hint(cell) for cell in row if cell)

    rows: list[list[str]] = []
    with suppress(InputError):
        rows.extend(islice(sheet.read_rows(), _SAMPLE_ROWS))
    header = max(rows[:HEADER_ROWS], key=count_headers, default=[])
    if count_headers(header) < 2 and not (header := _find_header_by_shape(rows)):
        return {}
    min_filled = sum(map(bool, header)) / 2
    entries = [row for row in rows[rows.index(header) + 1 :] if sum(map(bool, row)) >= min_filled]
    columns = {}
    for position, cell in enumerate(header):
        if header_key(cell):
            columns[cell] = [row[position] for row in entries if position < len(row)]
    return columns


def _find_header_by_shape(rows: list[list[str]]) -> list[str]:
    """Return the first full row if it has only different words, and some column below it has dates or times."""
    width = max((sum(map(bool, row)) for row in rows[:HEADER_ROWS]), default=0)
    index = next((index for index, row in enumerate(rows) if sum(map(bool, row)) == width), 0)
    if width < 3 or len({cell for cell in rows[index] if guesses.describe_cells([cell]) is ColumnType.LABEL}) < width:
        return []
    below = [row[: len(rows[index])] for row in rows[index + 1 :] if len(row) >= len(rows[index])]
    looks = set(map(guesses.describe_cells, zip(*below, strict=True)))
    return rows[index] if looks & {ColumnType.DATE, ColumnType.TIME} else []


def _build_export(path: Path, sheet: str, table: Table, cells: dict[str, list[str]]) -> Export:
    headers = list(cells)
    possible = {}
    for name, positions in find_possible_columns(headers, table, {}).items():
        possible[name] = [headers[position] for position in positions]
    known = {name: choices[0] for name, choices in possible.items() if len(choices) == 1}
    unused = {header: column for header, column in cells.items() if header not in known.values()}
    offered = guesses.guess_headers(table, unused, list(possible))
    doubted = {
        name: "Its header may mean something else"
        for name, choices in offered.items()
        if not guesses.is_likely(name, choices[0])
    }
    offered |= {name: choices for name, choices in possible.items() if name not in known}
    return Export(path, sheet, table, cells, known, offered, doubted)
